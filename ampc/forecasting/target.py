"""One key of the model's outputs: its surrogates, and how they have fared on runs that they had not seen."""

import math
from collections import Counter
from typing import Any

import numpy as np
from attrs import Factory, define

from ampc._support.arrays import Array, Indices, Mask
from ampc.evaluation.runs import Runs
from ampc.forecasting.emulator import Emulator
from ampc.forecasting.regions import Region

# A miss of this share of an sd moves a normal distribution function by at most 0.04.
TRUSTED_ERROR = 0.1
# Under heavy tails the sd says little, so a miss must also keep a run's rank within this share of the draws.
_TRUSTED_SHIFT = 0.03
# The fewest tests that speak for an output that the data have, and for one that the verdict says nothing of.
FEWEST_TESTS, _FEWEST_FOR_EXTRAS = 8, 18
# An observed entry that hardly varies is judged beside this share of its set's largest sd.
_OBSERVED_FLOOR = 0.1
# Differences under this share of a value are rounding error, or a solver's tolerance.
_ROUNDING = 1e-9


@define(eq=False)
class Target:
    """A data set, at `columns` of the flat outputs, or else an output that the data lack.

    Attributes:
        observed: Which entries the data have.
        probes: Draws that show the forecast's spread, with the region of each.
        tests: The predicted and the true values of each test since the last fit.
        excess: After each test, the error as a multiple of the most that is trusted.
    """

    key: str
    columns: slice | None
    observed: Mask | None
    shape: tuple[int, ...] | None
    regions: list[Region]
    probes: tuple[Array, Indices]
    emulators: list[Emulator | None] = Factory(list)
    tests: list[tuple[Array, Array]] = Factory(list)
    excess: list[float] = Factory(list)
    error: float = math.nan
    fits: int = 0

    def known(self, runs: Runs) -> tuple[Indices, Array]:
        """The runs that have this key, and their flat values. One of another shape counts as NaN."""
        if self.columns is not None:
            return np.flatnonzero(~runs.failed), runs.outputs[~runs.failed, self.columns]
        rows = [row for row, extras in enumerate(runs.extras) if self.key in extras]
        given: list[Any] = [runs.extras[row][self.key] for row in rows]
        if self.shape is None and (
            shapes := Counter(each.shape for each in given if np.isfinite(each).any())
        ):
            self.shape, self.tests = shapes.most_common(1)[0][0], []
        shape = self.shape or ()
        values = [each if each.shape == shape else np.full(shape, np.nan) for each in given]
        return np.array(rows, np.intp), np.reshape(values, (len(rows), math.prod(shape)))

    def fit(self, runs: Runs, without: Indices | None = None) -> None:
        rows, values = self.known(runs)
        kept = ~np.isin(rows, [] if without is None else without)
        points, values, self.tests = runs.points[rows[kept]], values[kept], []
        # Logs harm an output that touches zero, so every third fit goes without.
        self.fits += 1
        self.emulators = [
            Emulator.fit(region, points, values, self.fits % 3 > 0) if len(points) else None
            for region in self.regions
        ]

    def predict(self, points: Array, homes: Indices) -> Array:
        values = np.full((len(points), math.prod(self.shape or ())), np.nan)
        for home, emulator in enumerate(self.emulators):
            if emulator is not None and (own := homes == home).any():
                values[own] = emulator.predict(points[own])
        return values

    def test(self, runs: Runs, chosen: Indices, homes: Indices) -> None:
        """Compare with those of the chosen runs that have the key, none of which the last fit saw."""
        rows, values = self.known(runs)
        fair = np.isin(chosen, rows)
        if not fair.any():
            return
        true = values[np.searchsorted(rows, chosen[fair])]
        self.tests += zip(self.predict(runs.points[chosen[fair]], homes[fair]), true, strict=True)
        self.error, shift = self._misses()
        self.excess.append(
            np.inf if np.isnan(self.error) else max(self.error / TRUSTED_ERROR, shift / _TRUSTED_SHIFT)
        )

    @property
    def trusted(self) -> bool:
        return self.lacks == 0 and self.excess[-1] <= 1

    @property
    def lacks(self) -> int:
        """How many more tests the last fit needs."""
        fewest = _FEWEST_FOR_EXTRAS if self.columns is None else FEWEST_TESTS
        # Beside a bound a surrogate rings, in a thin strip that few tests would miss.
        if self.columns is None and any(each.is_bounded for each in self.emulators if each):
            fewest *= 2
        return max(0, fewest - len(self.tests))

    @property
    def is_blank(self) -> bool:
        """Whether the tests found nothing but NaN."""
        return len(self.tests) >= FEWEST_TESTS and not any(np.isfinite(true).any() for _, true in self.tests)

    def _misses(self) -> tuple[float, float]:
        """The worst entry's root mean square miss beside its sd, and that in rank."""
        draws = self.predict(*self.probes)
        predicted, true = (np.array(each) for each in zip(*self.tests, strict=True))
        live = np.isfinite(draws).any(axis=0) | np.isfinite(true).any(axis=0)
        if not live.any():
            return math.nan, math.nan
        draws, predicted, true = draws[:, live], predicted[:, live], true[:, live]
        # Where the model gives NaN at only some draws, nothing says just where that begins.
        if not all(np.isfinite(each).all() for each in (draws, predicted, true)):
            return math.inf, math.inf
        floors = _ROUNDING * abs(draws).max(axis=0) + np.finfo(float).tiny
        misses = np.where(abs(predicted - true) > floors, predicted - true, 0.0)
        sds, judged = draws.std(axis=0), np.ones(len(floors), bool)
        if self.observed is not None:
            judged = ~self.observed[live]
            floors = np.where(judged, floors, floors + _OBSERVED_FLOOR * sds.max())
        errors = np.sqrt(np.mean((misses / np.maximum(sds, floors)) ** 2, axis=0))
        draws, shifts = draws[:, judged], np.zeros(judged.sum())
        for value, miss in zip(true[:, judged], misses[:, judged], strict=True):
            shifts += np.square((draws <= value + miss).mean(axis=0) - (draws <= value).mean(axis=0)) / len(
                true
            )
        return float(errors.max()), float(np.sqrt(shifts.max(initial=0)))
