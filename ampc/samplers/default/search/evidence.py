"""What the descents so far say about modes that none of them has found."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array, Mask
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.laplace import Peak

# The risk that a search may leave lies between these, and is the square of an arrival's cost in runs over
# DEAR.
RISKS, DEAR = (3e-4, 0.1), 150
# A start is on the far side of the prior from a peak if the cosine between their scores is under minus this.
OPPOSED = 0.7
# A fit whose residuals are still this share of a typical start's explains little.
LITTLE = 0.5
# Residuals are signal, not noise, if their autocorrelation at one of the first lags is this many sds.
LAGS, PATTERN = 4, 3.5


@frozen(eq=False)
class Descent:
    start: int
    peak: Peak  # where it ended
    afresh: Mask  # the parameters that began at a draw from the prior, and not at a known peak
    runs: int


@frozen
class Evidence:
    """The counts behind the rule that stops the search.

    A descent that arrives at one of w known modes could as well have ended in an unseen one with a basin of
    the same size. So after the first, k arrivals all miss it with probability (w / (w + 1))^k. The chance
    that there is such a mode at all is taken to be that of a descent ending in a new local minimum. As
    in Boender and Rinnooy Kan (1987), the risk that is left is weighed against the cost of going on.
    """

    descents: int  # from draws of the prior
    arrivals: int  # of those in which a parameter began afresh, for the parameter with the fewest
    minima: int  # distinct local minima that hold no mass
    modes: int
    plausible: bool  # whether the best fit is. If not, that alone suggests a better one
    runs: int
    opposed: bool = False  # whether one arrived from the far side of the prior, which counts twice

    @classmethod
    def of(cls, scored: ScoredRuns, descents: Sequence[Descent], best: Peak, modes: int) -> Self:
        counted = [each for each in descents if each.afresh.any()]
        arrived = [each.afresh for each in counted if each.peak.rivals(best)]
        # One that stalls on a plateau, where the data inform fewer directions, has found no minimum.
        minima: list[Peak] = []
        for peak in (each.peak for each in counted):
            if (
                not peak.rivals(best)
                and peak.informed >= best.informed
                and not any(map(peak.fits_like, minima))
            ):
                minima.append(peak)
        arrivals = int(np.sum(arrived, axis=0).min())
        runs = sum(each.runs for each in counted)
        opposed = any(
            e.afresh.all() and e.peak.rivals(best) and _opposes(scored.scores[e.start], e.peak.scores)
            for e in counted
        )
        return cls(len(counted), arrivals, len(minima), modes, best.plausible, runs, opposed)

    @property
    def risk(self) -> float:
        """The chance that a mode as easy to reach as the known ones is still unseen."""
        # The half is Jeffreys's prior.
        exists = (self.minima + 0.5) / (self.descents + 1) if self.plausible else 1.0
        return exists * (self.modes / (self.modes + 1)) ** (self.arrivals - 1 + self.opposed)

    def expecting(self, more: int) -> Self:
        """As it would stand if so many more descents arrived, at the same cost each."""
        runs = self.runs + more * self.runs // max(self.descents, 1)
        return evolve(self, descents=self.descents + more, arrivals=self.arrivals + more, runs=runs)

    def suffices(self, depth: int) -> bool:
        limit = np.clip((self.runs / max(self.arrivals, 1) / DEAR) ** 2, *RISKS)
        return self.arrivals > 1 and bool(self.risk <= limit**depth)


def _opposes(start: Array, end: Array) -> bool:
    return bool(start @ end < -OPPOSED * np.linalg.norm(start) * np.linalg.norm(end) and start @ start > 1)


def explains_little(scored: ScoredRuns, peak: Peak, surveyed: list[int]) -> bool:
    """Whether an implausible fit leaves most of the signal, so that descents may merely share a plateau."""
    residual = scored.residual(peak.index)
    if scored.likelihood.level_names:  # an unknown noise level may rightly take all, but not a pattern
        lagged = max(abs(residual[lag:] @ residual[:-lag]) for lag in range(1, LAGS + 1))
        return bool(lagged * np.sqrt(len(residual)) > PATTERN * residual @ residual)
    typical = np.median(np.linalg.norm(scored.residuals(np.array([*surveyed, peak.index])), axis=1))
    return bool(np.linalg.norm(residual) > LITTLE * typical)
