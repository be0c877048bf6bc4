"""How the runs become a mode's surrogate and particles."""

import numpy as np
from attrs import frozen

from ampc._arrays import Array
from ampc._frame import Frame
from ampc.refinement.base import RefinementPolicy
from ampc.samplers.default.laplace import Peak
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.mode import Mode, particle_count
from ampc.samplers.default.patch import Patch
from ampc.samplers.default.trials import tested
from ampc.surrogates.base import Surrogate

# A peak gets d + 2 seeds, or one on each side of each axis if that takes no more than this.
BOTH_SIDES = 8
# Seeds lie 2 sds out, where a cut or a jump would still matter, or with many parameters 0.7 of a draw's way.
SEED_RADIUS, SEED_SHARE = 2.0, 0.7


@frozen(eq=False)
class Fitter:
    ledger: Ledger
    surrogate: Surrogate
    policy: RefinementPolicy
    rng: np.random.Generator

    def begin(self, peak: Peak, rivals: list[Frame]) -> Mode:
        """A peak's first fit, after a few runs around it: those of the descent lie along one path."""
        if not peak.model.is_linear:
            self.ledger.run(self._seeds(peak), "refine")
        return self.sketch(peak, rivals)

    def sketch(self, peak: Peak, rivals: list[Frame]) -> Mode:
        """A peak's first fit, from the runs that there are."""
        draws = self.ledger.space.from_scores(peak.shape.draw(particle_count(len(peak.scores)), self.rng))
        patch = Patch.fit(self.ledger, self.surrogate, draws)
        return Mode(patch=patch, mixture=peak.shape, heated=draws, draws=draws).sampled(
            patch, rivals, self.rng
        )

    def refit(self, mode: Mode, rivals: list[Frame]) -> Mode:
        return mode.sampled(Patch.fit(self.ledger, mode.patch.surrogate, mode.heated), rivals, self.rng)

    def advance(self, mode: Mode, rivals: list[Frame]) -> Mode:
        """One round: test the surrogate on new runs, learn from them, and sample it again."""
        return self.refit(tested(mode, self.ledger, self.policy, self.rng), rivals)

    def _seeds(self, peak: Peak) -> Array:
        """Points around a peak along random perpendicular axes, first one way and then the other."""
        size = len(peak.scores)
        count = self.ledger.whole_batches(max(size + 2, min(2 * size, BOTH_SIDES)))
        turns = np.linalg.qr(self.rng.standard_normal((count // (2 * size) + 1, size, size)))[0]
        ways = np.concatenate([turns, -turns], axis=1).reshape(-1, size)[:count]
        radii = max(SEED_RADIUS, SEED_SHARE * np.sqrt(size)) / (
            1 + np.arange(count)[:, None] // (2 * size) / 2
        )
        return self.ledger.space.from_scores(peak.scores + radii * ways @ peak.shape.roots[0].T)
