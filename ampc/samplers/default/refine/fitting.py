"""How the runs become a mode's surrogate and particles."""

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc.refinement.base import RefinementPolicy
from ampc.samplers.default.refine.local_posterior import LocalPosterior
from ampc.samplers.default.refine.mode import Mode, particle_count
from ampc.samplers.default.refine.trials import tested
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.laplace import Peak
from ampc.surrogates.base import Surrogate

# A peak gets d + 2 seeds, or one on each side of each axis if that takes no more than this.
BOTH_SIDES = 8
# Seeds lie 2 sds out, where a cut or a jump would still matter, or with many parameters 0.7 of a draw's way.
SEED_RADIUS, SEED_SHARE = 2.0, 0.7


@frozen(eq=False)
class Fitter:
    scored: ScoredRuns
    surrogate: Surrogate
    policy: RefinementPolicy
    rng: np.random.Generator

    def begin(self, peak: Peak, rivals: list[Frame]) -> Mode:
        """A peak's first fit, after a few runs around it: those of the descent lie along one path."""
        scored, seeds = self.scored, self._seeds(peak)
        earlier = scored.scores[scored.usable & (scored.phases == "refine")]  # as a store may have brought
        if not peak.model.is_linear and np.count_nonzero(peak.shape.covers(earlier)) < len(seeds):
            scored.run(seeds, "refine")
        return self.sketch(peak, rivals)

    def sketch(self, peak: Peak, rivals: list[Frame]) -> Mode:
        """A peak's first fit, from the runs that there are."""
        draws = self.scored.space.from_scores(peak.shape.draw(particle_count(len(peak.scores)), self.rng))
        local = LocalPosterior.fit(self.scored, self.surrogate, draws)
        return Mode(local=local, mixture=peak.shape, heated=draws, draws=draws).sampled(
            local, rivals, self.rng
        )

    def refit(self, mode: Mode, rivals: list[Frame]) -> Mode:
        return mode.sampled(
            LocalPosterior.fit(self.scored, mode.local.surrogate, mode.heated), rivals, self.rng
        )

    def advance(self, mode: Mode, rivals: list[Frame]) -> Mode:
        """One round: test the surrogate on new runs, learn from them, and sample it again."""
        return self.refit(tested(mode, self.scored, self.policy, self.rng), rivals)

    def _seeds(self, peak: Peak) -> Array:
        """Points around a peak along random perpendicular axes, first one way and then the other."""
        size = len(peak.scores)
        count = self.scored.whole_batches(max(size + 2, min(2 * size, BOTH_SIDES)))
        turns = np.linalg.qr(self.rng.standard_normal((count // (2 * size) + 1, size, size)))[0]
        ways = np.concatenate([turns, -turns], axis=1).reshape(-1, size)[:count]
        radii = max(SEED_RADIUS, SEED_SHARE * np.sqrt(size)) / (
            1 + np.arange(count)[:, None] // (2 * size) / 2
        )
        return self.scored.space.from_scores(peak.scores + radii * ways @ peak.shape.roots[0].T)
