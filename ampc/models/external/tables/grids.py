"""A file as rows of cells: one grid for each sheet of a workbook, or for each way to split a text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from attrs import frozen

from ampc._support.extras import require
from ampc.models.external.tables.numbers import Cell
from ampc.models.external.text import decode, folded, suggestion

# As Python's strings, the cells of a file take about twenty times its size. A workbook counts unpacked.
LARGEST_BYTES = 100_000_000
SPACES = " "
# A semicolon comes before a comma, which may mark decimals beside it.
_DELIMITERS = "\t;,|"
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AS = "save it as .xlsx or .csv"


class Row(NamedTuple):
    line: int
    cells: list[Cell]


@frozen(eq=False)
class TextGrid:
    """A text split at a delimiter. With `SPACES`, any run of at least `gap` spaces parts two cells."""

    text: str
    delimiter: str
    gap: int = 1

    @cached_property
    def quoted_empty_lines(self) -> set[int]:
        lines = io.StringIO(self.text, newline=None)
        return {number for number, line in enumerate(lines, 1) if line.strip() == '""'}

    def rows(self) -> Iterator[Row]:
        lines = io.StringIO(self.text, newline=None)
        if self.delimiter == SPACES:
            cell = re.compile(r'"([^"]*)"(?!\S)|(\S+' + (r"(?: \S+)*)" if self.gap > 1 else ")"))
            for number, line in enumerate(lines, 1):
                yield Row(number, [quoted or bare for quoted, bare in cell.findall(line)])
            return
        reader, number = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True), 1
        try:
            for cells in reader:
                if reader.line_num > number and self._swallows_rows(cells):
                    raise csv.Error
                yield Row(number, [cell.strip() for cell in cells])
                number = reader.line_num + 1
        except csv.Error:
            raise ValueError(f"line {number} opens a quote that is never closed, or is no text") from None

    def _swallows_rows(self, cells: list[str]) -> bool:
        """Whether the lines inside a quoted cell look like rows, as after a ditto mark."""
        inner = [line for cell in cells for line in cell.split("\n")[1:]]
        return any(line.count(self.delimiter) >= max(1, len(cells) - 1) for line in inner)


@frozen(eq=False)
class Sheet:
    name: str
    content: list[Row]
    delimiter: str = ""

    def rows(self) -> Iterator[Row]:
        return iter(self.content)


Grid = TextGrid | Sheet


def read_bytes(path: Path) -> bytes:
    _refuse_oversize(path.stat().st_size, "it has")
    return path.read_bytes()


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_ZIP)) == _ZIP


def grids_of(raw: bytes, sheet: str | int | None = None) -> list[Grid]:
    if raw.startswith(_OLD_EXCEL):
        raise ValueError(f"it is an .xls workbook, or one with a password: {_SAVE_AS}")
    if raw.startswith(_ZIP):
        return [*_sheets(raw, sheet)]
    if sheet is not None:
        raise ValueError(f"it is text and has no sheet {sheet!r}: leave sheet out")
    text = decode(raw).rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(f"it is neither text nor a workbook: {_SAVE_AS}")
    if not text.strip():
        raise ValueError("it is empty")
    # Where no delimiter occurs, the first leaves each line whole.
    delimiters = [each for each in _DELIMITERS if each in text or each == _DELIMITERS[0]]
    return [*(TextGrid(text, each) for each in delimiters), TextGrid(text, SPACES), TextGrid(text, SPACES, 2)]


def _refuse_oversize(size: int, verb: str) -> None:
    if size > LARGEST_BYTES:
        raise ValueError(
            f"{verb} {size / 1e6:,.0f} MB, and the limit is {LARGEST_BYTES // 10**6} MB: "
            "keep only the rows and columns that are needed"
        )


def _sheets(raw: bytes, wanted: str | int | None) -> list[Sheet]:
    openpyxl = require("openpyxl", "xlsx", "reading a workbook")
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        raise ValueError("it is a damaged workbook: save it again") from None
    _refuse_oversize(size, "unpacked, it has")
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
        try:
            books = [
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
                for values in (True, False)
            ]
            names = [sheet.title for sheet in books[0].worksheets]
            chosen = _chosen(names, wanted)
            sheets = [Sheet(name, list(_rows(*(book[name] for book in books)))) for name in chosen]
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise ValueError(f"it is no readable .xlsx workbook ({error}): {_SAVE_AS}") from None
    if not sheets:
        raise ValueError(f"it has no sheet {wanted!r}, only {names}{suggestion(str(wanted), names)}")
    return sheets


def _chosen(names: list[str], wanted: str | int | None) -> list[str]:
    if wanted is None:
        return names
    named = [name for name in names if name == wanted] or [
        n for n in names if folded(n) == folded(str(wanted))
    ]
    return named or [name for place, name in enumerate(names, 1) if place == wanted]


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs state a smaller extent than they fill.
    for number, pairs in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        yield Row(number, [_cell(*pair) for pair in zip(*pairs, strict=True)])


def _cell(saved: Any, written: Any) -> Cell:
    value = saved.value
    if value is None:
        # A formula that no spreadsheet has computed must not pass for an empty cell.
        uncomputed = written.data_type == "f" and saved.data_type != "str"
        return str(getattr(written.value, "text", written.value)) if uncomputed else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    return str(value).strip()
