"""How far a surrogate's posterior lies from the true one, by fresh runs at its draws."""

from collections.abc import Sequence

import numpy as np
from attrs import field, frozen
from scipy import special

from ampc._support.arrays import Array, read_only

# A mean shifted by a CDF gap of 0.10 has this divergence, and few other errors do such harm with so little.
KL_LIMIT = 0.032
# The chance allowed that luck alone puts a divergence at the limit under it.
DOUBT = 0.1
# Fewer runs than this can all fall where the surrogate happens to be good.
FEWEST_RUNS = 8
# With this many runs the gap between distribution functions can be bounded directly, and this is its limit.
MANY_RUNS, DISTANCE_LIMIT = 200, 0.06


@frozen(eq=False)
class Check:
    """The surrogate's errors at draws from its posterior, each predicted before it was run.

    Every figure here is an estimate from a few runs, and none is a bound. The default sampler aims some
    of its runs where the surrogate is least sure, and scales each error to stand for an average draw.

    Attributes:
        differences: Δ, the surrogate's log likelihood minus the true one; inf where the model failed.
        output_errors: The largest absolute error of an output in each run, in the outputs' units.
        distance_upper: The upper end of a 90% interval for the largest gap between the surrogate's and the
            true distribution functions, or inf where too few plain draws were run to tell.
    """

    differences: Array = field(converter=read_only)
    output_errors: Array = field(converter=read_only)
    distance_upper: float = np.inf

    @property
    def runs(self) -> int:
        """The number of runs in the check."""
        return len(self.differences)

    @property
    def kl_divergence(self) -> float:
        """KL(surrogate ‖ true) = E[Δ] + log E[exp(-Δ)], or NaN with fewer than two runs."""
        if self.runs < 2:
            return np.nan
        if not np.isfinite(self.differences).all():
            return np.inf
        estimate = self.differences.mean() + self._log_mean(-self.differences)
        return max(0.0, float(estimate)) * self.runs / (self.runs - 1)

    @property
    def hellinger_distance(self) -> float:
        """H, with H² = 1 - E[exp(-Δ/2)] / √E[exp(-Δ)], or NaN with fewer than two runs."""
        if self.runs < 2:
            return np.nan
        if not np.isfinite(self.differences).any():
            return 1.0
        overlap = self._log_mean(-self.differences / 2) - self._log_mean(-self.differences) / 2
        return abs(float(np.sqrt(np.clip(-np.expm1(overlap) * self.runs / (self.runs - 1), 0, 1))))

    @property
    def kl_upper(self) -> float:
        """The upper end of a one-sided 90% confidence interval for the divergence."""
        if self.runs < 2:
            return np.inf
        return self.kl_divergence * (self.runs - 1) / float(special.chdtri(self.runs - 1, 1 - DOUBT))

    @property
    def passed(self) -> bool:
        """Whether enough runs put the divergence, or else the gap, under its limit with confidence."""
        return (self.runs >= FEWEST_RUNS and self.kl_upper < KL_LIMIT) or self.distance_upper < DISTANCE_LIMIT

    def _log_mean(self, logs: Array) -> float:
        return float(np.logaddexp.reduce(logs) - np.log(self.runs))


def distance_bound(differences: Array, draws: Array, kept: Array | None = None) -> float:
    """How far the draws' distribution functions move when they are weighted to the true posterior, at most.

    A few large errors inflate the divergence, although they move no quantile. The bound is the largest gap
    along any parameter or principal axis, each with a one-sided margin for its standard error. `kept` is
    the chance that each draw has of being among those that the user gets.
    """
    kept = np.ones(len(draws)) if kept is None else kept
    if kept.sum() < MANY_RUNS or not np.isfinite(differences).any():
        return np.inf
    shares = kept / kept.sum()
    centred = draws - shares @ draws
    centred /= np.sqrt(shares @ centred**2) + 1e-300
    axes = np.linalg.svd(np.sqrt(shares)[:, None] * centred, full_matrices=False)[2]
    order = np.c_[draws, centred @ axes.T].argsort(axis=0)
    excess, below = (special.softmax(-differences) - shares)[order], shares[order].cumsum(axis=0)
    squares = (excess**2).cumsum(axis=0)
    errors = np.sqrt(squares * (1 - below) ** 2 + (squares[-1] - squares) * below**2)
    return float((abs(excess.cumsum(axis=0)) + special.ndtri(1 - DOUBT) * errors).max())


def pooled(checks: Sequence[Check]) -> Check:
    return Check(
        np.concatenate([[], *(check.differences for check in checks)]),
        np.concatenate([[], *(check.output_errors for check in checks)]),
    )


def scaled(check: Check, factors: Array | float) -> Check:
    return Check(factors * check.differences, factors * check.output_errors)
