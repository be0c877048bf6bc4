"""Find the table that has some columns in a file: its header, and what parts its cells."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from attrs import frozen

from ampc._support.text import folded, suggestion
from ampc.tables import spaced
from ampc.tables.body import COMMENT, Body, Line, is_comment, is_figure
from ampc.tables.cells import Cell, Name, positions, shown
from ampc.tables.files import ZIP, lines_of, read_bytes
from ampc.tables.numbers import is_missing, is_number
from ampc.tables.spaced import Unclear, has_names
from ampc.tables.table import Table
from ampc.tables.workbook import Sheet, sheets_of

# A semicolon comes before a comma, which may mark decimals beside it.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
# So many rows show what a table is like.
_FIRST_ROWS = 200
# A header's cell in quotes may run over several lines. Only so far down is that looked for.
_TITLE_LINES = 30


class NoColumn(ValueError):
    """The file has no header with the column `name`."""

    def __init__(self, message: str, name: Name) -> None:
        super().__init__(message)
        self.name = name


@frozen(eq=False)
class _Start:
    """A possible header. `below` gives the lines under it, of which the first has the index `index`."""

    header: Sequence[str]
    delimiter: str
    index: int
    below: Callable[[], Iterator[Line]]
    how: str

    def table(self, log: bool) -> Table:
        return Body(self.header, self.delimiter, log, notes=[self.how]).table(self.below())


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
        sources: list[_Text | _Sheet] = [_Sheet(*each, names) for each in sheets_of(raw, sheet).items()]
    elif sheet is None:
        sources = [_Text(lines_of(raw), names)]
    else:
        raise ValueError(f"it is text and has no sheet {sheet!r}: leave sheet out")
    words = [name for name in names if isinstance(name, str)]
    starts = {
        each: start for each in sources if (start := _header(each, words) if words else each.first_row())
    }
    if not starts:
        raise (
            _no_header(sources, words)
            if words
            else NoColumn(f"it has no numbers in column {names[0]}", names[0])
        )
    if len(starts) > 1:
        sheets = [each.name for each in starts if isinstance(each, _Sheet)]
        raise ValueError(f"the sheets {sheets} all have the column {names[0]!r}: choose one with sheet =")
    return next(iter(starts.values())).table(log)


def _header(source: "_Text | _Sheet", words: list[str]) -> _Start | None:
    """The last line to name all the columns before a number comes in the first. Earlier ones are titles."""
    start, doubt, rows = None, None, iter(())
    line, cells = 0, ()
    for index in range(len(source)):
        if start is not None and index >= start.index:
            while line <= index:
                line, cells = next(rows, (len(source) + 1, ()))
            place = positions(start.header, words[0])[0]
            if line == index + 1 and not is_comment(cells) and any(map(is_figure, cells[place : place + 1])):
                break
            if index > start.index + _FIRST_ROWS and len(cells) == len(start.header):
                break  # a column of labels
        try:
            if (found := source.header_at(index)) and has_names(found.header, words):
                start, rows, line = found, found.below(), 0
        except Unclear as error:
            doubt = doubt or ValueError(f"the header on line {index + 1} {error}")
    if start is None and doubt is not None:
        raise doubt
    return start


@frozen(eq=False)
class _Sheet:
    name: str
    rows: Sheet
    wanted: Sequence[Name]

    def __len__(self) -> int:
        return len(self.rows)

    def header_at(self, index: int) -> _Start:
        return self._start(
            [shown(cell) for cell in self.rows[index]], index + 1, f"the header is row {index + 1}"
        )

    def first_row(self) -> _Start | None:
        index = next((n for n, cells in enumerate(self.rows) if _starts_rows(cells, self.wanted)), None)
        return (
            None if index is None else self._start(_numbered(self.rows[index]), index, "there is no header")
        )

    def possible_headers(self) -> Iterator[Sequence[str]]:
        return ([shown(cell) for cell in row] for row in self.rows[:_FIRST_ROWS])

    def _start(self, header: list[str], index: int, how: str) -> _Start:
        return _Start(
            header,
            "",
            index,
            lambda: enumerate(self.rows[index:], index + 1),
            f"in the sheet {self.name!r}, {how}",
        )


@frozen(eq=False)
class _Text:
    lines: list[str]
    wanted: Sequence[Name]

    def __len__(self) -> int:
        return len(self.lines)

    def header_at(self, index: int) -> _Start | None:
        """This line as a header. A delimiter in it says more than spaces do, which may lie inside its names."""
        line = self.lines[index]
        word = next(name for name in self.wanted if isinstance(name, str))
        if folded(word) not in folded(line) and not (index < _TITLE_LINES and line.count('"') % 2):
            return None
        for delimiter in (each for each in _DELIMITERS if each in line):
            if start := self._delimited_start(index, delimiter):
                return start
        return self._spaced_start(index)

    def first_row(self) -> _Start | None:
        """With no name to look for, a table starts at the first number in the wanted columns."""
        for index, line in enumerate(self.lines):
            splits = {each: _quoted_split(line, each) for each in _DELIMITERS if each in line} | {
                " ": spaced.words(line)
            }
            fitting = [each for each, cells in splits.items() if _starts_rows(cells, self.wanted)]
            if (
                fitting[:1] == [","]
                and fitting[1:]
                and not any(re.search(r"\d\.\d", each) for each in self.lines)
            ):
                raise ValueError(
                    "its commas may part columns or mark decimals: give it a header, and name the column"
                )
            if fitting and not self._is_title(index, fitting[0], splits[fitting[0]]):
                delimiter = fitting[0]
                how = f"there is no header; {_DELIMITERS.get(delimiter, 'spaces')} part the cells"
                return _Start(
                    _numbered(splits[delimiter]), delimiter, index, lambda: self._split(index, delimiter), how
                )  # noqa: B023
        return None

    def possible_headers(self) -> Iterator[Sequence[str]]:
        for index, line in enumerate(self.lines[:_FIRST_ROWS]):
            yield from (_uncommented(_quoted_split(line, each)) for each in _DELIMITERS if each in line)
            with suppress(Unclear):
                if start := self._spaced_start(index, any_names=True):
                    yield start.header
            yield _uncommented(spaced.words(line))

    def _is_title(self, index: int, delimiter: str, cells: list[str]) -> bool:
        """Whether a line with a number, such as "Run 3 of 5", is unlike the lines below it."""
        below = [
            each for _, each in islice(self._split(index + 1, delimiter), 5) if each and not is_comment(each)
        ]
        below = [each for each in below if any(map(is_figure, each))][:2]
        if all(is_figure(cell) or is_missing(cell) for cell in cells) or not below:
            return False
        outlines = [[is_figure(cell) or is_missing(cell) for cell in each] for each in (cells, *below)]
        return outlines[0] != outlines[1] == outlines[-1] and _starts_rows(below[0], self.wanted)

    def _delimited_start(self, index: int, delimiter: str) -> _Start | None:
        try:
            _, cells = next(below := self._split(index, delimiter))
        except ValueError:  # a title with a stray quote
            return None
        header = _uncommented([*map(shown, cells)])
        if not has_names(header, self.wanted):
            return None
        first = next(below, (len(self.lines) + 1, ()))[0] - 1
        lines = self._first_rows(first, lambda line: _quoted_split(line, delimiter))
        rows = [_quoted_split(line, delimiter) for line in lines]
        if delimiter == "\t" and "" in header[1:-1] and rows and all(len(row) < len(header) for row in rows):
            return None  # Its tabs line the columns up, as spaces would.
        # R writes no heading over the rows' names. Between commas, the extra cell may be a number's decimals.
        named = all(line.startswith('"') for line in (self.lines[index], *lines)) and any(
            row[-1] for row in rows
        )
        if named and all(
            len(row) == len(header) + 1 and (delimiter != "," or row[0].isdecimal()) for row in rows
        ):
            header = ["", *header]
        how = f"the header is line {index + 1:,}; {_DELIMITERS[delimiter]} part the cells"
        return _Start(header, delimiter, first, lambda: self._split(first, delimiter), how)

    def _spaced_start(self, index: int, any_names: bool = False) -> _Start | None:
        line = self.lines[index]
        if mark := COMMENT.match(line.lstrip()):  # as `numpy.savetxt` writes a header
            line = line.replace(mark[0], " " * len(mark[0]), 1)
        whole = _quoted_split(line.strip(), "\t")
        alone = len(whole) == 1 and has_names(whole, self.wanted) and '" "' not in line
        if not line.strip() or not (alone or spaced.may_name(line, () if any_names else self.wanted)):
            return None
        rows = self._first_rows(index + 1, spaced.words)
        if alone and not (rows and all(re.match(r'"[^"]*" +\S', row) for row in rows)):
            how = f"the header is line {index + 1:,}; there is one column"
            return _Start(whole, " ", index + 1, lambda: self._split(index + 1, "\t"), how)
        if not rows or (any(map(is_number, spaced.words(line)[:1])) and not any(map(str.isalpha, line))):
            layout = spaced.Layout(spaced.words(line), spaced.words)
        else:
            layout = spaced.layout_of(line, not mark and line[:1].isspace(), rows, self.wanted)

        def below() -> Iterator[Line]:
            for number in range(index + 1, len(self.lines)):
                text = self.lines[number]
                yield number + 1, text.split() if text[:1] == "#" or not text.strip() else layout.split(text)

        return _Start(layout.header, " ", index + 1, below, f"the header is line {index + 1:,}; {layout.how}")

    def _first_rows(self, index: int, split: Callable[[str], list[str]]) -> list[str]:
        """The first run of lines with numbers, if one comes soon."""
        rows: list[str] = []
        for number in range(index, min(index + _FIRST_ROWS, len(self.lines))):
            cells = split(line := self.lines[number])
            if any(
                is_number(cell) or (cell[:1].isdigit() and is_figure(cell)) for cell in cells
            ) and not is_comment(cells):
                rows.append(line)
            elif (rows and not is_comment(cells) and not all(map(is_missing, cells))) or (
                not rows and number > index + 10
            ):
                break
        return rows

    def _split(self, index: int, delimiter: str) -> Iterator[Line]:
        """The cells of the lines from this one on."""
        lines = enumerate(map(self.lines.__getitem__, range(index, len(self.lines))), index + 1)
        for number, line in lines:
            if delimiter == " ":
                yield number, spaced.words(line)
            elif '"' not in line or (line.startswith("#") and is_comment([line])):
                yield number, [cell.strip() for cell in line.split(delimiter)] if line.strip() else []
            else:
                yield number, _quoted_cells(number, line, lines, delimiter)


def _quoted_cells(number: int, line: str, more: Iterator[tuple[int, str]], delimiter: str) -> list[str]:
    """The cells of a line with quotes, which takes `more` lines if one of them runs on."""
    taken = [line]

    def lines() -> Iterator[str]:
        yield line + "\n"
        for _, each in more:
            taken.append(each)
            yield each + "\n"

    with suppress(csv.Error):
        cells = next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))
        # After a ditto mark, the lines inside the quotes are rows.
        if not any(
            each.count(delimiter) >= max(1, len(cells) - 1) for cell in cells for each in cell.split("\n")[1:]
        ):
            return [cell.strip() for cell in cells]
    raise ValueError(f"line {number} opens a quote that is never closed, or is no text")


def _quoted_split(line: str, delimiter: str) -> list[str]:
    try:
        return (
            _quoted_cells(0, line, iter(()), delimiter)
            if '"' in line
            else [*map(str.strip, line.split(delimiter))]
        )
    except ValueError:
        return [line]


def _uncommented(header: list[str]) -> list[str]:
    if header and (mark := COMMENT.match(header[0])):
        return [header[0][mark.end() :], *header[1:]]
    return header


def _numbered(cells: Sequence[Cell]) -> list[str]:
    return [f"column {number}" for number in range(1, len(cells) + 1)]


def _starts_rows(cells: Sequence[Cell], numbers: Sequence[Name]) -> bool:
    if len(cells) < max(map(int, numbers)) or is_comment(cells):
        return False
    cell = cells[int(numbers[0]) - 1]
    overflows = "**" in str(cell) and all(map(is_figure, cells)) and any(map(is_number, cells))
    return is_number(cell) or overflows or (is_missing(cell) and bool(re.search(r"\w", str(cell))))


def _no_header(sources: Sequence[_Text | _Sheet], words: list[str]) -> NoColumn:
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
