"""The columns of an aligned table, found by where its cells lie under its headings."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Self

from attrs import Factory, define, frozen

from ampc.tables.numbers import is_missing, is_number

# A date that holds spaces: 2020-05-01 06:00, 5/1/20 6:00 PM or 1 May 2020.
_CLOCK = r" {1,2}\d\d?:\d\d\S*(?: [AaPp][Mm]\b)?"
STAMP = rf"(?:\d{{1,4}}[-/.]\w{{1,3}}[-/.]\d{{2,4}}{_CLOCK}|\d\d? (?i:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]* \d{{4}}(?:{_CLOCK})?)(?!\S)"
# A fixed format leaves no room before the sign of a wide number: 1.50-2.50.
_BEFORE_SIGN = r"[-+]?\d{0,30}\.\d{1,30}(?:[eEdD][-+]\d+)?(?=-\d{0,30}\.\d)"
_PIECES = re.compile(rf"{_BEFORE_SIGN}|\S+")
_WHOLE_STAMPS = re.compile(rf"{STAMP}|{_PIECES.pattern}")
# Rows that differ only in their digits and letters are split alike.
_OUTLINE = bytes(
    code if chr(code) in " -+.eEdD" else ord("0" if chr(code).isdecimal() else "x") for code in range(256)
)

Span = tuple[int, int]


@define
class _Column:
    """The stretch of the lines that some cells take, and that of their heading."""

    start: int
    end: int
    is_text: bool
    heading: Span | None = None

    def overlaps(self, span: Span) -> bool:
        return span[0] < self.end and self.start < span[1]

    @property
    def is_flush(self) -> bool:
        """Whether it shares an edge with its heading, or one lies within the other."""
        if self.heading is None:
            return True
        left, right = self.heading[0] - self.start, self.heading[1] - self.end
        return min(abs(left), abs(right)) <= 1 or left * right < 0


@frozen(eq=False)
class Alignment:
    """One column for each heading, and one for each word that has none.

    Attributes:
        is_plain: Whether the table was plainly written to be read so. Only then can a cell be blank.
    """

    header: list[str]
    is_plain: bool
    _columns: list[_Column]
    _pieces: re.Pattern[str]
    _has_text: bool
    _slices: dict[bytes, list[slice] | None] = Factory(dict)

    @classmethod
    def candidates(cls, line: str, indented: bool, rows: list[str]) -> Iterator[Self]:
        """With each date and time as one cell, and as two."""
        if '"' in line or any('"' in row for row in rows):
            return
        line, rows = line.expandtabs(), [row.expandtabs().rstrip() for row in rows]
        spaced_out = indented or "  " in line.strip()
        for pieces in (_WHOLE_STAMPS, _PIECES)[: 1 + any(re.search(STAMP, row) for row in rows)]:
            for some in _ever_fewer(rows):
                if (columns := _headed(line, _stretches(some, pieces))) and _is_credible(
                    columns, some, spaced_out
                ):
                    header = [line[slice(*each.heading)].strip() if each.heading else "" for each in columns]
                    plain = spaced_out and all(each.is_flush for each in columns)
                    yield cls(header, plain, columns, pieces, any(each.is_text for each in columns))
                    break

    def split(self, line: str) -> list[str]:
        """A line that is out of place, as after a number that overflows, goes by the order of its cells."""
        if not self._has_text and len(cells := line.split()) == len(self.header):
            return cells
        line = line.expandtabs()
        outline = line.encode("ascii", "replace").translate(_OUTLINE)
        if outline not in self._slices:
            self._slices[outline] = self._place(line)
        slices = self._slices[outline]
        return self._pieces.findall(line) if slices is None else [line[each] for each in slices]

    def _place(self, line: str) -> list[slice] | None:
        spans: list[Span | None] = [None] * len(self._columns)
        pieces, ends, flush = (
            [each.span() for each in _PIECES.finditer(line)],
            [each.end for each in self._columns],
            True,
        )
        for start, end in pieces:
            place = bisect_right(ends, start)
            under = [
                n for n in range(place, min(place + 2, len(ends))) if self._columns[n].overlaps((start, end))
            ]
            if not under and place and (last := spans[place - 1]) and last[1] == start - 1:
                under = [place - 1]  # the last word of a long label
            if len(under) != 1 or ((last := spans[under[0]]) and not self._columns[under[0]].is_text):
                return None
            column = self._columns[under[0]]
            spans[under[0]] = (last[0] if last else start, end)
            flush &= column.is_text or start == column.start or end == column.end
        if None in spans and not (self.is_plain and (flush or len(pieces) < len(spans))):
            return None
        return [slice(*(span or (0, 0))) for span in spans]


def _ever_fewer(rows: list[str]) -> Iterator[list[str]]:
    """All the rows, and then only the most alike, since one stray line would blur the gaps between columns."""
    yield rows
    for measure in (lambda row: len(row.split()), len):
        ((usual, count),) = Counter(map(measure, rows)).most_common(1)
        if count < len(rows):
            yield (rows := [row for row in rows if measure(row) == usual])


def _stretches(rows: list[str], pieces: re.Pattern[str]) -> list[_Column]:
    """What lies between the gaps that all the rows share."""
    columns: list[_Column] = []
    texts: list[list[str]] = []
    for (start, end), text in sorted(
        {each.span(): each[0] for row in rows[::-1] for each in pieces.finditer(row)}.items()
    ):
        if not (columns and start < columns[-1].end):
            columns.append(_Column(start, end, False))
            texts.append([])
        columns[-1].end = max(columns[-1].end, end)
        texts[-1].append(text)
    for column, cells in zip(columns, texts, strict=True):
        filled = [cell for cell in cells if not is_missing(cell)]
        column.is_text = 2 * sum(map(is_number, filled)) < len(filled)
    return columns


def _headed(line: str, columns: list[_Column]) -> list[_Column] | None:
    """The columns with their headings, or None if the header does not lie over them."""
    ends, strays = [each.end for each in columns], []
    for word in re.finditer(r"\S+", line):
        start, end = word.span()
        under = [each for each in columns[bisect_right(ends, start) :][:8] if each.overlaps((start, end))]
        if not under:
            strays.append((start, end))
        elif len(under) > 1 and all(
            each.is_text and after.start == each.end + 1 for each, after in pairwise(under)
        ):
            under = under[:1]  # The words of one label, which are joined below.
        elif len(under) > 1 and abs(end - under[-1].end) > 1:
            return None
        for column in under:
            # Headings that fill their widths run together, and each ends where its numbers do.
            part = (start, end if column is under[-1] else column.end)
            if column.heading and part[0] > column.heading[1] + 1:
                return None
            column.heading, start = ((column.heading or part)[0], part[1]), part[1]
    return _with_strays(_with_labels_joined(columns), strays)


def _with_labels_joined(columns: list[_Column]) -> list[_Column]:
    """Join the words of labels such as "Well 1", of which only one has a heading."""
    joined = columns[:1]
    for column in columns[1:]:
        last = joined[-1]
        belongs = column.heading is None or (last.heading is None and column.is_text)
        if last.is_text and column.start == last.end + 1 and belongs:
            last.end, last.heading = column.end, last.heading or column.heading
        else:
            joined.append(column)
    return joined


def _with_strays(columns: list[_Column], strays: list[Span]) -> list[_Column]:
    """A word over no cell is part of a heading that is one space away, or heads an empty column."""
    phrases: list[Span] = []
    for start, end in strays:
        phrases.append((phrases.pop()[0] if phrases and phrases[-1][1] == start - 1 else start, end))
    starts = {each.heading[0]: each for each in columns if each.heading}
    ends = {each.heading[1]: each for each in columns if each.heading}
    for start, end in phrases:
        before, after = ends.get(start - 1), starts.get(end + 1)
        if (
            after
            and after.heading
            and (not before or before.end == start - 1 or after.end == after.heading[1])
        ):
            after.heading = (start, after.heading[1])
        elif before and before.heading:
            before.heading = (before.heading[0], end)
        else:
            columns.append(_Column(start, end, False, (start, end)))
    return sorted(columns, key=lambda each: each.start)


def _is_credible(columns: list[_Column], rows: list[str], spaced_out: bool) -> bool:
    """Numbers need a heading, but for an index in front, as R and pandas print one."""
    if not (bare := [each for each in columns if each.heading is None]):
        return True
    if any(not any(row[each.start : each.end].strip() for row in rows) for each in columns):
        return False  # The header is as likely to be shifted as a column is to be empty.
    if not (numbers := [each for each in bare if not each.is_text]):
        return True
    is_index = all(row[: columns[0].end].strip().isdecimal() for row in rows)
    exact = all(each.heading and each.heading[1] == each.end for each in columns[1:])
    return spaced_out and numbers == columns[:1] and is_index and exact
