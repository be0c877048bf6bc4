"""The table that a data set comes from."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc._support.words import counted
from ampc.jobs.section import Section, is_number
from ampc.tables import numbers
from ampc.tables.cells import Ambiguous, Name, shown
from ampc.tables.keys import ZONE_EXAMPLES, KeyColumns, Spelling
from ampc.tables.lines.kinds import is_figure
from ampc.tables.places import Places
from ampc.tables.reading import NoColumn, read_table
from ampc.tables.table import Table
from ampc.tables.times import dates

KEYS = ("file", "sheet", "missing", "dates", "decimal", "zone")
# Loggers and agencies write these for a gap.
_USUAL_GAPS = [-999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999, -999999]

_TOTALS = {"total", "totals", "sum", "mean", "average", "median", "min", "max"}


@frozen
class DataFile:
    """Each method takes the section and key that name a column, to say where a mistake lies."""

    settings: Section
    table: Table

    @classmethod
    def open(cls, section: Section, columns: dict[Name, str]) -> Self:
        """`columns` has the columns by which the header is known, each with the key that names it."""
        path, sheet = section.path("file", section.text("file")), section.name("sheet", None)
        prefix = f"in {section.content['file']}, "
        with section.blaming("file", prefix):
            try:
                table = read_table(path, list(columns), sheet)
            except NoColumn as error:
                raise section.error(columns[error.name], f"{prefix}{error}") from None
            _refuse_totals(table)
        return cls(section, table)

    def numbers(self, section: Section, key: str, name: Name) -> Array:
        missing = self.settings.items("missing")
        if not all(isinstance(each, str) or is_number(each) for each in missing):
            raise self.settings.expected("missing", 'the marks of a missing value, such as [-9999, "dry"]')
        marks = [each if isinstance(each, str) else float(each) for each in missing]
        with self._blaming(section, key):
            if key == "column":
                self.table.refuse_merged(name)
            values = self.table.numbers(name, self._spelling.decimal, marks)
            if "missing" not in self.settings and (odd := np.isin(values, _USUAL_GAPS)).any():
                advice = f"set missing = {values[odd][0]:g}, or missing = [] if it was measured"
                raise self.table.fault(name, int(odd.argmax()), f"which often marks a gap: {advice}")
            if np.isinf(values).any():
                raise self.table.fault(name, int(np.isinf(values).argmax()), "which is not finite")
        if gaps := int(np.isnan(values).sum()):
            self.table.note(f"{name!r} is missing in {counted(gaps, 'row')}")
        return values

    def places(self, section: Section, key: str, names: Sequence[Name], data: Array) -> Places:
        """The site and the time of each row. Only a row without a datum may lack them."""
        with self._blaming(section, key):
            whole_days = key == "match" and "aggregate" in section
            places = KeyColumns(self.table, self._spelling, whole_days=whole_days).places(names)
            for row in np.flatnonzero(~np.isnan(data)).tolist():
                if any(column[row] is None for column in places.columns):
                    blank = [each for each in names if numbers.is_missing(self.table.cells(each)[row])]
                    raise self.table.fault((blank or names)[-1], row, "beside a value that needs it")
        return places

    def labels(self, section: Section, key: str, name: Name) -> list[str | None]:
        with self._blaming(section, key):
            return [text or None for text in self.table.texts(name)]

    @property
    def _spelling(self) -> Spelling:
        return read_spelling(self.settings, "")

    @contextlib.contextmanager
    def _blaming(self, section: Section, key: str) -> Iterator[None]:
        with section.blaming(key, f"in {self.settings.content['file']}, "):
            try:
                yield
            except Ambiguous as error:
                raise ValueError(f"{error}: set {error.option} = {error.choices}") from None


def read_spelling(section: Section, prefix: str) -> Spelling:
    """What the keys that start with `prefix` say of a table."""
    zone = section.text(f"{prefix}zone", None)
    if zone is not None and dates.zone(zone) is None:
        raise section.expected(f"{prefix}zone", f"a time zone such as {ZONE_EXAMPLES}")
    decimal = section.choice(f"{prefix}decimal", (".", ","), None)
    return Spelling(decimal, section.choice(f"{prefix}dates", dates.ORDERS, None), zone)


def read_names(section: Section, key: str) -> list[Name]:
    """One column or several. There are none if the key is absent."""
    names = section.items(key)
    fit = all(each.strip() if isinstance(each, str) else type(each) is int and each > 0 for each in names)
    if key in section and not (fit and len(set(names)) == len(names) > 0):
        raise section.expected(key, 'a name in quotes, a number from 1, or a list such as ["well", "date"]')
    return names


def _refuse_totals(table: Table) -> None:
    """Among labels, "total" may be one that the model gives too. Under times it is no observation."""
    firsts = table.cells(1)
    for row, cell in enumerate(firsts if is_figure(firsts[0]) else ()):
        if shown(cell).lower().rstrip(":") in _TOTALS:
            raise table.fault(1, row, "which seems to sum up the other rows: delete that row")
