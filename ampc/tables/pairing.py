"""Pair data with the rows of an output, by site and time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array, Indices, Mask
from ampc._support.text import folded, suggestion
from ampc.tables.cells import Ambiguous, Day, Key, either, shown
from ampc.tables.keys import ZONE_EXAMPLES
from ampc.tables.numbers import number
from ampc.tables.places import Places, first_of
from ampc.tables.series import Fault, Series
from ampc.tables.times import periods
from ampc.tables.times.dates import date
from ampc.tables.times.periods import AGGREGATES, DAY, MONTH, YEAR

Site = tuple[Key, ...]


@frozen(eq=False)
class Pairing:
    """How the places of some data are found among an output's rows. `OutputColumn` explains the settings."""

    at: Places
    interpolate: bool = False
    aggregate: str | None = None
    period: str | None = None

    def values(self, rows: Places, values: Array, needed: Mask) -> Array:
        """The output's `values` at each place. One that is not `needed` may be NaN."""
        if any(first_of(column) is None for column in rows.columns):
            raise ValueError("the column to match is empty")
        pairing = self._beside(rows)
        at, period = pairing.at, pairing._period(rows)
        picked, faults = np.full(len(at), np.nan), np.full(len(at), Fault.NO_SITE)
        bounds = periods.bounds(at.moments, period) if period else None
        for data, own in _by_site(at, rows):
            if at.axis is None:
                picked[data], faults[data] = self._joined(values[own])
                continue
            own = np.array(own)[~np.isnan(rows.positions[own])]
            series = Series(rows.positions[own], values[own], rows.is_dated)
            if bounds is not None:
                step = periods.seconds_of(first_of(rows.moments))
                picked[data], faults[data] = series.over(
                    bounds[0][data], bounds[1][data], self.aggregate, step
                )
            else:
                picked[data], faults[data] = series.at(at.positions[data], self.interpolate)
        for datum in np.flatnonzero(needed & (faults != Fault.NONE)):
            raise pairing._error(int(datum), Fault(faults[datum]), rows, period)
        return np.where(faults == Fault.NONE, picked, np.nan)

    def _beside(self, rows: Places) -> "Pairing":
        """The same, with the data's axis in the terms of the output's."""
        at, axis = self.at, self.at.axis
        if axis is None:
            return self
        if rows.axis is None or (self.aggregate and not (at.is_dated or rows.is_dated)):
            if self.interpolate:
                example = shown(first_of(rows.columns[axis]))
                raise ValueError(f"interpolation needs numbers or dates, not labels such as {example!r}")
            if rows.axis is not None and (np.floor(rows.positions) < rows.positions).any():
                raise ValueError("aggregate needs dates, or rows that share a whole number such as a year")
            return evolve(self, at=evolve(at, axis=None))
        if rows.is_dated and not at.is_dated:
            # The numbers are years, or dates such as 20200403.
            years = all(
                key is None or (isinstance(key, float) and key in range(1000, 3000)) for key in at.moments
            )
            moments = [key and (Day(int(key), 1, 1) if years else date(key)) for key in at.moments]  # type: ignore[arg-type]
            if moments.count(None) == at.moments.count(None):
                columns = (*at.columns[:axis], moments, *at.columns[axis + 1 :])
                return evolve(self, at=evolve(at, columns=columns), period=YEAR if years else self.period)
        if at.is_dated != rows.is_dated:
            ours, theirs = (shown(first_of(each.moments)) for each in (at, rows))
            raise ValueError(f"it has {theirs!r} where the data have {ours!r}: use dates in both")
        return self

    def _period(self, rows: Places) -> str | None:
        """The day, month or year that each datum stands for, or None for a moment."""
        if not self.at.is_dated:
            return None
        ours, theirs = self.at.dates, first_of(rows.moments)
        assert isinstance(theirs, datetime)
        if bool(ours[0].tzinfo) != bool(theirs.tzinfo):
            fault = f"it has {shown(theirs)} and the data have {shown(ours[0])}, so only one has a time zone"
            raise Ambiguous(fault, "data_zone" if theirs.tzinfo else "zone", ZONE_EXAMPLES)
        if self.period:
            return self.period
        times = np.unique(rows.positions[~np.isnan(rows.positions)])
        if self.aggregate:
            return periods.period_of(ours, float(np.median(np.diff(times))) if len(times) > 1 else np.inf)
        written = periods.written_period(ours)
        if self.interpolate and written != MONTH and periods.written_period([theirs]) == MONTH:
            raise ValueError(
                f"its rows are whole months, such as {shown(theirs)}, which have no time between"
            )
        # Beside daily rows a date is a moment, and so it is for someone who interpolates.
        if written == DAY and (self.interpolate or not (np.diff(times) < periods.SHORTEST[DAY]).any()):
            return None
        return written

    def _joined(self, values: Array) -> tuple[float, Fault]:
        """The one value of rows that have no time."""
        if self.aggregate:
            return values.sum() if self.aggregate == "sum" else values.mean(), Fault.NONE
        return values[0], Fault.NONE if len(values) == 1 or len(
            np.unique(values)
        ) == 1 else Fault.SEVERAL_ROWS

    def _error(self, datum: int, fault: Fault, rows: Places, period: str | None) -> ValueError:
        label = self.at.label(datum)
        if period == YEAR and isinstance(moment := self.at.moments[datum], datetime):
            label = label.replace(shown(moment), str(moment.year))
        if fault == Fault.NO_SITE:
            named = evolve(rows, axis=self.at.axis).sites or []
            advice = suggestion(
                (self.at.sites or [label] * len(self.at))[datum], list(dict.fromkeys(named))[:10_000]
            )
            return ValueError(f"it has no row for {label!r}{advice}")
        if fault == Fault.SEVERAL_ROWS and period and not self.aggregate:
            more = ", or interpolate to true for its start" if period == DAY else ""
            return Ambiguous(
                f"it has several rows in the {period} {label!r}", "aggregate", either(AGGREGATES) + more
            )
        if fault == Fault.SEVERAL_ROWS:
            what = f"one time in {label!r}" if period else f"{label!r}, which differ"
            return ValueError(f"it has several rows for {what}: match the column that tells them apart too")
        own = next(own for data, own in _by_site(self.at, rows) if datum in data)
        known = sorted((rows.positions[row], row) for row in own if not np.isnan(rows.positions[row]))
        if not known:
            return ValueError(f"it has no row for {label!r}")
        (start, first), (end, last) = known[0], known[-1]
        advice = f"its rows run from {shown(rows.moments[first])} to {shown(rows.moments[last])}"
        if fault == Fault.PART_OF_PERIOD:
            return ValueError(f"it covers only a part of the {period} {label!r}: {advice}")
        if start < self.at.positions[datum] < end and not (self.interpolate or self.aggregate):
            advice += ", and interpolate would allow a place between two of them"
        return ValueError(f"it has no row for {label!r}: {advice}")


def _by_site(at: Places, rows: Places) -> Iterator[tuple[list[int], list[int] | Indices]]:
    """The data and the output's rows of each site that both have."""
    if not at.site_columns:
        yield list(range(len(at))), np.arange(len(rows))
        return
    ours, theirs = _sites(at.site_columns), _sites(evolve(rows, axis=at.axis).site_columns)
    loose: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for site, own in theirs.items():
        # Where the data tell "a" from "A", the output's "a" stands for one of them only.
        if site not in ours:
            loose[tuple(map(_loosely, site))] += own
    for site, data in ours.items():
        if own := theirs.get(site) or sorted(loose[tuple(map(_loosely, site))]):
            yield data, own


def _sites(columns: Sequence[Sequence[Key]]) -> dict[Site, list[int]]:
    rows = defaultdict(list)
    for row, site in enumerate(zip(*columns, strict=True)):
        rows[site].append(row)
    return rows


def _loosely(key: Key) -> object:
    """A label in any case and spacing, or a number in any spelling."""
    if isinstance(key, datetime):
        return key
    text = shown(key)
    value = next((each for mark in ".," if (each := number(text, mark)) is not None), None)
    if value is None:
        return folded(text)
    if text.isdecimal() and len(text) > 15:  # more digits than a float holds
        return text.lstrip("0")
    return float(f"{value:.9g}") if value % 1 else value
