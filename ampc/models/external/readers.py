"""Outputs picked from a program's files: a column of a table, or a line `name = value`."""

import math
import os
import re
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array, Mask
from ampc.models.external.output import ends_short, read_numbers
from ampc.models.external.tables import dates
from ampc.models.external.tables.grids import read_bytes
from ampc.models.external.tables.layout import NoColumn, read_table
from ampc.models.external.tables.numbers import Cell, lone_number
from ampc.models.external.tables.pairing import values_at
from ampc.models.external.tables.table import Ambiguous, Key, Table, shown
from ampc.models.external.text import decode, folded, suggestion

_LONGEST_VALUE = 100  # a bound on the search of a very long line
# A name starts a line or follows another entry. Its value runs to a space, or to a mark that ends an entry.
_ENTRY = re.compile(r"([^=:]+?)\s*(?:=>?|:=?)\s*((?:\d\s(?=\d{3}\b)|\S)*?)(?:[,;}]+(?![\d,;}])|(?=\s|$))")


class GaveNaN(ValueError):
    """An output is whole, but the program wrote nan where a number is needed."""


def _gap(cell: Cell, message: object) -> ValueError:
    return (GaveNaN if shown(cell).lower().lstrip("-") == "nan" else ValueError)(str(message))


def _as_name(name: Any) -> str | int:
    if (isinstance(name, str) and name.strip()) or (type(name) is int and name > 0):
        return name
    raise ValueError(f"a column is given by its name, or by its number from 1, not {name!r}")


def _as_key(value: Any) -> Key:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if value is None or value != value:  # NaN, or pandas' NaT
        return None
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    if isinstance(value, Real):
        return float(value)
    if not isinstance(value, str):
        raise TypeError(f"at must hold numbers, dates or labels, not {value!r}")
    return str(value)


def as_keys(at: Iterable[Any] | None) -> tuple[Key, ...] | None:
    if at is None:
        return None
    if isinstance(at, str) or not isinstance(at, Iterable):
        raise TypeError(f"at must be a list of numbers, dates or labels, not {at!r}")
    keys = tuple(map(_as_key, at))
    if len({type(key) is float for key in keys if key is not None}) != 1:
        raise ValueError(f"at must hold numbers, dates or labels, all of one kind, not {keys!r:.80}")
    # Dates may come as text, provided that they have one reading.
    readings = [[key and dates.date(key, order) for key in keys] for order in dates.ORDERS]
    if any(isinstance(key, str) for key in keys) and readings[0] == readings[1] and all(readings[0]):
        return tuple(each or None for each in readings[0])
    return keys


@frozen(eq=False)
class OutputColumn:
    """A column of a table that a program writes, for `CommandModel(read=)`.

    Args:
        column: Its name in the header, or its number from 1.
        file: The file in the run's directory. By default, the model's `output_file` or its stdout.
        match: The name or number of the column of times, dates or labels in which to look up `at`.
        at: The time, date or label of each output. Without it, every row is an output.
        interpolate: Whether one of `at` may fall between two rows, which are then joined by a line.
        optional: Whether an output may be absent or `n/a`, for all or for each. It is then NaN.
        dates: "day-first" or "month-first", if the table's dates do not show which.
        decimal: "." or ",", if the table's numbers do not show their decimal mark.
    """

    column: str | int = field(converter=_as_name)
    file: str | os.PathLike[str] | None = field(default=None, kw_only=True)
    match: str | int | None = field(default=None, kw_only=True)
    at: tuple[Key, ...] | None = field(default=None, kw_only=True, converter=as_keys, repr=False)
    interpolate: bool = field(default=False, kw_only=True)
    optional: Any = field(default=False, kw_only=True, repr=False)
    dates: str | None = field(default=None, kw_only=True)
    decimal: str | None = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if (self.match is None) != (self.at is None):
            raise ValueError("match= names the column in which at= is looked up: pass both or neither")
        if self.match is not None:
            _as_name(self.match)
        if self.interpolate and (self.at is None or any(isinstance(key, str) for key in self.at)):
            raise ValueError("interpolate=True needs match=, and numbers or dates in at=")
        if self.at is not None and np.shape(self.optional) not in ((), (len(self.at),)):
            raise ValueError(
                f"optional must be True, False, or one of them for each of the {len(self.at)} at="
            )
        for name, value, choices in (
            ("dates", self.dates, dates.ORDERS),
            ("decimal", self.decimal, (".", ",")),
        ):
            if value not in (None, *choices):
                raise ValueError(f"{name} must be {choices[0]!r} or {choices[1]!r}, not {value!r}")

    def _read(self, path: Path, size: int | None, alone: bool) -> Array:
        """`size` is the number of data, if known. `alone` says that no other output is in this file."""
        try:
            table = read_table(path, [self.column] + ([] if self.match is None else [self.match]), log=True)
            values = self._values(table, size)
        except NoColumn:
            if self.match is None and alone and size is not None and _has_no_words(path):
                return read_numbers(read_bytes(path), size)
            raise
        except Ambiguous as error:
            setting = f"{error.option} (in a job file, output_{error.option})"
            raise ValueError(f"{error}: set {setting} to {error.choices}") from None
        if table.delimiter and not has_last_line_end(path):
            cells = [shown(cells[-1]) for _, cells in table.rows]
            if ends_short(cells):
                raise ValueError(
                    f"it is truncated: the last number, {cells[-1]}, is shorter than all above it"
                )
        return values

    def _values(self, table: Table, size: int | None) -> Array:
        values = table.numbers(self.column, self.decimal)
        if self.match is None or self.at is None:
            if size not in (None, len(values)):
                cause = "it may be truncated" if len(values) < (size or 0) else "pair them with match"
                raise ValueError(f"it has {len(values)} rows where {size} were expected: {cause}")
            if (gaps := np.isnan(values) & self._needed(len(values))).any():
                row = int(np.argmax(gaps))
                raise _gap(
                    table.cells(self.column)[row], table.fault(self.column, row, "where a number is needed")
                )
            return values
        dated = any(isinstance(key, datetime) for key in self.at)
        keys = (
            table.dates(self.match, self.dates) if dated else table.keys(self.match, self.decimal, self.dates)
        )
        needed = self._needed(len(self.at))
        picked = values_at(self.at, keys, values, self.interpolate, needed)
        if (gaps := np.isnan(picked) & needed).any():
            cell = shown(table.cells(self.column)[np.argmax(np.isnan(values))])
            place = shown(self.at[np.argmax(gaps)])
            raise _gap(cell, f"the column {self.column!r} has {cell!r} and no number for {place!r}")
        return picked

    def _needed(self, size: int) -> Mask:
        return ~np.broadcast_to(np.asarray(self.optional, dtype=bool), size)


@frozen(eq=False)
class OutputKey:
    """The number on a line `key = 1.5` or `key: 1.5` that a program writes, for `CommandModel(read=)`.

    Args:
        key: The words before the sign, in any case or spacing.
        file: The file in the run's directory. By default, the model's `output_file` or its stdout.
        optional: Whether the value may be `nan` or `n/a`. It is then NaN.
    """

    key: str = field()
    file: str | os.PathLike[str] | None = field(default=None, kw_only=True)
    optional: bool = field(default=False, kw_only=True)

    @key.validator
    def _check_key(self, _: object, key: object) -> None:
        if not (isinstance(key, str) and key.strip(" =:")):
            raise ValueError(f"key must be the words before the = or : of a line, not {key!r}")

    def _read(self, path: Path, size: int | None, alone: bool) -> Array:
        lines = decode(read_bytes(path)).splitlines()
        found = [(number, *entry) for number, line in enumerate(lines, 1) for entry in self._entries(line)]
        # A program may well print both T and t.
        found = [each for each in found if each[1] == self.key] or found
        if not found and alone and _has_no_words(path):
            return read_numbers(read_bytes(path), 1).reshape(())
        if not found:
            names = [entry[1].strip() for line in lines[-1000:] for entry in _ENTRY.finditer(line[:200])]
            raise ValueError(f"it has no line '{self.key} = ...'{suggestion(self.key, names)}")
        values = {}
        for number, _, text in found:
            try:
                values[repr(value := lone_number(text))] = number
            except ValueError as error:
                raise ValueError(f"line {number} gives {self.key!r}, but {error}") from None
        if len(values) > 1:
            first, second, *_ = values.values()
            raise ValueError(f"lines {first} and {second} give {self.key!r} different values: print it once")
        if math.isnan(value) and not self.optional:
            raise _gap(text, f"line {number} gives {self.key!r} as {text!r}, where a number is needed")
        return np.array(value)

    def _entries(self, line: str) -> Iterator[tuple[str, str]]:
        """The key as this line spells it, and the value that it gives it."""
        key = folded(self.key).rstrip("=:")
        if key not in folded(line) or not (signs := [place for place in map(line.rfind, "=:") if place > 0]):
            return
        line = line[: max(signs) + _LONGEST_VALUE]
        # The key's own = or : must not end its name.
        key, marks = re.subn("[=:]", "\0", key)
        for entry in _ENTRY.finditer(re.sub("[=:]", "\0", line, count=marks) if marks else line):
            # After another entry may come its unit, and a wide gap or a comma.
            last = re.split(r"[,;\t]|\s\s", entry[1].strip())[-1].strip() if entry.start() else ""
            names = [
                name for name in (entry[1].strip(), entry[1].strip(" \t{.-*"), last) if folded(name) == key
            ]
            if names:
                yield names[0], entry[2]


Reader = OutputColumn | OutputKey


def has_last_line_end(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 8))
        return file.read().rstrip(b"\0\x1a \t").endswith((b"\n", b"\r"))


def _has_no_words(path: Path) -> bool:
    """Whether the file holds bare numbers, which then need no name."""
    return not re.search(r"(?<![\d.])[^\W\d]", decode(read_bytes(path)))
