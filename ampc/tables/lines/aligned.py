"""The columns of an aligned table, found by where its cells lie under its headings."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Self

from attrs import Factory, frozen

from ampc.tables.lines.headings import Column, Span, headed
from ampc.tables.numbers import is_missing, is_number
from ampc.tables.times.dates import is_date

# A date that holds spaces: 2020-05-01 06:00, 5/1/20 6:00 PM or 1 May 2020.
_CLOCK = r" {1,2}\d\d?:\d\d\S*(?: [AaPp][Mm]\b)?"
SPELT_OUT = r"\d\d? (?i:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]* \d{4}"
STAMP = rf"(?:\d{{1,4}}[-/.]\w{{1,3}}[-/.]\d{{2,4}}{_CLOCK}|{SPELT_OUT}(?:{_CLOCK})?)(?!\S)"
# A fixed format leaves no room before the sign of a wide number: 1.50-2.50.
_BEFORE_SIGN = r"[-+]?\d{0,30}\.\d{1,30}(?:[eEdD][-+]\d+)?(?=-\d{0,30}\.\d)"
_SPLIT_EXPONENT = r"[-+]?\d{0,30}\.\d{0,30}(?: [EeDd][-+]|[EeDd] )\d+(?!\S)"
_PIECES = re.compile(rf"{_BEFORE_SIGN}|{_SPLIT_EXPONENT}|\S+")
_WHOLE_STAMPS = re.compile(rf"{STAMP}|{_PIECES.pattern}")
# Rows that differ only in their digits and letters are split alike.
_OUTLINE = bytes(
    code if chr(code) in " -+.:eEdD" else ord("0" if chr(code).isdecimal() else "x") for code in range(256)
)


@frozen(eq=False)
class Alignment:
    """One column for each heading, and one for each word that has none.

    Attributes:
        is_plain: Whether the table was plainly written to be read so. Only then can a cell be blank.
    """

    header: list[str]
    is_plain: bool
    _columns: list[Column]
    _pieces: re.Pattern[str]
    _has_text: bool
    _slices: dict[bytes, list[slice] | None] = Factory(dict)

    @classmethod
    def candidates(cls, line: str, indented: bool, rows: list[str], names: Collection[str]) -> Iterator[Self]:
        """The ways in which the header `line` may lie over the rows. `names` are known to be headings."""
        if '"' in line or any('"' in row for row in rows):
            return
        line, rows = line.expandtabs(), [row.expandtabs().rstrip() for row in rows]
        spaced_out = indented or "  " in line.strip()
        # A header may be a character out, but over a row or two anything may be that near by chance.
        slack = int(len(rows) > 2)
        # A date and its time may be one cell or two.
        for pieces in (_WHOLE_STAMPS, _PIECES)[: 1 + any(re.search(STAMP, row) for row in rows)]:
            for some in _ever_fewer(rows):
                columns = headed(line, _stretches(some, pieces), names)
                if columns and _is_credible(columns, some, spaced_out):
                    header = [line[slice(*each.heading or (0, 0))] for each in columns]
                    plain = spaced_out and all(each.is_flush(slack) for each in columns)
                    alignment = cls(header, plain, columns, pieces, any(each.is_text for each in columns))
                    if 2 * sum(alignment._place(row) is not None for row in some) > len(some):
                        yield alignment

    def split(self, line: str) -> list[str]:
        """A line that is out of place, as after a number that overflows, goes by the order of its cells."""
        if not self._has_text and len(cells := line.split()) == len(self.header):
            return cells
        line = line.expandtabs()
        outline = line.encode("ascii", "replace").translate(_OUTLINE)
        if outline not in self._slices:
            self._slices[outline] = self._place(line)
        cells = [line[each] for each in self._slices[outline] or ()]
        return cells if cells and (all(cells) or self._is_sparse_row(cells)) else self._pieces.findall(line)

    def _is_sparse_row(self, cells: list[str]) -> bool:
        """A message may happen to lie within some columns too, but has words where they have numbers."""
        filled = [
            (each, cell) for each, cell in zip(self._columns, cells, strict=True) if cell and each.heading
        ]
        if any(cell.endswith(("=", ":")) for cell in cells):
            return False
        if any(not (each.is_text or is_number(cell) or is_missing(cell)) for each, cell in filled):
            return False
        return any(not each.is_text or is_date(cell) for each, cell in filled)

    def _place(self, line: str) -> list[slice] | None:
        spans: list[Span | None] = [None] * len(self._columns)
        pieces, flush = [each.span() for each in _PIECES.finditer(line)], True
        ends = [each.end for each in self._columns]
        for start, end in pieces:
            place = self._column_of(bisect_right(ends, start), (start, end), spans)
            if place is None:
                return None
            column, last = self._columns[place], spans[place]
            # One space parts the words of a label, and a time may have another before it.
            if last and not (column.is_text and start - last[1] <= 1 + (":" in line[start:end])):
                return None
            spans[place] = (last[0] if last else start, end)
            flush &= column.is_text or start == column.start or end == column.end
        if None in spans and not (self.is_plain and (flush or len(pieces) < len(spans))):
            return None
        return [slice(*(span or (0, 0))) for span in spans]

    def _column_of(self, after: int, piece: Span, spans: list[Span | None]) -> int | None:
        """The one column that a piece lies in. `after` is the first that does not end before it."""
        near = range(max(after - 1, 0), min(after + 2, len(spans)))
        if under := [place for place in near if self._columns[place].overlaps(piece)]:
            return under[0] if len(under) == 1 else None
        # A label that is longer than the first rows' reaches into the gap on either side.
        if after and (last := spans[after - 1]) and last[1] == piece[0] - 1:
            return after - 1
        return after if after < len(spans) and self._columns[after].is_text else None


def _ever_fewer(rows: list[str]) -> Iterator[list[str]]:
    """All the rows, and then only the most alike, since a stray line blurs the gaps between columns."""
    yield rows
    for measure in (lambda row: len(row.split()), len):
        ((usual, count),) = Counter(map(measure, rows)).most_common(1)
        if count < len(rows):
            yield (rows := [row for row in rows if measure(row) == usual])


def _stretches(rows: list[str], pieces: re.Pattern[str]) -> list[Column]:
    """What lies between the gaps that all the rows share."""
    found = {each.span(): each[0] for row in reversed(rows) for each in pieces.finditer(row)}
    columns: list[Column] = []
    cells: list[list[str]] = []
    for (start, end), text in sorted(found.items()):
        # Only a sign parts two cells that touch.
        if not columns or start > columns[-1].end or (start == columns[-1].end and text[0] == "-"):
            columns.append(Column(start, end))
            cells.append([])
        columns[-1].end = max(columns[-1].end, end)
        cells[-1] += [] if is_missing(text) else [text]
    for column, texts in zip(columns, cells, strict=True):
        column.is_text = bool(texts) and 2 * sum(map(is_number, texts)) <= len(texts)
    return columns


def _is_credible(columns: list[Column], rows: list[str], spaced_out: bool) -> bool:
    """Only what is in front may lack a heading: words, or an index as R and pandas print one."""
    if not (bare := [each for each in columns if each.heading is None]):
        return True
    if bare != columns[: len(bare)]:
        return False
    if any(not any(row[each.start : each.end].strip() for row in rows) for each in columns):
        return False  # The header is as likely to be shifted as a column is to be empty.
    if not (numbers := [each for each in bare if not each.is_text]):
        # A sign or a < in front belongs to the number after it.
        return not any(row[: bare[-1].end].strip() in tuple("<>≤≥-+") for row in rows)
    is_index = all(row[: columns[0].end].strip().isdecimal() for row in rows)
    exact = all(each.heading and each.heading[1] == each.end for each in columns[1:])
    return spaced_out and numbers == columns[:1] and is_index and exact
