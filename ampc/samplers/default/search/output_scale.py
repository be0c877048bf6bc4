"""The scale on which outputs are compared with the data: as they are, or by their logarithms."""

from typing import Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array, Indices, Mask
from ampc.samplers.default.scored_runs import ScoredRuns

# An output is logged if it keeps its datum's sign, and it and the datum span this factor.
SPAN = 10
# Under this share of its datum, an output's logarithm levels off: it may be solver noise, or exactly zero.
FLOOR = 1e-4
# The scales disagree about a run if its residuals on them differ by this share.
APART = 0.7


@frozen(eq=False)
class OutputScale:
    """A map of residuals that changes neither their value nor their slope at a perfect fit.

    Under priors that span decades, outputs do too. On the plain scale those far too large swamp the rest,
    and those far too small have no slope. Their logarithms are often close to linear.
    """

    logged: Mask | None = None
    at_zero: Array | float = 0.0  # the logged residuals of a model that gives zeros

    @classmethod
    def of(cls, scored: ScoredRuns, runs: Indices) -> Self:
        """The scale that suits these runs."""
        at_zero = scored.likelihood.residuals(np.zeros((1, len(scored.likelihood.data))))[0]
        with np.errstate(all="ignore"):
            ratios = np.r_[1 - scored.residuals(runs) / at_zero, [np.ones(len(at_zero))]]
            low, high = ratios.min(axis=0), ratios.max(axis=0)
            logged = (low > -FLOOR) & (high > SPAN * low) & (high < 1e100)
        return cls(logged, at_zero[logged]) if logged.any() else cls()

    @property
    def is_plain(self) -> bool:
        return self.logged is None

    def residuals(self, scored: ScoredRuns, runs: Indices) -> Array:
        residuals = scored.residuals(runs)
        if not self.is_plain:
            ratios = 1 - residuals[:, self.logged] / self.at_zero
            residuals[:, self.logged] = self.at_zero * (np.arcsinh(1 / FLOOR) - np.arcsinh(ratios / FLOOR))
        return residuals

    def residual(self, scored: ScoredRuns, run: int) -> Array:
        return self.residuals(scored, np.array([run]))[0]

    def slopes(self, scored: ScoredRuns, run: int) -> Array:
        """Those of a run that has a Jacobian."""
        slopes = scored.slopes[run].copy()
        if not self.is_plain:
            slopes[:, self.logged] /= np.hypot(FLOOR, 1 - scored.residual(run)[self.logged] / self.at_zero)
        return slopes

    def costs(self, scored: ScoredRuns, runs: Indices) -> Array:
        return scored.cost(scored.scores[runs], self.residuals(scored, runs))

    def matters_at(self, scored: ScoredRuns, run: int) -> bool:
        """Whether this run is so far from the data that the two scales disagree about it."""
        own, plain = self.residual(scored, run), scored.residual(run)
        return bool(np.linalg.norm(own - plain) > APART * min(np.linalg.norm(own), np.linalg.norm(plain)))


PLAIN = OutputScale()
