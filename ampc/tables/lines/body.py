"""Which of the lines under a header are the table's rows, and where the table ends.

A line is left out only if it is plainly no row. A spoilt row is kept or refused, since a reader that
dropped it would interpolate over the gap.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice, takewhile
from typing import NamedTuple

from attrs import Factory, define

from ampc._support.text import folded
from ampc._support.words import counted
from ampc.tables.cells import Overflow, shown
from ampc.tables.lines.kinds import Cells, Kind, Shape, is_word
from ampc.tables.numbers import is_number, number
from ampc.tables.table import Table

# A line's number, and its cells.
Line = tuple[int, Cells]

# So many lines hold any units, and show what the rows are like.
_FIRST_LINES = 30
# After so many lines of messages, only its header starts a table again.
_LONGEST_BREAK = 10_000


class _Other(NamedTuple):
    """A line that is no sound row."""

    kind: Kind
    line: int
    cells: Cells


def gather(lines: Iterable[Line], shape: Shape, how: str) -> Table:
    """The table in the lines under a header. `how` starts the account of its reading."""
    lines = dropwhile(lambda line: not line[1], lines)
    first = list(islice(lines, _FIRST_LINES))
    body = _Body(shape.seeing([cells for _, cells in first]), [how])
    body.read(chain(body.without_units(first), lines))
    if not body.rows:
        raise ValueError("it has no rows under its header")
    return Table(tuple(shape.header), body.rows, body.lines, shape.delimiter, body.notes)


@define
class _Body:
    shape: Shape
    notes: list[str]
    rows: list[Cells] = Factory(list)
    lines: list[int] = Factory(list)
    since: list[_Other] = Factory(list)  # the lines after the last row
    messages: int = 0  # among the rows
    resumed: int = 0  # the index of the last row to follow a message

    def without_units(self, first: list[Line]) -> list[Line]:
        for place, (line, cells) in enumerate(first):
            if self.shape.is_header(cells):
                continue
            if self.shape.is_units(cells):
                self.notes.append(f"{self._unit} {line} is skipped, as units or the like")
            elif self.shape.kind(cells) not in (Kind.BLANK, Kind.ASIDE):
                return first[place:]
        return []

    def read(self, lines: Iterator[Line]) -> None:
        width, anchor, log, outside = len(self.shape.header), self.shape.anchor, self.shape.log, False
        for line, cells in lines:
            # Nearly every line is a row that follows a row.
            if not self.since and len(cells) == width > 0 and _starts_plainly(cells, anchor):
                self.rows.append(cells)
                self.lines.append(line)
            elif self.shape.is_header(cells):
                self._end_page()
                outside = False
            elif outside:
                continue
            elif (kind := self.shape.kind(cells)) and log and self.rows and self._has_ended(kind, cells):
                outside = True
            elif kind is Kind.ROW:
                self._resume()
                self._keep(line, cells)
            else:
                self.since.append(_Other(kind, line, cells))
        self._end_page()
        if 1 < self.resumed == len(self.rows) - 1 and _turns_back(self.rows[0], *self.rows[-2:]):
            del self.rows[-1], self.lines[-1]  # a lone line of numbers, among the messages under the table
        elif self.messages:
            self.notes.append(f"{counted(self.messages, 'line')} of text among the rows skipped")

    def _resume(self) -> None:
        if messages := self.shape.log * sum(each.kind is Kind.TEXT for each in self.since):
            self.messages, self.resumed = self.messages + messages, len(self.rows)
        self._keep_spoilt(self.since)

    def _end_page(self) -> None:
        """Of what follows the last row, keep what may be a spoilt row. The rest is no part of the table."""
        # A message such as "12 steps taken, 3 rejected" starts like a row.
        while self.shape.log and self.shape.figures[:1] == (0,) and self.rows and is_word(self.rows[-1][0]):
            self.since.insert(0, _Other(Kind.TEXT, self.lines.pop(), self.rows.pop()))
        after = [each for each in self.since if each.kind is not Kind.ASIDE]
        if self.shape.log and self.rows:
            kept = [
                *takewhile(
                    lambda each: each.kind is Kind.ODD_ROW and self.shape.may_be_last(each.cells), after
                )
            ]
        else:
            kept = after[
                : max((n for n, each in enumerate(after, 1) if each.kind is Kind.ODD_ROW), default=0)
            ]
        self._keep_spoilt(kept)
        if text := next((each for each in after[len(kept) :] if each.kind is not Kind.BLANK), None):
            self.notes = [each for each in self.notes if not each.startswith("the text at")]
            self.notes.append(f"the text at {self._unit} {text.line:,} is no part of the table")

    def _keep_spoilt(self, others: list[_Other]) -> None:
        """A person's file has no messages, so there any text among the rows is one of them."""
        for kind, line, cells in others:
            if kind is Kind.ODD_ROW or (kind is Kind.TEXT and not self.shape.log):
                self._keep(line, cells)
        self.since = []

    def _has_ended(self, kind: Kind, cells: Cells) -> bool:
        """Whether a program's line belongs to another table, or to the report that follows this one."""
        if len(self.since) > _LONGEST_BREAK:
            return True
        back = (
            not self.shape.anchor and len(self.rows) > 1 and _turns_back(self.rows[0], self.rows[-1], cells)
        )
        kinds = {each.kind for each in self.since} if kind is Kind.ROW else set()
        if {Kind.TEXT, Kind.ODD_ROW} <= kinds and (Kind.BLANK in kinds or back):
            return True
        above = next((each.cells for each in self.since[:-4:-1] if each.kind is not Kind.ASIDE), ())
        names, filled = ([cell for cell in each if cell != ""] for each in (above, cells))
        if not (len(filled) == len(names) > 1 and is_number(filled[-1])):
            return False
        if not all(is_word(name) and not str(name).endswith(("=", ":", ",", ";", ".")) for name in names):
            return False
        # A warning may have as many words as the table has columns.
        shares = {folded(shown(name)) for name in names} & set(map(folded, self.shape.header))
        return bool(shares) or len(self.since) > 1 or back or not self.shape.fits(cells)

    def _keep(self, line: int, cells: Cells) -> None:
        header = list(self.shape.header)
        if not self.shape.fits(cells):
            if "**" in (text := " ".join(map(shown, cells))):
                raise Overflow(f"line {line} has {text[:80]!r}, in which a number overflows its width")
            if len(cells) < len(header):
                raise ValueError(f"line {line} has {len(cells)} cells under the header {header!s:.200}")
            hint = ": is a number with a decimal comma left without quotes?" * (self.shape.delimiter == ",")
            raise ValueError(f"line {line} has {len(cells)} cells under a header of {len(header)}{hint}")
        self.rows.append([*cells, *[""] * (len(header) - len(cells))])
        self.lines.append(line)

    @property
    def _unit(self) -> str:
        return "line" if self.shape.delimiter else "row"


def _starts_plainly(cells: Cells, anchor: int) -> bool:
    if anchor and (str(cells[0]).startswith(("#", "%", "!", "/", "*")) or str(cells[0]).endswith(":")):
        return False
    return str(cells[anchor]).lstrip("-")[:1].isdigit()


def _turns_back(*rows: Cells) -> bool:
    """Whether the third of these lines breaks the order of the first two, in their first column."""
    first, last, new = (number(cells[0], ".") if cells else None for cells in rows)
    return first is not None and last is not None and new is not None and (new - last) * (last - first) < 0
