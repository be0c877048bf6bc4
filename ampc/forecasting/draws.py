"""A sampler's draws as the places where forecasts are made."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array, Indices
from ampc.evaluation.runs import Runs
from ampc.forecasting.regions import Region, regions
from ampc.samplers.base import Outcome

# 16 MB an array, so that a result stays cheap to make and hold whatever the number of outputs.
MOST_PREDICTIONS = 2_000_000
# A forecast has this many draws however large it is, which place the ends of a 95% band to 0.06 sd. Only
# one that would then pass 800 MB has fewer, and none has under the least.
_ENOUGH, _LARGE, _LEAST = 2000, 100_000_000, 250
# A surrogate's memory grows with the points predicted at once, times its runs or terms.
_PREDICTED_AT_ONCE = 2048


def thinned(values: Array, thin: int) -> Array:
    """Rows, from values shaped (chain, draw, column)."""
    kept = values[:, ::thin]
    return kept.reshape(kept.shape[0] * kept.shape[1], values.shape[2])


def predicted(outcome: Outcome, points: Array) -> Array:
    """The sampler's own flat outputs."""
    return np.concatenate(list(predicted_blocks(outcome, points, _PREDICTED_AT_ONCE)))


def predicted_blocks(outcome: Outcome, points: Array, rows: int) -> Iterator[Array]:
    for block in np.array_split(points, math.ceil(len(points) / rows)):
        # The surrogate of a job cut short can predict anything, and the verdict has said so.
        with np.errstate(all="ignore"):
            outputs = outcome.predict(block)
        yield outputs


@frozen(eq=False)
class Draws:
    """Chain after chain. With a field, a surrogate sees only the coordinates that the data inform."""

    outcome: Outcome

    @cached_property
    def points(self) -> Array:
        rows = thinned(self.outcome.points, 1)
        return rows if self.outcome.reduction is None else rows[:, :-1]

    @cached_property
    def _clouds(self) -> tuple[list[Region], Indices]:
        return regions(self.points)

    @property
    def regions(self) -> list[Region]:
        return self._clouds[0]

    @property
    def homes(self) -> Indices:
        """The region of each draw."""
        return self._clouds[1]

    def whole(self, rows: Indices) -> Array:
        """The points at which the model runs for these draws."""
        points, reduction = thinned(self.outcome.points, 1)[rows], self.outcome.reduction
        return points if reduction is None else reduction.whole(points)

    def located(self, runs: Runs) -> Runs:
        """The runs, in the coordinates of `points`."""
        reduction = self.outcome.reduction
        return runs if reduction is None else evolve(runs, points=reduction.short(runs.points)[:, :-1])

    def kept(self, thin: int) -> Indices:
        return np.arange(len(self.points)).reshape(len(self.outcome.points), -1)[:, ::thin].ravel()

    def thinning(self, size: int) -> int:
        """For a forecast of this many entries."""
        size = max(size, 1)
        few = math.ceil(math.log2(max(1, len(self.points) * size / MOST_PREDICTIONS)))
        return min(1 << few, self.leaving(max(_LEAST, min(_ENOUGH, _LARGE // size))))

    def leaving(self, count: int) -> int:
        """The most thinning that leaves this many draws. It is a power of two, for forecasts to share."""
        return 1 << int(math.log2(max(1, len(self.points) / count)))
