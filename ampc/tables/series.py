"""The values of one site's rows at given times, or over given periods."""

from enum import IntEnum

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array, Indices, Mask

# Two times are one if they agree to the six digits that programs often print,
_DIGITS = 1e-5
# and differ by no more than this share of the way to the next row.
_SHARE_OF_STEP = 1e-3
# A solver that sums its steps may stop short of its end: by this share of the run, or by a second,
_DRIFT = 1e-4
# but by no more than this share of its usual step.
_SHARE_AT_END = 0.05


class Fault(IntEnum):
    """Why a place has no value."""

    NONE = 0
    NO_SITE = 1
    NO_ROW = 2
    SEVERAL_ROWS = 3
    PART_OF_PERIOD = 4


@frozen(eq=False)
class Series:
    """One site's rows, in the file's order. Dates are in seconds."""

    times: Array
    values: Array
    dated: bool

    def at(self, wanted: Array, interpolate: bool) -> tuple[Array, Indices]:
        """The value and the fault at each time. An infinite time stands for a steady state."""
        picked, faults = np.full(len(wanted), np.nan), np.full(len(wanted), Fault.NO_ROW)
        for end in (-np.inf, np.inf):
            if len(values := np.unique(self.values[self.times == end])):
                picked[wanted == end] = values[0]
                faults[wanted == end] = Fault.NONE if len(values) == 1 else Fault.SEVERAL_ROWS
        finite, rows = np.isfinite(wanted), np.isfinite(self.times)
        if rows.any():
            # The rows before and after an event are told apart by their order.
            order = np.flatnonzero(rows)[:: -1 if self.times[rows][0] > self.times[rows][-1] else 1]
            series = Series(self.times[order], self.values[order], self.dated)
            picked[finite], faults[finite] = series._at_finite(wanted[finite], interpolate)
        return picked, faults

    def over(self, starts: Array, ends: Array, how: str | None, step: float) -> tuple[Array, Indices]:
        """The mean, the sum or the only value of the rows in each period. A row lasts `step` at least."""
        order = np.argsort(self.times, kind="stable")
        times, values = self.times[order], self.values[order]
        # A row that a rounding error puts just before midnight belongs to the new day.
        times = np.rint(times) if (np.diff(times) > 2).all() else times
        gaps = np.diff(times)
        picked, faults = np.full(len(starts), np.nan), np.full(len(starts), Fault.NO_ROW)
        lows, highs = np.searchsorted(times, starts), np.searchsorted(times, ends)
        for place, (low, high) in enumerate(zip(lows, highs, strict=True)):
            if low == high:
                continue
            rows, inner = values[low:high], gaps[low : high - 1]
            # Rows cover a period if one more step would leave it, at either end.
            reach = (inner if len(inner) else gaps[max(low - 1, 0) : high]).max(initial=step)
            if (inner == 0).any() if how else len(np.unique(rows)) > 1 or inner.any():
                faults[place] = Fault.SEVERAL_ROWS
            elif how and (times[low] - reach >= starts[place] or times[high - 1] + reach < ends[place]):
                faults[place] = Fault.PART_OF_PERIOD
            else:
                picked[place], faults[place] = rows.sum() if how == "sum" else rows.mean(), Fault.NONE
        return picked, faults

    def _at_finite(self, wanted: Array, interpolate: bool) -> tuple[Array, Indices]:
        times, first, group = np.unique(self.times, return_index=True, return_inverse=True)
        last = len(group) - 1 - np.unique(self.times[::-1], return_index=True)[1]
        before, after = self.values[first], self.values[last]
        differs = (self.values != before[group]) & ~(np.isnan(self.values) & np.isnan(before[group]))
        clashes = np.bincount(group, differs) > 0
        above = np.searchsorted(times, wanted).clip(max=len(times) - 1)
        below = (above - 1).clip(min=0)
        nearest = np.where(abs(wanted - times[below]) < abs(wanted - times[above]), below, above)
        inside = (times[0] < wanted) & (wanted < times[-1])
        on_row = abs(wanted - times[nearest]) <= self._tolerance(times, wanted, nearest, inside, interpolate)
        between = interpolate & inside & ~on_row
        with np.errstate(all="ignore"):
            share = (wanted - times[below]) / (times[above] - times[below])
            line = after[below] + share * (before[above] - after[below])
        unclear = on_row & clashes[nearest]
        if not self._are_events(clashes):
            unclear |= between & (clashes[below] | clashes[above])
        faults = np.select([unclear, on_row | between], [Fault.SEVERAL_ROWS, Fault.NONE], Fault.NO_ROW)
        return np.where(between, line, before[nearest]), faults

    def _are_events(self, clashes: Mask) -> bool:
        """Whether the rows that share a time are those before and after a jump, and not of several sites."""
        in_order = bool((np.diff(self.times) >= 0).all())
        return in_order and (2 * clashes.sum() < len(clashes) or not (clashes[0] or clashes[-1]))

    def _tolerance(
        self, times: Array, wanted: Array, nearest: Indices, inside: Mask, interpolate: bool
    ) -> Array:
        # With one row there is no step to go by, and so only rounding error is allowed.
        steps = np.diff(times) if len(times) > 1 else np.array([20.0]) if self.dated else 1e-9 * abs(times)
        step = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])[nearest]
        size = abs(wanted - times[0]) if self.dated else abs(wanted)
        usual = np.minimum(_DIGITS * np.maximum(size, step), _SHARE_OF_STEP * step)
        if self.dated:
            drift, loose = 1.0, ~inside | (not interpolate)
        else:
            # Whole numbers may be the names of gauges.
            drift, loose = _DRIFT * (times[-1] - times[0]), ~inside & (interpolate | (times[nearest] % 1 > 0))
        return np.maximum(usual, loose * min(drift, _SHARE_AT_END * float(np.median(steps))))
