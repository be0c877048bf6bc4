"""How the runs become a mode's surrogate and particles."""

import numpy as np
from attrs import frozen

from ampc._frame import Frame
from ampc.refinement.base import RefinementPolicy
from ampc.samplers.default.laplace import Peak
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.mode import Mode, particle_count
from ampc.samplers.default.patch import Patch
from ampc.samplers.default.trials import tested
from ampc.surrogates.base import Surrogate

# Seeds are drawn at this share of the Laplace spread, which overshoots where a ridge curves.
SEED_SPREAD = 0.7


@frozen(eq=False)
class Fitter:
    ledger: Ledger
    surrogate: Surrogate
    policy: RefinementPolicy
    rng: np.random.Generator

    def begin(self, peak: Peak, rivals: list[Frame]) -> Mode:
        """A peak's first fit, after a few runs around it: those of the descent lie along one path."""
        if not peak.model.is_linear:
            offsets = peak.shape.draw(self.ledger.whole_batches(len(peak.scores) + 2), self.rng) - peak.scores
            self.ledger.run(self.ledger.space.from_scores(peak.scores + SEED_SPREAD * offsets), "refine")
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
