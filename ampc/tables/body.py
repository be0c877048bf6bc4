"""Which of the lines under a header are the table's rows, and where the table ends.

A line is left out only if it is plainly no row. A spoilt row is kept or refused, since a reader that
dropped it would interpolate over the gap.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from functools import cached_property
from itertools import chain, islice, takewhile

from attrs import Factory, define

from ampc._support.text import folded
from ampc._support.words import counted
from ampc.tables.cells import Cell, Overflow, shown
from ampc.tables.dates import is_date
from ampc.tables.numbers import NAN, is_missing, is_number, number
from ampc.tables.table import Table

# A line's number, and its cells.
Line = tuple[int, Sequence[Cell]]

# Excel's #N/A, #DIV/0! and ##### are cells, as is a label such as #3.
COMMENT = re.compile(r"(?:#(?![A-Z/0]{3})|//|[%!])\s*")
_CELL_WITH_MARK = re.compile(r"#\d+|#{3,}")
_RULE = re.compile(r"[-=+_:| ]*(?:[-_]{4}|==)[-=+_:| ]*")
_BRACKETS = re.compile(r"[\[(](.*)[\])]")
_WIDTH = re.compile(r"\d+[sdn]", re.I)  # as under the header of the USGS's RDB files
_NO_WORDS = re.compile(rf"{NAN}|1\.#inf\w*|inf(?:inity)?", re.I)
# So many lines show which columns hold numbers.
_FIRST_LINES = 30


class Kind(Enum):
    BLANK = auto()
    ASIDE = auto()  # a comment or a rule
    HEADER = auto()  # again, as on a new page
    ROW = auto()
    ODD_ROW = auto()  # with too few or too many cells, or with a word in place of a number
    TEXT = auto()


def is_comment(cells: Sequence[Cell]) -> bool:
    first = cells[0] if cells else ""
    if not (isinstance(first, str) and COMMENT.match(first)):
        return False
    return not (_CELL_WITH_MARK.fullmatch(first) and any(map(is_figure, cells[1:])))


def is_figure(cell: Cell) -> bool:
    """Whether it is a number or a date, or what is left of one, such as 1.5***** or nan(ind)."""
    if not isinstance(cell, str) or is_number(cell):
        return True
    return bool(re.search(r"\d|\*|nan|###", cell, re.I)) and (not _has_word(cell) or is_date(cell))


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or is_missing(cell) or is_date(cell)


def _has_word(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(re.search(r"^[^\W\d]|[^\W\d]{2}", _NO_WORDS.sub("0", cell)))


def _filled(cells: Sequence[Cell]) -> int:
    return max((place for place, cell in enumerate(cells, 1) if cell != ""), default=0)


@define(slots=False)
class Body:
    """Gathers a table's rows.

    Attributes:
        log: Whether a program wrote the file, so that its messages may stand among the rows.
        figures: The indices of the columns of numbers or dates.
    """

    header: Sequence[str]
    delimiter: str
    log: bool
    figures: list[int] = Factory(list)
    rows: list[Sequence[Cell]] = Factory(list)
    lines: list[int] = Factory(list)
    notes: list[str] = Factory(list)

    def table(self, lines: Iterable[Line]) -> Table:
        lines = iter(lines)
        first = list(islice((each for each in lines if each[1]), _FIRST_LINES))
        self._find_figures([cells for _, cells in first])
        self._gather(chain(self._without_units(first), lines))
        if not self.rows:
            raise ValueError("it has no rows under its header")
        return Table(tuple(self.header), self.rows, self.lines, self.delimiter, self.notes)

    def _find_figures(self, first: list[Sequence[Cell]]) -> None:
        rows = [
            cells
            for cells in first
            if self._fits(cells) and not is_comment(cells) and any(map(is_figure, cells))
        ]
        for place in range(len(self.header)):
            cells = [row[place] for row in rows[:5] if place < len(row) and not is_missing(row[place])]
            if cells and 2 * sum(_is_value(cell) or "**" in str(cell) for cell in cells) >= len(cells):
                self.figures.append(place)

    def _without_units(self, first: list[Line]) -> Iterator[Line]:
        for place, (line, cells) in enumerate(first):
            if self._is_units(cells):
                self.notes.append(f"{self._unit} {line} is skipped, as units or the like")
            elif self._kind(cells) not in (Kind.BLANK, Kind.ASIDE):
                return iter(first[place:])
        return iter(())

    def _is_units(self, cells: Sequence[Cell]) -> bool:
        texts = [cell for cell in cells if isinstance(cell, str) and cell]
        if (
            not texts
            or len(texts) < len(cells) - cells.count("")
            or is_comment(cells)
            or _RULE.fullmatch("".join(texts))
        ):
            return False
        inner = [found[1] for text in texts if (found := _BRACKETS.fullmatch(text))]
        if len(inner) == len(texts):
            return any(each == "1" or not is_number(each) for each in inner)
        if all(map(_WIDTH.fullmatch, texts)):
            return len(texts) == len(self.header)
        if len(self.header) == 1 or any(is_figure(text) or text[0] in "<>≤≥=" for text in texts):
            return False
        # A label beside a word such as "dry" starts a row.
        unlabelled = self.figures[:1] == [0] or cells[0] in ("", "-") or bool(_BRACKETS.fullmatch(texts[0]))
        return (unlabelled or len(cells) != len(self.header)) and (
            set(texts) == {"-"} or not all(map(is_missing, texts))
        )

    def _gather(self, lines: Iterator[Line]) -> None:
        width, anchor = len(self.header), self._anchor
        since: list[tuple[Kind, Line]] = []  # what came after the last row
        resumed, outside, messages = -1, False, 0
        for line, cells in lines:
            # Nearly every line is a row that follows a row.
            if (
                not since
                and len(cells) == width > 0
                and str(cells[anchor])[:1].isdigit()
                and (not anchor or not is_comment(cells))
            ):
                self.rows.append(cells)
                self.lines.append(line)
                continue
            kind = self._kind(cells)
            if kind is Kind.HEADER:
                self._end(since)
                since, outside = [], False
            elif outside or (self.log and self._starts_another(since, cells)):
                outside = True
            elif kind is not Kind.ROW:
                since.append((kind, (line, cells)))
            else:
                texts = sum(kind is Kind.TEXT for kind, _ in since) if self.log else 0
                for kind, each in since:
                    if kind is Kind.ODD_ROW or (kind is Kind.TEXT and not self.log):
                        self._keep(*each)
                resumed, messages, since = len(self.rows) if texts else resumed, messages + texts, []
                self._keep(line, cells)
        self._end(since)
        if 0 < resumed == len(self.rows) - 1 and self._turns_back(self.rows[:-1], self.rows[-1]):
            del self.rows[-1], self.lines[-1]  # a lone line of numbers, among the messages under the table
        elif messages:
            self.notes.append(f"{counted(messages, 'line')} of text among the rows skipped")

    def _end(self, since: list[tuple[Kind, Line]]) -> None:
        """Of what follows the last row, keep what may be a spoilt row. The rest is no part of the table."""
        after = [(kind, each) for kind, each in since if kind is not Kind.ASIDE]
        if self.log and self.rows:
            kept = list(takewhile(lambda each: self._may_be_last(*each), after))
        else:
            ends = [place for place, (kind, _) in enumerate(after, 1) if kind is Kind.ODD_ROW]
            kept = after[: max(ends, default=0)]
        for kind, each in kept:
            if kind is Kind.ODD_ROW or (kind is Kind.TEXT and not self.log):
                self._keep(*each)
        if notes := [line for kind, (line, _) in after[len(kept) :] if kind is not Kind.BLANK]:
            self.notes.append(f"the text from {self._unit} {notes[0]:,} on is no part of the table")

    def _may_be_last(self, kind: Kind, line: Line) -> bool:
        """Whether a line right under a program's last whole row is a row, and no message or row of stars."""
        cells = line[1]
        if kind is not Kind.ODD_ROW or not any(map(is_figure, cells)):
            return False
        if len(self.header) > 1 and set("".join(map(shown, cells))) == {"*"}:
            return False
        return self._fits(cells) or not any(map(_has_word, cells[self._anchor :]))

    def _kind(self, cells: Sequence[Cell]) -> Kind:
        text = "".join(map(shown, cells))
        if not text:
            # In a table of one column, "" is how a missing value differs from an empty line.
            return Kind.ROW if len(cells) == len(self.header) == 1 and self.delimiter else Kind.BLANK
        if folded(text.lstrip("#")) == self._folded_header:
            return Kind.HEADER
        if is_comment(cells) or _RULE.fullmatch(text):
            return Kind.ASIDE
        fits = self._fits(cells) and not self._is_note(cells)
        if fits and all(_is_value(cells[place]) for place in self.figures if place < len(cells)):
            return Kind.ROW
        return Kind.ODD_ROW if self._is_like_a_row(cells, fits) else Kind.TEXT

    def _is_like_a_row(self, cells: Sequence[Cell], fits: bool) -> bool:
        anchor, first = self._anchor, shown(cells[0])
        if first.startswith("**") and any(map(_has_word, cells)):
            return False  # *** WARNING ***
        if anchor < len(cells) and is_figure(cells[anchor]):
            return fits or not anchor or not any(map(_has_word, cells[anchor:]))
        if anchor:
            return fits or bool(self.rows and first.startswith(f"{self.rows[-1][0]}*"))
        return fits and (len(self.header) == 1 or (not self.log and any(map(is_number, cells))))

    @property
    def _anchor(self) -> int:
        """The index of the first column of numbers or dates."""
        return self.figures[0] if self.figures else 0

    @cached_property
    def _folded_header(self) -> str:
        return folded("".join(self.header))

    def _is_note(self, cells: Sequence[Cell]) -> bool:
        """Whether it is a sentence in the first cell alone."""
        if _filled(cells) > 1 or not _has_word(cells[0]) or is_missing(cells[0]) or is_date(cells[0]):
            return False
        if len(self.header) == 1:
            return bool(re.search(r"[=:]|\w \w" if self.log else r"[=:]|\w \w+ \w", str(cells[0])))
        return len(cells) == 1 or self.figures[:1] == [0] or (not self.delimiter and " " in str(cells[0]))

    def _starts_another(self, since: list[tuple[Kind, Line]], cells: Sequence[Cell]) -> bool:
        """Whether this line of numbers stands under another table's header."""
        above = next((each for kind, (_, each) in reversed(since) if kind is not Kind.ASIDE), ())
        if not (self.rows and len(cells) == len(above) > 1 and is_number(cells[-1])):
            return False
        if not all(_has_word(cell) and not str(cell).endswith(("=", ":", ",", ";", ".")) for cell in above):
            return False
        # A warning may have as many words as the table has columns.
        shares = set(map(folded, map(shown, above))) & set(map(folded, self.header))
        return bool(shares) or len(since) > 1 or not self._fits(cells) or self._turns_back(self.rows, cells)

    def _turns_back(self, rows: list[Sequence[Cell]], cells: Sequence[Cell]) -> bool:
        """Whether this line breaks the order of the first column."""
        if len(rows) < 2 or self.figures[:1] != [0]:
            return False
        first, last, new = (number(each[0], ".") for each in (rows[0], rows[-1], cells))
        return (
            first is not None and last is not None and new is not None and (new - last) * (last - first) < 0
        )

    def _fits(self, cells: Sequence[Cell]) -> bool:
        # Spreadsheets may leave out empty cells at a row's end. Between spaces, any cell may be the one.
        if len(cells) < _filled(self.header):
            return not self.delimiter or not (self.log or self.delimiter == " ")
        return not self.delimiter or len(cells) <= len(self.header) or _filled(cells) <= _filled(self.header)

    def _keep(self, line: int, cells: Sequence[Cell]) -> None:
        if not self._fits(cells):
            text = " ".join(map(shown, cells))
            if "**" in text:
                raise Overflow(f"line {line} has {text[:80]!r}, in which a number overflows its width")
            if len(cells) < len(self.header):
                raise ValueError(
                    f"line {line} has {len(cells)} cells under the header {list(self.header)!s:.200}"
                )
            hint = ": is a number with a decimal comma left without quotes?" if self.delimiter == "," else ""
            raise ValueError(f"line {line} has {len(cells)} cells under a header of {len(self.header)}{hint}")
        self.rows.append([*cells, *[""] * (len(self.header) - len(cells))])
        self.lines.append(line)

    @property
    def _unit(self) -> str:
        return "line" if self.delimiter else "row"
