"""Lines whose cells a delimiter parts."""

import csv
from collections.abc import Iterator
from contextlib import suppress

from ampc.tables.lines.body import Line
from ampc.tables.lines.kinds import is_comment

# A semicolon comes before a comma, which may mark decimals beside it.
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}


def split_lines(lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[Line]:
    """The cells of numbered lines. A cell in quotes may run over several."""
    for number, line in lines:
        if '"' not in line or (line.startswith("#") and is_comment([line])):
            yield number, [cell.strip() for cell in line.split(delimiter)] if line.strip() else []
        else:
            yield number, _quoted_cells(number, line, lines, delimiter)


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line alone. If a quote is left open, it is one cell."""
    try:
        return [str(cell) for cell in next(split_lines(iter([(0, line)]), delimiter))[1]]
    except ValueError:
        return [line]


def has_row_names(header: str, rows: list[str], delimiter: str) -> bool:
    """Whether R wrote this table, with no heading over the names of its rows."""
    width, split = len(split_line(header, delimiter)), [split_line(row, delimiter) for row in rows]
    return (
        all(line.startswith('"') for line in (header, *rows))
        and all(len(cells) == width + 1 for cells in split)
        and any(cells[-1] for cells in split)
        # Between commas, the extra cell may also be a number's decimals.
        and (delimiter != "," or all(cells[0].isdecimal() for cells in split))
    )


def _quoted_cells(number: int, line: str, more: Iterator[tuple[int, str]], delimiter: str) -> list[str]:
    def lines() -> Iterator[str]:
        yield line + "\n"
        for _, each in more:
            yield each + "\n"

    with suppress(csv.Error):
        cells = next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))
        # After a ditto mark, the lines inside the quotes are rows.
        inner = [each for cell in cells for each in cell.split("\n")[1:]]
        if not any(each.count(delimiter) >= max(1, len(cells) - 1) for each in inner):
            return [cell.strip() for cell in cells]
    raise ValueError(f"line {number} opens a quote that is never closed, or is no text")
