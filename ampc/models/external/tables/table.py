"""A table's columns, as numbers or as the times, dates or labels of its rows."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, time

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.models.external.tables import dates
from ampc.models.external.tables.grids import Row
from ampc.models.external.tables.numbers import (
    Cell,
    has_thousands,
    is_ambiguous,
    is_missing,
    is_number,
    marks_shown,
    number,
)
from ampc.models.external.text import folded, suggestion

# What tells one row from another. None stands for an empty cell.
Key = float | datetime | str | None


class Ambiguous(ValueError):
    """A cell has two readings. The setting `option` would choose between them."""

    def __init__(self, message: str, option: str, choices: Sequence[str]) -> None:
        super().__init__(message)
        self.option, self.choices = option, " or ".join(f'"{each}"' for each in choices)


def shown(cell: Key) -> str:
    """A cell as a spreadsheet would show it."""
    if isinstance(cell, datetime):
        return cell.date().isoformat() if cell.timetz() == time() else cell.isoformat(" ")
    return f"{cell:.15g}" if isinstance(cell, float) else cell or ""


def positions(names: Sequence[str], name: str) -> list[int]:
    """Where the name stands: as it is spelt if it does anywhere, and else in any case or spacing."""
    exact = [place for place, each in enumerate(names) if each == name]
    return exact or [place for place, each in enumerate(names) if folded(each) == folded(name)]


@frozen(eq=False)
class Table:
    header: tuple[str, ...]
    rows: list[Row]
    delimiter: str

    def cells(self, name: str | int) -> list[Cell]:
        """The column of this name, or at this place from 1."""
        places = positions(self.header, name) if isinstance(name, str) else [name - 1]
        if not places or places[0] >= len(self.header):
            raise ValueError(
                f"it has no column {name!r} in {list(self.header)}{suggestion(str(name), self.header)}"
            )
        if len(places) > 1:
            raise ValueError(f"it has {len(places)} columns named {name!r}: rename one, or give its number")
        return [cells[places[0]] if places[0] < len(cells) else "" for _, cells in self.rows]

    def numbers(self, name: str | int, decimal: str | None = None, missing: Sequence[Cell] = ()) -> Array:
        """The column's values, with NaN for the empty cells, those such as n/a, and those in `missing`."""
        words = {folded(each) for each in missing if isinstance(each, str)}
        cells = [
            "" if is_missing(cell) or (words and folded(shown(cell)) in words) else cell
            for cell in self.cells(name)
        ]
        mark = decimal or self._decimal_mark(name, cells)
        values = [math.nan if cell == "" else number(cell, mark) for cell in cells]
        if None in values:
            row = values.index(None)
            raise self.fault(name, row, _why_no_number(cells[row], mark))
        column = np.array(values, dtype=float)
        return np.where(
            np.isin(column, [each for each in missing if isinstance(each, float)]), np.nan, column
        )

    def keys(self, name: str | int, decimal: str | None = None, order: str | None = None) -> list[Key]:
        """The column as numbers if all of it is, as dates if most of it is, and else as labels."""
        filled = [cell for cell in self.cells(name) if not is_missing(cell)]
        if filled and all(map(is_number, filled)):
            return [None if math.isnan(value) else value for value in self.numbers(name, decimal).tolist()]
        if 2 * sum(map(dates.is_date, filled)) > len(filled):
            return [*self.dates(name, order)]
        return [shown(cell) or None for cell in self.cells(name)]

    def dates(self, name: str | int, order: str | None = None) -> list[datetime | None]:
        cells = self.cells(name)
        readings = [
            [dates.date(cell, each) for cell in cells] for each in ([order] if order else dates.ORDERS)
        ]
        faults = [
            [row for row, cell in enumerate(cells) if not (reading[row] or is_missing(cell))]
            for reading in readings
        ]
        if all(faults):
            row = min(faults, key=len)[0]
            beside = f" in the order {order}" if order else " in the order of the others"
            raise self.fault(name, row, f"which is no date{beside if dates.is_date(cells[row]) else ''}")
        first, *others = (reading for reading, fault in zip(readings, faults, strict=True) if not fault)
        for row, cell in enumerate(cells):
            # No country writes the month first with points.
            if others and others[0][row] != first[row] and "." not in str(cell)[:3]:
                why = f"an ambiguous date that may be {shown(first[row])} or {shown(others[0][row])}"
                raise Ambiguous(str(self.fault(name, row, why)), "dates", dates.ORDERS)
        return first

    def fault(self, name: str | int, row: int, why: str) -> ValueError:
        cell = shown(self.cells(name)[row])
        place = f"{'line' if self.delimiter else 'row'} {self.rows[row].line}"
        return ValueError(
            f"{place} has {repr(cell[:40]) if cell else 'nothing'} in the column {name!r}, {why}"
        )

    def _decimal_mark(self, name: str | int, cells: list[Cell]) -> str:
        own = marks_shown(cells)
        doubtful = [row for row, cell in enumerate(cells) if is_ambiguous(cell)]
        if len(own) > 1:
            rarer = min(".,", key=lambda mark: sum(marks_shown([cell]) == {mark} for cell in cells))
            row = next(row for row, cell in enumerate(cells) if marks_shown([cell]) == {rarer})
            raise self.fault(
                name, row, "whose decimal mark is not that of the other rows: use one throughout"
            )
        if not doubtful:
            return own.pop() if own else "."
        # A cell such as 1,234 takes the meaning that its column shows, or else its table, or the delimiter.
        signs = {"," if "," in str(cells[row]) else "." for row in doubtful}
        marks = own or marks_shown(cell for row in self.rows for cell in row.cells)
        if not marks and self.delimiter != ";":
            marks = {"."}
        elif not marks and not any(re.fullmatch(r"-?\d{3}", str(cell)) for cell in cells):
            marks = signs  # Beside 987, though, 1.234 is as likely to be a thousand and more.
        if len(marks) == 1:
            (mark,) = marks
            if signs == {mark} or any(has_thousands(cell, mark) for cell in cells):
                return mark
            if own == {"."} and self.delimiter != ";":
                return mark
        row = next((row for row in doubtful if not marks & set(str(cells[row]))), doubtful[0])
        raise Ambiguous(
            str(self.fault(name, row, "whose mark may part decimals or thousands")), "decimal", ".,"
        )


def _why_no_number(cell: Cell, mark: str) -> str:
    if isinstance(cell, datetime):
        return "which the spreadsheet holds as a date and not as a number"
    if is_number(cell):
        return f"which is no number with the decimal mark {mark!r}"
    if str(cell).startswith("="):
        return "a formula with no saved value: open the file in a spreadsheet, and save it as values"
    if str(cell).startswith(("<", ">", "≤", "≥")):
        return "which is not a number: write the detection limit itself, and give the noise lower or upper"
    return "which is not a number"
