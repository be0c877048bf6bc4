"""Outputs from a column of a table."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array, Mask
from ampc.models.external.arguments import as_columns, as_key, as_places
from ampc.models.external.readers import GaveNaN, Reader, Reading, gap
from ampc.tables.cells import Ambiguous, Name, either, shown
from ampc.tables.files import has_last_line_end, has_no_words, read_bytes
from ampc.tables.keys import ZONE_EXAMPLES, KeyColumns, Spelling
from ampc.tables.numbers import is_nan
from ampc.tables.pairing import Pairing
from ampc.tables.places import Places
from ampc.tables.plain import ends_short, read_numbers
from ampc.tables.reading import NoColumn, read_table
from ampc.tables.table import Table
from ampc.tables.times import dates
from ampc.tables.times.periods import AGGREGATES, PERIODS

# A longer column is not kept with each run, where it would take over a megabyte.
MOST_KEPT_ROWS = 100_000
_CHOICES = {"dates": dates.ORDERS, "decimal": (".", ","), "aggregate": AGGREGATES, "period": PERIODS}
_SETTINGS = {
    **{key: f"{key} (in a job file, output_{key})" for key in ("dates", "decimal", "zone", "match")},
    "data_zone": "the data's zone (in a job file, zone)",
}


def _as_name(name: Any) -> Name:
    if (isinstance(name, str) and name.strip()) or (type(name) is int and name > 0):
        return name
    raise ValueError(f"a column is given by its name, or by its number from 1, not {name!r}")


def _as_names(match: Any) -> Name | tuple[Name, ...] | None:
    if isinstance(match, list | tuple) and len(set(map(_as_name, match))) == len(match) > 0:
        return tuple(match)
    return None if match is None else _as_name(match)


@frozen(eq=False)
class OutputColumn(Reader):
    """A column of a table that a program writes, for `CommandModel(read=)`.

    Args:
        column: Its name in the header, or its number from 1.
        file: The file in the run's directory. By default, the model's `output_file` or its stdout.
        match: The name or number of the column of times, dates or labels in which to look up `at`, or a
            list of several, such as `["well", "date"]`.
        at: The time, date or label of each output, or a row of them for each. Without it, every row of
            the table is an output.
        interpolate: Whether one of `at` may fall between two rows of its site, which a line then joins.
        aggregate: "mean" or "sum", of the rows within the day, month or year of each of `at`.
        period: "day", "month" or "year", if `at` does not show which of them to aggregate over.
        optional: Whether an output may be absent or `n/a`, for all or for each. It is then NaN.
        dates: "day-first", "month-first" or "year-first", if the table's dates do not show which.
        decimal: "." or ",", if the table's numbers do not show their decimal mark.
        zone: The time zone of the table's times that state none, such as "UTC" or "Europe/Berlin".
    """

    column: Name = field(converter=_as_name)
    file: str | os.PathLike[str] | None = field(default=None, kw_only=True)
    match: Name | tuple[Name, ...] | None = field(default=None, kw_only=True, converter=_as_names)
    at: Any = field(default=None, kw_only=True, repr=False)
    interpolate: bool = field(default=False, kw_only=True)
    aggregate: str | None = field(default=None, kw_only=True)
    period: str | None = field(default=None, kw_only=True)
    optional: Any = field(default=False, kw_only=True, repr=False)
    dates: str | None = field(default=None, kw_only=True)
    decimal: str | None = field(default=None, kw_only=True)
    zone: str | None = field(default=None, kw_only=True)
    _pairing: Pairing | None = field(default=None, init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if (self.match is None) != (self.at is None):
            raise ValueError("match= names the column in which at= is looked up: pass both or neither")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise ValueError(f"{name} must be {either(choices)}, not {getattr(self, name)!r}")
        if self.zone is not None and not (isinstance(self.zone, str) and dates.zone(self.zone)):
            raise ValueError(f"zone must be a time zone such as {ZONE_EXAMPLES}, not {self.zone!r}")
        at = self.at
        if not (at is None or isinstance(at, Places)):
            at = as_places(self._matched, as_columns(at, self._matched))
        if self.interpolate and (at is None or at.axis is None):
            raise ValueError("interpolate=True needs match=, and numbers or dates in at=")
        if self.aggregate and (at is None or self.interpolate):
            raise ValueError("aggregate= needs match=, and does not go with interpolate=")
        if self.period and not self.aggregate:
            raise ValueError("period= says what to aggregate over: pass aggregate= too")
        if at is None:
            return
        if np.shape(self.optional) not in ((), (len(at),)):
            raise ValueError(f"optional must be True, False, or one of them for each of the {len(at)} at=")
        rows = at.columns[0] if len(at.columns) == 1 else zip(*at.columns, strict=True)
        object.__setattr__(self, "at", tuple(rows))
        object.__setattr__(self, "_pairing", Pairing(at, self.interpolate, self.aggregate, self.period))

    @property
    def _matched(self) -> tuple[Name, ...]:
        return () if self.match is None else self.match if isinstance(self.match, tuple) else (self.match,)

    def _size(self) -> int | None:
        return None if self.at is None else len(self.at)

    def _places(self) -> Places | None:
        return None if self._pairing is None else self._pairing.at

    def _how(self) -> object:
        return self, self.at

    def _source(self) -> object:
        return self.column, self._matched

    def _read(self, path: Path, size: int | None, alone: bool) -> Array:
        return self._reading(path, size, alone).values

    def _reading(self, path: Path, size: int | None, alone: bool) -> Reading:
        try:
            table = read_table(path, [self.column, *self._matched], log=True)
        except NoColumn:
            if self.match is None and alone and size is not None and has_no_words(path):
                return Reading(read_numbers(read_bytes(path), size), "Plain numbers, with no header.")
            raise
        values = self._values(table, size)
        if table.delimiter and not has_last_line_end(path):
            cells = [shown(row[-1]) for row in table.rows[-1000:]]
            if ends_short(cells):
                raise ValueError(
                    f"it is truncated: the last number, {cells[-1]}, is shorter than all above it"
                )
        return Reading(values, table.account(), lambda: self._excerpt(table))

    def _excerpt(self, table: Table) -> str | None:
        if len(table) > MOST_KEPT_ROWS:
            return None
        return table.packed({table.place(self.column), *KeyColumns(table).touched(self._matched)})

    def _reread(self, excerpt: str, size: int | None) -> Array:
        return self._values(Table.unpack(excerpt), size)

    def _pick(self, columns: Sequence[Any], values: Array) -> Array:
        """The same from a function's arrays: one for each matched column, and one of values."""
        assert self._pairing is not None
        keys = [[as_key(each) for each in column] for column in columns]
        if any(values.shape != (len(column),) for column in keys):
            raise ValueError(f"there are {len(keys[0])} rows, and values shaped {values.shape}")
        try:
            rows = as_places(self._matched, keys, self._pairing.at)
            return self._pairing.values(rows, values, self._needed(len(self.at)))
        except Ambiguous as error:
            raise _with_remedy(error) from None

    def _values(self, table: Table, size: int | None) -> Array:
        try:
            values = table.numbers(self.column, self.decimal)
            return self._in_order(table, values, size) if self.at is None else self._paired(table, values)
        except Ambiguous as error:
            raise _with_remedy(error) from None

    def _in_order(self, table: Table, values: Array, size: int | None) -> Array:
        if size not in (None, len(values)):
            cause = "it may be truncated" if len(values) < (size or 0) else "pair them with match"
            raise ValueError(f"it has {len(values)} rows where {size} were expected: {cause}")
        for row in np.flatnonzero(np.isnan(values) & self._needed(len(values))):
            fault = table.fault(self.column, int(row), "where a number is needed")
            raise gap(table.cells(self.column)[row], fault)
        return values

    def _paired(self, table: Table, values: Array) -> Array:
        assert self._pairing is not None
        at, needed = self._pairing.at, self._needed(len(self.at))
        spelling = Spelling(self.decimal, self.dates, self.zone)
        rows = KeyColumns(table, spelling, at, bool(self.aggregate)).places(self._matched)
        # A row whose time is nan must not be dropped, and interpolated over.
        for row in np.flatnonzero(np.isnan(rows.positions)):
            for name in self._matched:
                if is_nan(table.rows[row][table.place(name)]):
                    raise GaveNaN(str(table.fault(name, int(row), "where a time is needed")))
        picked = self._pairing.values(rows, values, needed)
        for datum in np.flatnonzero(np.isnan(picked) & needed):
            cell = shown(table.cells(self.column)[np.argmax(~np.isfinite(values))])
            raise gap(
                cell, f"the column {self.column!r} has {cell!r} and no number for {at.label(int(datum))!r}"
            )
        return picked

    def _needed(self, size: int) -> Mask:
        return ~np.broadcast_to(np.asarray(self.optional, dtype=bool), size)


def _with_remedy(error: Ambiguous) -> ValueError:
    return ValueError(f"{error}: set {_SETTINGS.get(error.option, error.option)} to {error.choices}")
