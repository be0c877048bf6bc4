"""The table that a data set comes from."""

import contextlib
from collections.abc import Iterator
from typing import Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.jobs.section import Section, is_number
from ampc.models.external.tables import numbers
from ampc.models.external.tables.dates import ORDERS
from ampc.models.external.tables.layout import NoColumn, read_table
from ampc.models.external.tables.table import Ambiguous, Key, Table, shown

KEYS = ("file", "sheet", "missing", "dates", "decimal")
# Loggers and agencies write these for a gap.
_USUAL_GAPS = [-999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999, -999999]

_TOTALS = {"total", "totals", "sum", "mean", "average", "median", "min", "max"}


@frozen
class DataFile:
    """Each method takes the section and key that name a column, to say where a mistake lies."""

    settings: Section
    table: Table

    @classmethod
    def open(cls, section: Section, columns: dict[str, str | int]) -> Self:
        """`columns` has the columns by which the header is known, each under the key that names it."""
        path, sheet = section.path("file", section.text("file")), section.name("sheet", None)
        prefix = f"in {section.content['file']}, "
        with section.blaming("file", prefix):
            try:
                table = read_table(path, list(columns.values()), sheet)
            except NoColumn as error:
                key = next(key for key, name in columns.items() if name == error.name)
                raise section.error(key, f"{prefix}{error}") from None
            _refuse_totals(table)
        return cls(section, table)

    def numbers(self, section: Section, key: str, name: str | int) -> Array:
        missing = self.settings.items("missing")
        if not all(isinstance(each, str) or is_number(each) for each in missing):
            raise self.settings.expected("missing", 'the marks of a missing value, such as [-9999, "dry"]')
        marks = [each if isinstance(each, str) else float(each) for each in missing]
        with self._blaming(section, key):
            values = self.table.numbers(name, self._decimal, marks)
            if "missing" not in self.settings and (gaps := np.isin(values, _USUAL_GAPS)).any():
                advice = f"set missing = {values[gaps][0]:g}, or missing = [] if it was measured"
                raise self.table.fault(name, int(gaps.argmax()), f"which often marks a gap: {advice}")
            if np.isinf(values).any():
                raise self.table.fault(name, int(np.isinf(values).argmax()), "which is not finite")
        return values

    def keys(self, section: Section, key: str, name: str | int, data: Array) -> list[Key]:
        """The time, date or label of each row. Only a row without a datum may lack it."""
        with self._blaming(section, key):
            keys = self.table.keys(name, self._decimal, self.settings.choice("dates", ORDERS, None))
            for row in np.flatnonzero(~np.isnan(data)):
                if keys[row] is None:
                    raise self.table.fault(name, int(row), "beside a value that needs it")
        return keys

    def labels(self, section: Section, key: str, name: str | int) -> list[str | None]:
        with self._blaming(section, key):
            return [shown(cell) or None for cell in self.table.cells(name)]

    @property
    def _decimal(self) -> str | None:
        return self.settings.choice("decimal", (".", ","), None)

    @contextlib.contextmanager
    def _blaming(self, section: Section, key: str) -> Iterator[None]:
        with section.blaming(key, f"in {self.settings.content['file']}, "):
            try:
                yield
            except Ambiguous as error:
                raise ValueError(f"{error}: set {error.option} = {error.choices}") from None


def _refuse_totals(table: Table) -> None:
    """Among labels, "total" may be one that the model gives too. Under numbers it is no observation."""
    firsts = table.cells(1)
    for row, cell in enumerate(firsts if numbers.is_number(firsts[0]) else ()):
        if shown(cell).lower().rstrip(":") in _TOTALS:
            raise table.fault(1, row, "which seems to sum up the other rows: delete that row")
