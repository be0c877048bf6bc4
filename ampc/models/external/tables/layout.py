"""Where the table lies in a file: under which title, with which delimiter, and above which notes."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from ampc.models.external.tables.dates import is_date
from ampc.models.external.tables.grids import SPACES, Grid, Row, Sheet, TextGrid, grids_of, read_bytes
from ampc.models.external.tables.numbers import Cell, is_missing, is_number
from ampc.models.external.tables.table import Table, positions, shown
from ampc.models.external.text import folded, suggestion

Name = str | int

# So many rows show what a table is like.
_FIRST_ROWS = 300
_COMMENT = re.compile(r"(?:#(?![A-Z/0]{3})|//|[%!])\s*")  # but not Excel's #N/A, #DIV/0! and the like
_RULE = re.compile(r"[-=+_*:| ]*")
_UNITS = re.compile(r"[\[(].*[\])]|")


class _Start(NamedTuple):
    grid: Grid
    line: int  # the last one above the table's rows
    header: list[str]


class NoColumn(ValueError):
    """The file has no header with the column `name`."""

    def __init__(self, message: str, name: Name) -> None:
        super().__init__(message)
        self.name = name


def read_table(
    path: Path, names: Sequence[Name], sheet: str | int | None = None, *, log: bool = False
) -> Table:
    """The table that has these columns, each given by its name or by its place from 1.

    Args:
        path: A text file or an .xlsx workbook.
        names: The columns that are needed.
        sheet: The name or place of a sheet. By default, the only one with those columns.
        log: Whether a program wrote the file, so that its messages may stand among the rows.
    """
    grids = grids_of(read_bytes(path), sheet)
    words = [name for name in names if isinstance(name, str)]
    starts = _headers(grids, words) if words else _first_rows(grids, [int(name) for name in names])
    if not starts:
        raise (
            _no_header(grids, words)
            if words
            else NoColumn(f"it has no numbers in column {names[0]}", names[0])
        )
    if len(sheets := [each.grid.name for each in starts if isinstance(each.grid, Sheet)]) > 1:
        raise ValueError(f"the sheets {sheets} all have the column {names[0]!r}: choose one with sheet =")
    # A delimiter that occurs in a header says more than spaces do, which may lie inside its names.
    start = max(starts, key=lambda each: (_breadth(each.header) > 1, each.grid.delimiter != SPACES))
    try:
        return Table(tuple(start.header), _body(start, log), start.grid.delimiter)
    except ValueError:
        # Names or dates with single spaces in them may still be set apart by wider gaps.
        if start.grid.delimiter != SPACES or start is starts[-1]:
            raise
        return Table(tuple(starts[-1].header), _body(starts[-1], log), SPACES)


def _breadth(cells: Sequence[Cell]) -> int:
    return len(cells) - cells.count("")


def _as_header(row: Row, grid: Grid) -> list[str]:
    names = [shown(cell) for cell in row.cells]
    if names and (mark := _COMMENT.match(names[0])) and not isinstance(grid, Sheet):
        names[0] = names[0][mark.end() :]  # as `numpy.savetxt` writes a header
        if grid.delimiter == SPACES and not names[0]:
            del names[0]
    return names


def _headers(grids: list[Grid], words: list[str]) -> list[_Start]:
    """In each grid, the last row to name all the columns before a number comes. Earlier ones are titles."""
    wanted, starts = {folded(word) for word in words}, []
    for grid in grids:
        start, place = None, 0
        for row in islice(grid.rows(), _last_mention(grid, words[0])):
            header = _as_header(row, grid)
            if grid.delimiter == SPACES and _is_prose(header):
                continue
            if wanted <= set(map(folded, header)):
                start, place = _Start(grid, row.line, header), positions(header, words[0])[0]
            elif start is not None and any(map(is_number, row.cells[place : place + 1])):
                break
        if start is not None:
            starts.append(start)
    return starts


def _last_mention(grid: Grid, word: str) -> int | None:
    """A line after which no header can come, which spares the search of a long table for each delimiter."""
    if not isinstance(grid, TextGrid):
        return None
    text = grid.text.casefold().replace(" ", "").replace("_", "")
    if (place := text.rfind(folded(word))) < 0:
        return None
    return text.count("\n", 0, place) + text.count("\r", 0, place) + _FIRST_ROWS


def _is_prose(words: list[str]) -> bool:
    return any(word.endswith(("=", ":", ",", ";")) for word in words)


def _first_rows(grids: list[Grid], places: list[int]) -> list[_Start]:
    """With no name to look for, a table starts at the first number in the wanted columns."""
    starts = []
    for grid in grids:
        for line, cells in grid.rows():
            if len(cells) >= max(places) and not _is_comment(cells):
                cell = cells[places[0] - 1]
                if is_number(cell) or (cell != "" and is_missing(cell) and not _RULE.fullmatch(str(cell))):
                    starts.append(_Start(grid, line - 1, [f"column {n}" for n in range(1, len(cells) + 1)]))
                    break
    delimiters = {each.grid.delimiter for each in starts}
    if "," in delimiters and len(delimiters) > 1 and not delimiters & {";"} and _has_inner_commas(starts):
        raise ValueError(
            "its commas may part columns or mark decimals: give it a header, and name the column"
        )
    return starts


def _has_inner_commas(starts: list[_Start]) -> bool:
    text = next(each.grid.text for each in starts if isinstance(each.grid, TextGrid))
    return bool(re.search(r"\d,\d", text)) and not re.search(r"\d\.\d", text)


def _no_header(grids: list[Grid], words: list[str]) -> NoColumn:
    """Name the column that is absent from the row that comes nearest to being the header."""
    rows = [_as_header(row, grid) for grid in grids for row in islice(grid.rows(), _FIRST_ROWS)]
    headers = [
        [name for name in row if name] for row in rows if _breadth(row) and not any(map(is_number, row))
    ]
    if not headers:
        return NoColumn(
            f"it has no header with the column {words[0]!r}: add one, or give its number", words[0]
        )

    def nearness(header: list[str]) -> tuple[int, int, bool]:
        found = sum(bool(positions(header, word)) for word in words)
        return found, sum(bool(suggestion(word, header)) for word in words), len(header) > 1

    header = max(headers, key=nearness)
    absent = next((word for word in words if not positions(header, word)), words[0])
    return NoColumn(f"it has no column {absent!r} in {header!s:.300}{suggestion(absent, header)}", absent)


def _is_comment(cells: list[Cell]) -> bool:
    # A label such as #3 starts a row, not a comment.
    first = str(cells[0])
    return bool(_COMMENT.match(first)) and not (re.fullmatch(r"#\d+", first) and len(cells) > 1)


def _is_text(cell: Cell) -> bool:
    return not (is_number(cell) or is_missing(cell) or is_date(cell))


def _body(start: _Start, log: bool) -> list[Row]:
    header, delimiter = start.header, start.grid.delimiter
    rows = [row for row in start.grid.rows() if row.line > start.line and _is_row(row, start)]
    if log:
        rows = rows[: next((n for n, pair in enumerate(pairwise(rows)) if n and _starts_table(*pair)), None)]
    if delimiter == SPACES:  # A wide number may leave a narrower gap than the header has.
        rows = [_split_finer(row) if len(row.cells) < len(header) else row for row in rows]
    # Under a first column of numbers or dates, a row that starts with a word is no observation.
    firsts = [cells[0] for _, cells in rows[:_FIRST_ROWS] if len(cells) >= _filled(header)]
    labelled = 2 * sum(map(_is_text, firsts)) > len(firsts)

    def is_note(row: Row) -> bool:
        first = row.cells[0]
        if not (isinstance(first, str) and re.match(r"[^\W\d]|\*+ ?\w|\(", first) and _is_text(first)):
            return False
        if len(header) == 1:
            return bool(re.search(r"[=:]|\w \w+ \w" if not log else r"[=:]|\w \w", first))
        if labelled:
            return len(row.cells) != len(header) and (log or len(row.cells) == 1)
        return log or not any(map(is_number, row.cells))

    if rows and _is_units(rows[0].cells, labelled):
        del rows[0]
    while rows and is_note(rows[-1]):
        del rows[-1]
    rows = [row for row in rows if not (log and is_note(row))]
    if not rows:
        raise ValueError("it has no rows under its header")
    for line, cells in rows:
        if len(cells) > len(header) and _filled(cells) > _filled(header) and delimiter:
            hint = ": is a number with a decimal comma left without quotes?" if delimiter == "," else ""
            raise ValueError(f"line {line} has {len(cells)} cells under a header of {len(header)}{hint}")
        # Spreadsheets may leave out empty cells at a row's end. Between spaces, any cell may be the one.
        if len(cells) < _filled(header) and (log or delimiter == SPACES) and delimiter:
            raise ValueError(f"line {line} has {len(cells)} cells under the header {header!s:.200}")
    return rows


def _starts_table(row: Row, below: Row) -> bool:
    cells = row.cells
    if len(cells) != len(below.cells) or not all(
        str(cell)[:1].isalpha() and _is_text(cell) for cell in cells
    ):
        return False
    return not _is_prose([shown(cell) for cell in cells]) and len(cells) > 1 and is_number(below.cells[-1])


def _split_finer(row: Row) -> Row:
    return Row(row.line, [*" ".join(map(str, row.cells)).split()])


def _filled(cells: Sequence[Cell]) -> int:
    return max((place for place, cell in enumerate(cells, 1) if cell != ""), default=0)


def _is_row(row: Row, start: _Start) -> bool:
    cells = row.cells
    if not _breadth(cells):
        # In a table of one column, "" is how a missing value differs from an empty line.
        return cells == [""] and len(start.header) == 1 and _is_quoted_empty(start.grid, row.line)
    if not isinstance(cells[0], str) or cells[0][:1].isdigit():
        return True
    text = "".join(map(str, cells))
    if _is_comment(cells) or (
        _RULE.fullmatch(text) and re.search(r"[-=_]{4}|={2}", text) and "*" not in text
    ):
        return False
    return list(map(folded, _as_header(row, start.grid))) != list(map(folded, start.header))  # a new page


def _is_quoted_empty(grid: Grid, line: int) -> bool:
    return isinstance(grid, TextGrid) and line in grid.quoted_empty_lines


def _is_units(cells: list[Cell], labelled: bool) -> bool:
    if all(isinstance(cell, str) and _UNITS.fullmatch(cell) for cell in cells) and _breadth(cells):
        return not any(is_number(str(cell)[1:-1]) for cell in cells)
    if cells[0] == "" and set(cells) == {"", "-"}:  # the unit of a pure number
        return True
    wordy = all(isinstance(cell, str) and (is_missing(cell) or not cell[0].isdigit()) for cell in cells)
    return wordy and not labelled and len(cells) > 1 and _is_text(cells[0]) and not any(map(is_number, cells))
