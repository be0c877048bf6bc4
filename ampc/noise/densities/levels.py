"""Noise levels: known for each observation, or unknown with a prior for each group."""

from typing import Any, Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array, Indices
from ampc.priors.distributions import Distribution

# Standard deviations from 1e-139 to 1e139: their squares and inverse squares are floats.
WIDEST_LOG_SD = 320.0
# So little mass below zero is ignored, which admits a prior such as stats.norm(1, 0.1).
_NEGLIGIBLE_SCORE = -4.5


@frozen(eq=False)
class LevelPrior:
    """The prior of u = log σ, from the user's distribution of σ or σ².

    Attributes:
        power: 1 for a distribution of σ, and 2 for one of σ².
        low: The least u with any density.
        high: The greatest.
        bulk: u at normal scores from -6 to 6, which finds a prior however narrow it is.
    """

    distribution: Distribution
    power: int
    low: float
    high: float
    bulk: Array

    @classmethod
    def of(cls, source: Any, kind: str, argument: str) -> Self:
        """`kind` is "sd" or "variance", and `argument` says where it was given, for the errors."""
        distribution, power = Distribution.of(source, argument), 1 if kind == "sd" else 2
        if distribution.high <= 0 or distribution.to_scores(np.zeros(1))[0] > _NEGLIGIBLE_SCORE:
            raise ValueError(
                f"{argument} has a prior that reaches down to {distribution.low:g}: give one on positive "
                "numbers, such as stats.halfnorm(scale=1) or stats.lognorm(1)"
            )

        def logs(values: Array) -> Array:
            with np.errstate(divide="ignore"):
                return (np.log(values.clip(0)) / power).clip(-WIDEST_LOG_SD, WIDEST_LOG_SD)

        low, high = logs(np.array([distribution.low, distribution.high]))
        bulk = logs(distribution.from_scores(np.linspace(-6, 6, 25)))
        # Some densities underflow in their tails, where a search for the peak would find no slope.
        grid = np.unique(np.r_[np.linspace(low, high, 641), bulk])
        (alive,) = np.nonzero(np.isfinite(distribution.log_density(np.exp(power * grid))))
        low = grid[alive[0]] if alive[0] > 1 else low
        high = grid[alive[-1]] if alive[-1] < len(grid) - 2 else high
        return cls(distribution, power, float(low), float(high), bulk)

    def log_density(self, log_sds: Array) -> Array:
        """The normalised log density of u."""
        logs = self.power * log_sds
        return self.distribution.log_density(np.exp(logs)) + logs + np.log(self.power)

    def score(self, sd: float) -> float:
        """The normal score of this standard deviation, which is ±inf beyond the support."""
        value = np.array([sd]) ** self.power
        if value >= self.distribution.high:
            return np.inf
        return float(np.fmax(self.distribution.to_scores(value)[0], -np.inf))


@frozen(eq=False)
class Levels:
    """The noise level of each observation.

    Attributes:
        units: What each difference is divided by to give its residual: the sd if known, or else 1.
        groups: Each observation's group, counted from 0.
        names: The name of each group's unknown level. There are none if the levels are known.
        priors: The prior of each.
    """

    units: Array
    groups: Indices
    names: tuple[str, ...] = ()
    priors: tuple[LevelPrior, ...] = ()

    @classmethod
    def known(cls, sds: Array) -> Self:
        return cls(sds, np.zeros(len(sds), dtype=np.intp))

    @classmethod
    def unknown(cls, groups: Indices, priors: dict[str, LevelPrior]) -> Self:
        return cls(np.ones(len(groups)), groups, tuple(priors), tuple(priors.values()))

    def sds(self, drawn: Array) -> Array:
        """Each observation's sd, for rows of the unknown levels."""
        return drawn[:, self.groups] if self.priors else self.units


def members(groups: Indices) -> list[Indices]:
    """The indices in each group."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
