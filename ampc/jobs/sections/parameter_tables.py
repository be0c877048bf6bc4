"""Parameters that a spreadsheet lists: a prior in each row, or the points of a field."""

import contextlib
import difflib
import re
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array
from ampc._support.text import folded
from ampc._support.words import counted, listed
from ampc.jobs.section import Section, is_number, meant
from ampc.jobs.sections import priors
from ampc.priors.field import RandomField
from ampc.tables.reading import read_table
from ampc.tables.table import Ambiguous, Table

_FILE_KEYS = ("sheet", "decimal")
_WORDS, _NUMBERS = ("prior", "tied", "unit"), (*priors.ALL_KEYS, "value")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")


def read_rows(entry: Section) -> tuple[list[tuple[str, Section, str]], str]:
    """Each row's name, its cells as the keys of a parameter, and its value as spelt; and an account."""
    entry.allow("table", *_FILE_KEYS)
    file, path = _Sheet.open(entry, "table", "name"), entry.content["table"]
    table, names = file.table, file.names()
    columns: dict[str, list[Any]] = {key: file.texts(key) for key in _WORDS if key in table}
    columns |= {key: file.numbers(key, gaps=True).tolist() for key in _NUMBERS if key in table}
    unused = [each for each in table.header if each and folded(each) not in ("name", *columns)]
    for heading in unused:
        # A bound under another heading must not pass for a note.
        if key := _mistaken_for(heading, [key for key in (*_WORDS, *_NUMBERS) if key not in columns]):
            raise entry.error(
                "table", f"in {path}, the column {heading!r} is not read; did you mean {key!r}?"
            )
    spellings = file.texts("value") if "value" in table else [""] * len(names)
    rows = []
    for row, (name, spelling) in enumerate(zip(names, spellings, strict=True)):
        cells = {key: each[row] for key, each in columns.items() if _is_filled(each[row])}
        keys = Section(cells, entry.file, entry.place, row=f"in {path}, for {name!r}")
        rows.append((name, *_as_entry(keys, spelling)))
    return rows, f"{path} has {counted(len(rows), 'parameter')}. {table.account()}{_not_used(unused)}"


def read_field(entry: Section) -> tuple[RandomField, str]:
    """The field, and an account of its table of points."""
    entry.allow("prior", "points", "sd", "length", "smoothness", "mean", "log", "unit", *_FILE_KEYS)
    file = _Sheet.open(entry, "points", "x")
    axes = [axis for axis in "xyz" if axis in file.table]
    points = np.column_stack([file.numbers(axis) for axis in axes])
    if "length" not in entry:
        raise entry.expected("length", "the distance over which the field is correlated")
    settings = {key: _setting(entry, key, file) for key in ("sd", "mean", "length") if key in entry}
    if "smoothness" in entry:
        smooth = entry.content["smoothness"] == np.inf
        settings["smoothness"] = np.inf if smooth else entry.number("smoothness", above=0)
    names = file.names() if "name" in file.table else None
    with entry.blaming(None):
        field = RandomField(points, log=entry.flag("log"), names=names, **settings)
    size = f"{counted(len(points), 'point')} in {listed(axes)}"
    used = {"name", *axes, *(folded(str(entry.content.get(key))) for key in ("sd", "mean"))}
    unused = [each for each in file.table.header if each and folded(each) not in used]
    return field, f"{entry.content['points']} has {size}. {file.table.account()}{_not_used(unused)}"


def _as_entry(row: Section, spelling: str) -> tuple[Section, str]:
    """A row as the job file would have it, and its value in a spelling that a program can read."""
    if "prior" in row:
        row = row.adding(prior=row.content["prior"].lower())
        if (kind := row.choice("prior", [*priors.KINDS, "fixed", "tied"])) in ("fixed", "tied"):
            if (needed := "value" if kind == "fixed" else "tied") not in row:
                raise row.expected(needed, "a number" if kind == "fixed" else "the name of another parameter")
            row = evolve(row.without("prior"), spare=())
    if (value := row.content.get("value")) is None:
        return row, ""
    if not (_PLAIN_NUMBER.fullmatch(spelling) and float(spelling.lower().replace("d", "e")) == value):
        spelling = f"{value:.15g}"
    return row.adding(value=int(spelling)) if spelling.lstrip("+-").isdigit() else row, spelling


def _not_used(headings: list[str]) -> str:
    return f" It does not use {listed([repr(each) for each in headings])}." if headings else ""


@frozen
class _Sheet:
    """The table that the key `key` of a parameter's entry names."""

    entry: Section
    key: str
    table: Table

    @classmethod
    def open(cls, entry: Section, key: str, column: str) -> Self:
        path, sheet = entry.path(key, entry.text(key)), entry.name("sheet", None)
        with entry.blaming(key, f"in {entry.content[key]}, "):
            return cls(entry, key, read_table(path, [column], sheet))

    def names(self) -> list[str]:
        with self._blaming(self.key):
            if "" in (names := self.table.texts("name")):
                raise self.table.fault("name", names.index(""), "where a name is needed")
        return names

    def texts(self, column: str) -> list[str]:
        with self._blaming(self.key):
            return self.table.texts(column)

    def numbers(self, column: str, key: str | None = None, *, gaps: bool = False) -> Array:
        """`key` is the one that names this column, if any does."""
        with self._blaming(key or self.key):
            values = self.table.numbers(column, self.entry.choice("decimal", (".", ","), None))
            if not gaps and np.isnan(values).any():
                raise self.table.fault(column, int(np.isnan(values).argmax()), "where a number is needed")
        return values

    @contextlib.contextmanager
    def _blaming(self, key: str) -> Iterator[None]:
        with self.entry.blaming(key, f"in {self.entry.content[self.key]}, "):
            try:
                yield
            except Ambiguous as error:
                raise ValueError(f"{error}: set {error.option} = {error.choices}") from None


def _setting(entry: Section, key: str, file: _Sheet) -> Any:
    value = entry.content[key]
    if isinstance(value, str) and key != "length":
        return file.numbers(value, key)
    if isinstance(value, list) and key == "length":
        return [_setting(entry.adding(length=each), key, file) for each in value]
    if isinstance(value, dict):
        return priors.read_prior(entry.section(key, ""))
    if not is_number(value):
        other = "a list with one for each axis" if key == "length" else "the name of a column"
        raise entry.expected(key, f"a number, a prior or {other}")
    return value


def _is_filled(cell: Any) -> bool:
    return bool(cell) if isinstance(cell, str) else not np.isnan(cell)


def _mistaken_for(heading: str, keys: list[str]) -> str | None:
    """The key that a heading such as "Lower bound" or "hihg" most likely stands for."""
    word = re.split(r"[\W_]+", heading.lower().strip())[0]
    return meant(word, keys) or next(iter(difflib.get_close_matches(word, keys, 1, 0.75)), None)
