"""A table's columns, as text or as numbers."""

import json
import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Self

import numpy as np
from attrs import Factory, frozen

from ampc._support.arrays import Array
from ampc._support.text import folded, suggestion
from ampc._support.words import counted
from ampc.tables.cells import Ambiguous, Cell, Merged, Name, Overflow, either, positions, shown
from ampc.tables.numbers import has_thousands, is_ambiguous, is_missing, is_number, marks_shown, number

# Numbers that Python reads as any person would.
_PLAIN = {mark: re.compile(rf"[-+{mark}\deE\n]*", re.A) for mark in ".,"}


@frozen(eq=False)
class Table:
    """Rows of cells, each at least as long as the header.

    Attributes:
        lines: The number of each row's line in the file.
        delimiter: What parts the cells, or "" in a workbook.
        notes: What was decided in reading it, as parts of a sentence.
    """

    header: tuple[str, ...]
    rows: list[Sequence[Cell]]
    lines: list[int]
    delimiter: str
    notes: list[str] = Factory(list)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: Name) -> bool:
        return bool(positions(self.header, name))

    def place(self, name: Name) -> int:
        """The index of the column of this name, or at this place from 1."""
        places = positions(self.header, name)
        if not places:
            header = [each for each in self.header if each]
            raise ValueError(f"it has no column {name!r} in {header!s:.300}{suggestion(str(name), header)}")
        if len(places) > 1:
            raise ValueError(f"it has {len(places)} columns named {name!r}: rename one, or give its number")
        return places[0]

    def cells(self, name: Name) -> list[Cell]:
        place = self.place(name)
        return [row[place] for row in self.rows]

    def texts(self, name: Name) -> list[str]:
        return [cell if isinstance(cell, str) else shown(cell) for cell in self.cells(name)]

    def numbers(self, name: Name, decimal: str | None = None, missing: Sequence[Cell] = ()) -> Array:
        """The column's values, with NaN for the empty cells, those such as n/a, and those in `missing`."""
        cells, column = self.cells(name), None
        if self.delimiter and not missing:
            column = self._plain_numbers(name, cells, decimal)
        if column is None:
            column = self._any_numbers(name, cells, decimal, missing)
        column[np.isin(column, [each for each in missing if isinstance(each, float)])] = np.nan
        return column

    def fault(self, name: Name, row: int, why: str) -> ValueError:
        cell = shown(self.rows[row][self.place(name)])
        what = repr(cell[:40]) if cell else "nothing"
        kind = Overflow if "**" in cell else ValueError
        return kind(f"{self._unit} {self.lines[row]} has {what} in the column {name!r}, {why}")

    def refuse_merged(self, name: Name) -> None:
        """A label or a time may be merged over several rows, but a measurement would then count twice."""
        for row, cell in enumerate(() if self.delimiter else self.cells(name)):
            if isinstance(cell, Merged):
                why = "in a cell merged over several rows: unmerge it, and keep it in the rows that it is for"
                raise self.fault(name, row, why)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def account(self) -> str:
        """How the table was read, as a sentence."""
        first, last = self.lines[0], self.lines[-1]
        span = f"{self._unit} {first:,}" if first == last else f"{self._unit}s {first:,} to {last:,}"
        return f"{counted(len(self), 'row')} from {span}: {'; '.join(self.notes)}."

    def packed(self, kept: Collection[int]) -> str:
        """The table as JSON, with the cells of only the columns at these indices."""
        columns = {place: self.texts(place + 1) for place in sorted(kept)}
        return json.dumps({"header": self.header, "delimiter": self.delimiter, "columns": columns})

    @classmethod
    def unpack(cls, text: str) -> Self:
        parts = json.loads(text)
        header, columns = parts["header"], parts["columns"]
        blank = [""] * len(next(iter(columns.values())))
        rows: list[Sequence[Cell]] = [
            *zip(*(columns.get(str(n), blank) for n in range(len(header))), strict=True)
        ]
        return cls(tuple(header), rows, list(range(1, len(rows) + 1)), parts["delimiter"])

    @property
    def _unit(self) -> str:
        return "line" if self.delimiter else "row"

    def _plain_numbers(self, name: Name, cells: list[Cell], decimal: str | None) -> Array | None:
        """The usual column of a program's output, at a tenth of the cost, or None for any other."""
        text = "\n".join(map(str, cells))
        mark = "," if "," in text else "."
        if decimal not in (None, mark) or not _PLAIN[mark].fullmatch(text):
            return None
        # If all are like 1.234, the rest of the table may show that the mark parts thousands.
        is_doubtful = mark in text and not decimal and not re.search(rf"[{mark}](?!\d{{3}}\b)", text)
        if is_doubtful and (
            self.delimiter == ";" or any("," in str(cell) for row in self.rows for cell in row)
        ):
            return None
        with suppress(ValueError):
            column = np.array(list(map(float, text.replace(",", ".").split("\n"))))
            if mark == ",":
                self.note(f"{name!r} has decimal commas")
            return column if len(column) == len(cells) else None
        return None

    def _any_numbers(
        self, name: Name, cells: list[Cell], decimal: str | None, missing: Sequence[Cell]
    ) -> Array:
        words = {folded(each) for each in missing if isinstance(each, str)}
        distinct = [
            cell
            for cell in dict.fromkeys(cells)
            if not (is_missing(cell) or (words and folded(shown(cell)) in words))
        ]
        mark = decimal or self._decimal_mark(name, cells, distinct)
        values = {cell: number(cell, mark) for cell in distinct}
        for cell, value in values.items():
            # Where spaces part the cells, they cannot part thousands too.
            if value is None or (self.delimiter == " " and not decimal and re.search(r"\d \d{3}", str(cell))):
                raise self.fault(name, cells.index(cell), _why_no_number(cell, mark, value))
        if mark == "," and any("," in str(cell) for cell in distinct):
            self.note(f"{name!r} has decimal commas")
        return np.array([values.get(cell, math.nan) for cell in cells])

    def _decimal_mark(self, name: Name, cells: list[Cell], distinct: list[Cell]) -> str:
        own = marks_shown(distinct)
        if len(own) > 1:
            rarer = min(".,", key=lambda mark: sum(marks_shown([cell]) == {mark} for cell in distinct))
            odd = next(cell for cell in distinct if marks_shown([cell]) == {rarer})
            why = "whose decimal mark is not that of the other rows: use one throughout"
            raise self.fault(name, cells.index(odd), why)
        if not (doubtful := list(filter(is_ambiguous, distinct))):
            return own.pop() if own else "."
        # A cell such as 1,234 takes the meaning that its column shows, or else its table, or the delimiter.
        signs = {"," if "," in str(cell) else "." for cell in doubtful}
        marks = own or marks_shown(cell for row in self.rows for cell in row)
        if not marks and self.delimiter != ";":
            marks = {"."}
        elif not marks and not any(re.fullmatch(r"-?\d{3}", str(cell)) for cell in distinct):
            marks = signs  # Beside 987, though, 1.234 is as likely to be a thousand and more.
        if len(marks) == 1:
            (mark,) = marks
            if signs == {mark} or any(has_thousands(cell, mark) for cell in distinct):
                return mark
            if own == {"."} and self.delimiter != ";":
                return mark
        odd = next((cell for cell in doubtful if not marks & set(str(cell))), doubtful[0])
        fault = self.fault(name, cells.index(odd), "whose mark may part decimals or thousands")
        raise Ambiguous(str(fault), "decimal", either(".,"))


def _why_no_number(cell: Cell, mark: str, value: float | None) -> str:
    if value is not None:
        return "which may be one number or two"
    if isinstance(cell, datetime):
        return "which the spreadsheet holds as a date and not as a number"
    if is_number(cell):
        return f"which is no number with the decimal mark {mark!r}"
    if str(cell).startswith("="):
        return "a formula that no spreadsheet has computed: open the file in one, recalculate it, and save it"
    if str(cell).startswith(("<", ">", "≤", "≥")):
        return "which is not a number: write the detection limit itself, and give the noise lower or upper"
    if "**" in str(cell):
        return "which Fortran writes for a number that overflows its width"
    return "which is not a number"
