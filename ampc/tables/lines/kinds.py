"""What one line under a header is: a row, a spoilt row, or something else."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from functools import cached_property
from itertools import dropwhile, takewhile
from typing import Self

from attrs import evolve, frozen

from ampc._support.text import folded
from ampc.tables.cells import Cell, shown
from ampc.tables.numbers import NAN, is_missing, is_number
from ampc.tables.times.dates import is_date

Cells = Sequence[Cell]

# Excel's #N/A, #DIV/0! and ##### are cells, as is a label such as #3.
COMMENT = re.compile(r"(?:#(?![A-Z/0]{3})|//|[%!])\s*")
_CELL_WITH_MARK = re.compile(r"#\d+|#{3,}")
_BRACKETS = re.compile(r"[\[(](.*)[\])]")
_WIDTH = re.compile(r"\d+[sdn]", re.I)  # as under the header of the USGS's RDB files
_SPELT_NUMBER = re.compile(rf"{NAN}|1\.#inf\w*|inf(?:inity)?", re.I)
# So many rows show which columns hold numbers.
_VOTERS = 5


class Kind(Enum):
    BLANK = auto()
    ASIDE = auto()  # a comment or a rule
    ROW = auto()
    ODD_ROW = auto()  # with too few or too many cells, or with a word in place of a number
    TEXT = auto()


def is_comment(cells: Cells) -> bool:
    first = cells[0] if cells else ""
    if not (isinstance(first, str) and COMMENT.match(first)):
        return False
    return not (_CELL_WITH_MARK.fullmatch(first) and any(map(is_figure, cells[1:])))


def is_figure(cell: Cell) -> bool:
    """Whether it is a number or a date, or what is left of one, such as 1.5***** or nan(ind)."""
    if not isinstance(cell, str) or is_number(cell):
        return True
    return bool(re.search(r"\d|\*|nan|###", cell, re.I)) and not is_word(cell)


def is_word(cell: Cell) -> bool:
    lettered = isinstance(cell, str) and re.search(r"^[^\W\d]|[^\W\d]{2}", _SPELT_NUMBER.sub("0", cell))
    return bool(lettered) and not _is_value(cell)


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or is_missing(cell) or is_date(cell)


def _is_rule(text: str) -> bool:
    return not text.strip("-=+_:| ") and any(run in text for run in ("----", "____", "=="))


def _filled(cells: Cells) -> int:
    return max((place for place, cell in enumerate(cells, 1) if cell != ""), default=0)


@frozen(slots=False)
class Shape:
    """What a table's rows are like.

    Attributes:
        delimiter: What parts the cells, or "" in a workbook.
        log: Whether a program wrote the file, so that its messages may stand among the rows.
        figures: The indices of the columns of numbers or dates.
    """

    header: Sequence[str]
    delimiter: str
    log: bool
    figures: tuple[int, ...] = ()

    def seeing(self, first: Sequence[Cells]) -> Self:
        """The same, with the figures that the first lines under the header show."""

        def is_row(cells: Cells) -> bool:
            return self.fits(cells) and any(is_number(cell) or is_date(cell) for cell in cells)

        lines = (cells for cells in first if _filled(cells) and not is_comment(cells))
        rows, figures = list(takewhile(is_row, dropwhile(lambda cells: not is_row(cells), lines))), []
        for place in range(len(self.header)):
            cells = [row[place] for row in rows[:_VOTERS] if place < len(row) and not is_missing(row[place])]
            votes = [_is_value(cell) or "**" in str(cell) for cell in cells]
            # The first row breaks a tie.
            if votes and 2 * sum(votes) + votes[0] > len(votes):
                figures.append(place)
        return evolve(self, figures=tuple(figures))

    @property
    def anchor(self) -> int:
        """The index of the first column of figures. Labels lie before it."""
        return self.figures[0] if self.figures else 0

    def fits(self, cells: Cells) -> bool:
        if not self.delimiter or len(cells) == len(self.header):
            return True
        # Spreadsheets may leave out empty cells at a row's end. Between spaces, any cell may be the one.
        if len(cells) < _filled(self.header):
            return not (self.log or self.delimiter == " ")
        return len(cells) < len(self.header) or _filled(cells) <= _filled(self.header)

    def is_header(self, cells: Cells) -> bool:
        """Whether it repeats the header, as on a new page."""
        return bool(cells) and folded("".join(map(shown, cells)).lstrip("#")) == self._folded_header

    @cached_property
    def _folded_header(self) -> str:
        return folded("".join(self.header))

    def kind(self, cells: Cells) -> Kind:
        text = "".join(map(shown, cells))
        if not text:
            # In a table of one column, "" is how a missing value differs from an empty line.
            return Kind.ROW if len(cells) == len(self.header) == 1 and self.delimiter else Kind.BLANK
        if is_comment(cells) or _is_rule(text):
            return Kind.ASIDE
        fits = self.fits(cells) and not self._is_note(cells)
        if fits and all(_is_value(cells[place]) for place in self.figures if place < len(cells)):
            return Kind.ROW
        return Kind.ODD_ROW if self._is_like_a_row(cells, fits) else Kind.TEXT

    def is_units(self, cells: Cells) -> bool:
        """Whether a line right under the header gives the columns' units, widths or the like."""
        texts = [shown(cell) for cell in cells if cell != ""]
        if not texts or is_comment(cells) or _is_rule("".join(texts)):
            return False
        inner = [found[1] for text in texts if (found := _BRACKETS.fullmatch(text))]
        if len(inner) == len(texts):
            return any(each == "1" or not is_number(each) for each in inner)
        if all(map(_WIDTH.fullmatch, texts)):
            return len(texts) == len(self.header)
        # The unit of a pure number may be written 1.
        others = [text for text in texts if not (text == "1" and is_word(texts[0]) and self.anchor == 0)]
        if len(self.header) == 1 or any(
            is_number(each) or is_date(each) or each[0] in "<>≤≥=*" for each in others
        ):
            return False
        if all(map(is_missing, texts)):
            return set(texts) == {"-"}
        # A label beside a word such as "dry" starts a row.
        is_label = self.figures[:1] != (0,) and cells[0] not in ("", "-") and not _BRACKETS.match(texts[0])
        return not (is_label and self.fits(cells)) and not any(
            re.match(r"[-+]?\d*[.,]?\d(?!/|$)", each) for each in others
        )

    def may_be_last(self, cells: Cells) -> bool:
        """Whether an odd line right under a program's last row is a row too, and no message or rule."""
        if not any(map(is_figure, cells)) or (
            len(self.header) > 1 and not "".join(map(shown, cells)).strip("*")
        ):
            return False
        return self.fits(cells) or not any(map(is_word, cells[self.anchor :]))

    def _is_like_a_row(self, cells: Cells, fits: bool) -> bool:
        first = shown(cells[0])
        if first.startswith("**") and any(map(is_word, cells)):
            return False  # *** WARNING ***
        if (not self.anchor and is_figure(first)) or (self.anchor and "***" in first):
            return True
        is_prose = any(str(cell).endswith(("=", ":")) for cell in cells)
        if not any(map(is_figure, cells)):
            # A label beside a word such as "dry", or that word in a table of one column.
            return fits and (len(self.header) == 1 or (self.anchor > 0 and not self.log and not is_prose))
        if not self.anchor:
            return fits and not self.log
        # After a label of any length, there are only numbers.
        return not is_prose and (fits or not any(map(is_word, dropwhile(is_word, cells))))

    def _is_note(self, cells: Cells) -> bool:
        """Whether it is a sentence in the first cell alone."""
        if _filled(cells) > 1 or is_figure(cells[0]) or _is_value(cells[0]):
            return False
        if len(self.header) == 1:
            return bool(re.search(r"[=:]|\w \w" if self.log else r"[=:]|\w \w+ \w", str(cells[0])))
        return len(cells) == 1 or self.figures[:1] == (0,) or (not self.delimiter and " " in str(cells[0]))
