"""Find the table that has some columns in a file."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ampc._support.text import folded, suggestion
from ampc.tables.cells import Name, has_names, positions
from ampc.tables.files import ZIP, lines_of, read_bytes
from ampc.tables.lines.kinds import is_comment, is_figure
from ampc.tables.lines.spaced import Unclear
from ampc.tables.numbers import is_number
from ampc.tables.sources import SheetSource, Source, Start, TextSource
from ampc.tables.table import Table
from ampc.tables.workbook import sheets_of


class NoColumn(ValueError):
    """The file has no header with the column `name`."""

    def __init__(self, message: str, name: Name) -> None:
        super().__init__(message)
        self.name = name


def read_table(path: Path, names: Sequence[Name], sheet: Name | None = None, *, log: bool = False) -> Table:
    """The table that has these columns, each given by its name or by its place from 1.

    Args:
        path: A text file or an .xlsx workbook.
        names: The columns that are needed.
        sheet: The name or place of a sheet. By default, the only one with those columns.
        log: Whether a program wrote the file, so that its messages may stand among the rows.
    """
    raw = read_bytes(path)
    if raw.startswith(ZIP):
        sources: dict[str, Source] = {
            name: SheetSource(name, rows, names) for name, rows in sheets_of(raw, sheet).items()
        }
    elif sheet is None:
        sources = {"": TextSource(lines_of(raw), names)}
    else:
        raise ValueError(f"it is text and has no sheet {sheet!r}: leave sheet out")
    words = [name for name in names if isinstance(name, str)]
    found = {name: _header(each, words) if words else each.first_row() for name, each in sources.items()}
    starts = {name: start for name, start in found.items() if start}
    if len(starts) > 1:
        raise ValueError(f"the sheets {[*starts]} all have the column {names[0]!r}: choose one with sheet =")
    if not starts and words:
        raise _no_header([*sources.values()], words)
    if not starts:
        raise NoColumn(f"it has no numbers in column {names[0]}", names[0])
    return next(iter(starts.values())).table(log)


def _header(source: Source, words: list[str]) -> Start | None:
    """The last line to name all the columns before a number comes in the first. Earlier ones are titles."""
    start, figures = None, iter([False])
    doubts: dict[str, ValueError] = {}  # by the folded text of lines that do not fit the rows under them
    for index in range(len(source)):
        if start is not None and index >= start.index and next(figures, False):
            break
        try:
            found = source.header_at(index)
            if found and has_names(found.header, words) and not (start and found.header == start.header):
                start, figures = found, _have_figures(found, words[0])
        except Unclear as error:
            doubts.setdefault(folded(error.line), ValueError(f"the header on line {index + 1} {error}"))
    # A later page must not pass for the whole table.
    doubt = doubts.get(folded("".join(start.header))) if start else next(iter(doubts.values()), None)
    if doubt is not None:
        raise doubt
    return start


def _have_figures(start: Start, word: str) -> Iterator[bool]:
    """For each line under a header, whether it has a number or a date in this column."""
    place = positions(start.header, word)[0]
    for _, cells in start.below():
        yield not is_comment(cells) and any(map(is_figure, cells[place : place + 1]))


def _no_header(sources: Sequence[Source], words: list[str]) -> NoColumn:
    """Name the column that is absent from the line that comes nearest to being the header."""
    rows = ([name for name in row if name] for source in sources for row in source.possible_headers())
    headers = [row for row in rows if row and not any(map(is_number, row))]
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
