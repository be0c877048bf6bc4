"""One key of the model's outputs: its surrogates, and how they have fared on runs that they had not seen."""

import math
from collections import Counter
from typing import Any

import numpy as np
from attrs import Factory, define

from ampc._support.arrays import Array, Indices, Mask
from ampc.evaluation.runs import Runs
from ampc.forecasting.draws import MOST_PREDICTIONS, Draws
from ampc.forecasting.emulator import Emulator
from ampc.forecasting.regions import homes_of
from ampc.result.compact import Compact, column_blocks
from ampc.result.forecast import Forecast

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
# A miss of this many sds means that the draws do not vary at all where the model does.
_ASTRAY = 1e3
# The draws that show a forecast's spread, however large and however small it is.
_FEWEST_PROBES, _MOST_PROBES = 200, 1000


@define(eq=False)
class Target:
    """A data set, at `columns` of the flat outputs, or else an output that the data lack.

    Attributes:
        observed: Which entries the data have.
        asked: Whether the user wants the forecast itself, and not just a comparison with measurements.
        tests: The predicted and the true values of each test since the last fit.
        excess: After each test, the error as a multiple of the most that is trusted.
    """

    key: str
    draws: Draws
    asked: bool = True
    columns: slice | None = None
    observed: Mask | None = None
    shape: tuple[int, ...] | None = None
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
        with np.errstate(all="ignore"):
            self.emulators = [
                Emulator.fit(region, points, values, self.fits % 3 > 0) if len(points) else None
                for region in self.draws.regions
            ]

    def predict(self, points: Array, homes: Indices) -> Compact:
        parts = [
            emulator.predict(points, own)
            for home, emulator in enumerate(self.emulators)
            if emulator is not None and len(own := np.flatnonzero(homes == home))
        ]
        return Compact(len(points), math.prod(self.shape or ()), tuple(parts))

    def test(self, runs: Runs, chosen: Indices, homes: Indices) -> None:
        """Compare with those of the chosen runs that have the key, none of which the last fit saw."""
        rows, values = self.known(runs)
        fair = np.isin(chosen, rows)
        if not fair.any():
            return
        true = values[np.searchsorted(rows, chosen[fair])]
        with np.errstate(all="ignore"):
            self.tests += zip(self.predict(runs.points[chosen[fair]], homes[fair]).whole(), true, strict=True)
            self.error, shift = self._misses()
        self.excess.append(
            np.inf if np.isnan(self.error) else max(self.error / TRUSTED_ERROR, shift / _TRUSTED_SHIFT)
        )

    def test_on_earlier_runs(self, runs: Runs) -> None:
        """Hold back the latest runs that lie among the draws, and predict them from the others."""
        rows = self.known(runs)[0][-10 * FEWEST_TESTS :]
        homes = homes_of(runs.points[rows], self.draws.regions)
        count = min(FEWEST_TESTS, len(rows) - 2 * runs.points.shape[1] - 2)
        if count > 0 and len(among := np.flatnonzero(homes >= 0)[-count:]):
            self.fit(runs, without=rows[among])
            self.test(runs, rows[among], homes[among])
        else:
            self.fit(runs)

    def forecast(self) -> Forecast:
        shape = self.shape or ()
        thin = self.draws.thinning(math.prod(shape))
        kept = self.draws.kept(thin)
        draws = self.predict(self.draws.points[kept], self.draws.homes[kept])
        return Forecast(draws=draws, error=self.error, trusted=self.trusted, thin=thin, _shape=shape)

    @property
    def trusted(self) -> bool:
        return self.lacks == 0 and self.excess[-1] <= 1 and not self.is_stepped

    @property
    def doubt(self) -> str:
        """Why it is not trusted, with a remedy."""
        if self.is_stepped:
            return (
                "it jumps between a few values, and a surrogate cannot tell just where. For the chance that "
                "a quantity passes a threshold, forecast the quantity itself and give the threshold in "
                "limits=. Or pass exact=True to take it from runs of the model."
            )
        if not any(self.emulators):
            reason = "too few runs gave a number for it"
        elif np.isinf(self.error):
            reason = "the model gives NaN for it at some draws, and the surrogate cannot tell at which"
        elif np.isnan(self.error):
            reason = "no run was left to test it"
        elif self.error > _ASTRAY:
            reason = "fresh runs gave values that its surrogate never does"
        else:
            reason = f"its surrogate missed fresh runs by {self.error:.2g} of its sd"
            reason += "" if self.error > TRUSTED_ERROR else ", in too few tests or too far in rank"
        return (
            f"{reason}. Raise max_runs= if that cut the job short, or pass exact=True to take it from runs "
            "of the model."
        )

    @property
    def lacks(self) -> int:
        """How many more tests the last fit needs."""
        if self.columns is not None or not self.asked:
            return max(0, FEWEST_TESTS - len(self.tests))
        # Beside a bound a surrogate rings, in a thin strip that few tests would miss.
        bounded = any(each.is_bounded for each in self.emulators if each)
        return max(0, _FEWEST_FOR_EXTRAS * (1 + bounded) - len(self.tests))

    @property
    def is_stepped(self) -> bool:
        return any(each.stepped for each in self.emulators if each)

    @property
    def is_blank(self) -> bool:
        """Whether the tests found nothing but NaN."""
        return len(self.tests) >= FEWEST_TESTS and not any(np.isfinite(true).any() for _, true in self.tests)

    def _misses(self) -> tuple[float, float]:
        """The worst entry's root mean square miss beside its sd, and that in rank."""
        predicted, true = (np.array(each) for each in zip(*self.tests, strict=True))
        count = np.clip(MOST_PREDICTIONS // max(true.shape[1], 1), _FEWEST_PROBES, _MOST_PROBES)
        some = np.unique(np.linspace(0, len(self.draws.points) - 1, count).astype(int))
        probes = self.predict(self.draws.points[some], self.draws.homes[some])
        blocks = [
            _entry_misses(probes.columns(each), predicted[:, each], true[:, each])
            for each in column_blocks(probes.count, probes.width)
        ]
        sizes, sds, shifts = np.concatenate([np.empty((3, 0)), *blocks], axis=1)
        if np.isnan(sizes).all():
            return math.nan, math.nan
        if np.isinf(sizes).any():
            return math.inf, math.inf
        if self.observed is not None:
            sds = np.where(self.observed, np.maximum(sds, _OBSERVED_FLOOR * np.nanmax(sds)), sds)
            shifts = np.where(self.observed, 0.0, shifts)
        return float(min(np.nanmax(sizes / sds), 10 * _ASTRAY)), float(np.fmax.reduce(shifts, initial=0))


def _entry_misses(draws: Array, predicted: Array, true: Array) -> Array:
    """Rows of each entry's miss, its sd and its miss in rank, or NaN for an entry that has no value."""
    floors = _ROUNDING * abs(draws).max(axis=0) + np.finfo(float).tiny
    misses = np.where(abs(predicted - true) > floors, predicted - true, 0.0)
    shifts = [
        (draws <= value + miss).mean(axis=0) - (draws <= value).mean(axis=0)
        for value, miss in zip(true, misses, strict=True)
    ]
    sizes, shifts = (np.sqrt(np.mean(np.square(each), axis=0)) for each in (misses, shifts))
    # Where the model gives NaN at only some draws, nothing says just where that begins.
    finite = np.isfinite(np.r_[draws, predicted, true])
    found = np.array(
        [np.where(finite.all(axis=0), sizes, np.inf), np.maximum(draws.std(axis=0), floors), shifts]
    )
    return np.where(finite.any(axis=0), found, np.nan)
