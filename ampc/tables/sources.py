"""A text or a sheet, in which any line may turn out to be a table's header."""

import operator
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

from attrs import frozen

from ampc._support.text import folded
from ampc.tables.cells import Cell, Name, Overflow, has_names, shown
from ampc.tables.lines import spaced
from ampc.tables.lines.body import Line, gather
from ampc.tables.lines.delimited import DELIMITERS, has_row_names, split_line, split_lines
from ampc.tables.lines.kinds import COMMENT, Shape, is_comment, is_figure
from ampc.tables.numbers import is_missing, is_number
from ampc.tables.table import Table
from ampc.tables.workbook import Sheet

SPACES = " "
# So many rows show what a table is like.
_FIRST_ROWS = 200
# Titles take no more lines than this, nor do the units and comments under a header.
_FEW_LINES = 30


@frozen(eq=False)
class Start:
    """A possible header. `below` gives the lines under it, of which the first has this `index`."""

    header: Sequence[str]
    delimiter: str
    index: int
    below: Callable[[], Iterator[Line]]
    how: str

    def table(self, log: bool) -> Table:
        return gather(self.below(), Shape(self.header, self.delimiter, log), self.how)


@frozen(eq=False)
class SheetSource:
    name: str
    rows: Sheet
    wanted: Sequence[Name]

    def __len__(self) -> int:
        return len(self.rows)

    def header_at(self, index: int) -> Start:
        return self._start([*map(shown, self.rows[index])], index + 1, f"the header is row {index + 1}")

    def first_row(self) -> Start | None:
        for index, cells in enumerate(self.rows):
            if _starts_rows(cells, self.wanted):
                return self._start(_numbered(cells), index, "there is no header")
        return None

    def possible_headers(self) -> Iterator[Sequence[str]]:
        return ([*map(shown, row)] for row in self.rows[:_FIRST_ROWS])

    def _start(self, header: list[str], index: int, how: str) -> Start:
        def below() -> Iterator[Line]:
            return ((place + 1, self.rows[place]) for place in range(index, len(self.rows)))

        return Start(header, "", index, below, f"in the sheet {self.name!r}, {how}")


@frozen(eq=False)
class TextSource:
    lines: list[str]
    wanted: Sequence[Name]

    def __len__(self) -> int:
        return len(self.lines)

    def header_at(self, index: int) -> Start | None:
        """This line as a header. A delimiter says more than spaces do, which may lie inside its names."""
        line, word = self.lines[index], next(name for name in self.wanted if isinstance(name, str))
        runs_on = index < _FEW_LINES and line.count('"') % 2
        if folded(word) not in folded(line) and not runs_on:
            return None
        starts = (self._delimited_start(index, each) for each in DELIMITERS if each in line)
        return (
            next(filter(None, starts), None)
            or self._column_start(index)
            or self._spaced_start(index, self.wanted)
        )

    def first_row(self) -> Start | None:
        """With no name to look for, a table starts at the first number in the wanted columns."""
        for index, line in enumerate(self.lines):
            splits = {each: split_line(line, each) for each in DELIMITERS if each in line}
            splits[SPACES] = spaced.words(line)
            fitting = [each for each, cells in splits.items() if _starts_rows(cells, self.wanted)]
            if not fitting and re.search(r"\d\*\*|\*\*[-\d]", line) and all(map(is_figure, splits[SPACES])):
                raise Overflow(f"line {index + 1} has {line[:80]!r}, in which a number overflows its width")
            if not fitting or self._is_title(index, delimiter := fitting[0], splits[fitting[0]]):
                continue
            if (
                delimiter == ","
                and fitting[1:]
                and not any(re.search(r"\d\.\d", each) for each in self.lines)
            ):
                raise ValueError(
                    "its commas may part columns or mark decimals: give it a header, and name the column"
                )
            how = f"there is no header; {DELIMITERS.get(delimiter, 'spaces')} part the cells"
            return Start(
                _numbered(splits[delimiter]), delimiter, index, partial(self._split, index, delimiter), how
            )
        return None

    def possible_headers(self) -> Iterator[Sequence[str]]:
        for index, line in enumerate(self.lines[:_FIRST_ROWS]):
            yield from (_uncommented(split_line(line, each)) for each in DELIMITERS if each in line)
            with suppress(spaced.Unclear):
                if not any(map(is_number, spaced.words(line))) and (start := self._spaced_start(index, ())):
                    yield start.header
            yield _uncommented(spaced.words(line))

    def _is_title(self, index: int, delimiter: str, cells: list[str]) -> bool:
        """Whether a line with a number, such as "Run 3 of 5", is unlike the two below it."""
        lines = (each for _, each in islice(self._split(index + 1, delimiter), _FEW_LINES))
        below = [*islice((each for each in lines if any(map(is_figure, each)) and not is_comment(each)), 2)]
        own, *others = ([is_figure(cell) or is_missing(cell) for cell in each] for each in (cells, *below))
        if all(own) or not below:
            return False
        return own != others[0] == others[-1] and _starts_rows(below[0], self.wanted)

    def _delimited_start(self, index: int, delimiter: str) -> Start | None:
        lines = self._split(index, delimiter)
        try:
            header = _uncommented([*map(shown, next(lines)[1])])
        except ValueError:  # a title with a stray quote
            return None
        if not has_names(header, self.wanted):
            return None
        first = next(lines, (len(self.lines) + 1, ()))[0] - 1
        rows = self._first_rows(first, partial(split_line, delimiter=delimiter))
        if (
            delimiter == "\t"
            and "" in header[1:-1]
            and 0 < max((row.count("\t") for row in rows), default=0) < len(header) - 1
        ):
            return None  # Its tabs line the columns up, as spaces would.
        if has_row_names(self.lines[index], rows, delimiter):
            header = ["", *header]
        how = f"the header is line {index + 1:,}; {DELIMITERS[delimiter]} part the cells"
        return Start(header, delimiter, first, partial(self._split, first, delimiter), how)

    def _column_start(self, index: int) -> Start | None:
        """A table of one column, whose cells are whole lines."""
        line = self.lines[index].strip()
        header = _uncommented(split_line(line, "\t"))
        if len(header) != 1 or not has_names(header, self.wanted) or '" "' in line:
            return None
        if has_row_names(line, self._first_rows(index + 1, spaced.words), SPACES):
            return None
        how = f"the header is line {index + 1:,}; there is one column"
        return Start(header, SPACES, index + 1, partial(self._split, index + 1, "\t"), how)

    def _spaced_start(self, index: int, wanted: Sequence[Name]) -> Start | None:
        line = self.lines[index]
        if mark := COMMENT.match(line.lstrip()):  # as `numpy.savetxt` writes a header
            line = line.replace(mark[0], " " * len(mark[0]), 1)
        if not spaced.may_name(line, wanted):
            return None
        rows = self._first_rows(index + 1, spaced.words)
        layout = spaced.layout_of(line, not mark and line[:1].isspace(), rows, wanted)

        def below() -> Iterator[Line]:
            for number, text in self._numbered_lines(index + 1):
                yield number, text.split() if text[:1] == "#" or not text.strip() else layout.split(text)

        return Start(
            layout.header, SPACES, index + 1, below, f"the header is line {index + 1:,}; {layout.how}"
        )

    def _first_rows(self, index: int, split: spaced.Split) -> list[str]:
        """The first run of lines with numbers or dates, if one comes soon. A sentence ends it."""
        rows: list[str] = []
        first = None
        for place, line in enumerate(self.lines[index : index + _FIRST_ROWS]):
            cells = split(line)
            if is_comment(cells) or all(map(is_missing, cells)):
                continue
            figures = [is_number(cell) or (cell[:1].isdigit() and is_figure(cell)) for cell in cells]
            signs = spaced.is_prose(line), not (figures[-1] or is_missing(cells[-1]))
            if any(figures) and not any(map(operator.gt, signs, first := first or signs)):
                rows.append(line)
            elif rows or place > _FEW_LINES:
                break
        return rows

    def _split(self, index: int, delimiter: str) -> Iterator[Line]:
        if delimiter == SPACES:
            return ((number, spaced.words(line)) for number, line in self._numbered_lines(index))
        return split_lines(self._numbered_lines(index), delimiter)

    def _numbered_lines(self, index: int) -> Iterator[tuple[int, str]]:
        return enumerate(map(self.lines.__getitem__, range(index, len(self.lines))), index + 1)


Source = TextSource | SheetSource


def _uncommented(header: list[str]) -> list[str]:
    if header and (mark := COMMENT.match(header[0])):
        return [header[0][mark.end() :], *header[1:]]
    return header


def _numbered(cells: Sequence[Cell]) -> list[str]:
    return [f"column {number}" for number in range(1, len(cells) + 1)]


def _starts_rows(cells: Sequence[Cell], numbers: Sequence[Name]) -> bool:
    """Whether the first of these columns has a number, or what stands for one."""
    if len(cells) < max(map(int, numbers)) or is_comment(cells):
        return False
    cell = cells[int(numbers[0]) - 1]
    overflows = "**" in str(cell) and all(map(is_figure, cells)) and any(map(is_number, cells))
    return is_number(cell) or overflows or (is_missing(cell) and bool(re.search(r"\w", str(cell))))
