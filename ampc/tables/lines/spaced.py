"""Tables whose cells only spaces part. A heading, a label or a time may hold spaces too.

Such a table can be read by the places of its cells under the headings, or by their order. Where it is
plainly aligned, the places decide. Elsewhere every reading that fits must give the same cells.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from ampc._support.text import folded
from ampc.tables.cells import Name, has_names, positions
from ampc.tables.lines.aligned import SPELT_OUT, STAMP, Alignment
from ampc.tables.lines.headings import phrases
from ampc.tables.lines.kinds import is_word
from ampc.tables.numbers import is_missing, is_number
from ampc.tables.times import dates

Split = Callable[[str], list[str]]

_QUOTED = r'"([^"]*)"(?!\S)|'
_WORDS = re.compile(_QUOTED + r"(\S+)")
_STAMPS = re.compile(_QUOTED + rf"({STAMP}|\S+)")
_WIDE_APART = re.compile(_QUOTED + r"(\S+(?: \S+)*)")
_PROSE = re.compile(r"[=:,;](?!\S)")
_NUMBERED = re.compile(r"[^\W\d_]+ \d+")  # Well 1
_BY_ORDER, _BY_PLACE = "spaces part the cells", "each cell is read by its place under a heading"
_REMEDY = "align each heading over its column, or give the columns' numbers in place of their names"


class Layout(NamedTuple):
    header: list[str]
    split: Split
    how: str = _BY_ORDER


class Unclear(ValueError):
    """The rows do not fit this line as their header, or fit it in two ways."""

    def __init__(self, line: str, why: str) -> None:
        super().__init__(f"{why}: {_REMEDY}")
        self.line = line


def words(line: str) -> list[str]:
    return _cells(_WORDS, line) if '"' in line else line.split()


def is_prose(line: str) -> bool:
    """Whether it is a sentence, such as `head = 3`."""
    return bool(_PROSE.search(re.sub(r'"[^"]*"', "", line)))


def may_name(line: str, wanted: Sequence[Name]) -> bool:
    text = folded(line.replace('"', ""))
    return (
        bool(text)
        and all(folded(name) in text for name in wanted if isinstance(name, str))
        and not is_prose(line)
    )


def layout_of(line: str, indented: bool, rows: list[str], wanted: Sequence[Name]) -> Layout:
    """How to split the rows under the header `line`. `rows` are the first of them."""
    if not rows:
        return Layout(words(line), words)
    names = {folded(name) for name in wanted if isinstance(name, str) and len(name.split()) > 1}
    plain, loose = list[Layout](), list[Layout]()
    for each in Alignment.candidates(line, indented, rows, names):
        if _fits(layout := Layout(each.header, each.split, _BY_PLACE), rows):
            (plain if each.is_plain else loose).append(layout)
    # An indent alone does not overrule the names that the user gave.
    if "  " not in line.strip():
        plain = [each for each in plain if has_names(each.header, wanted)]
    in_order = [each for each in _in_order(line, rows, names) if _fits(each, rows)]
    # Ragged rows may lie so by chance. If each has a number for every heading, none of them is blank.
    if plain and all(plain[0].header) and not _fills(plain[0], rows):
        cells = [_cells(_STAMPS, row) for row in rows]
        is_full = {len(each) for each in cells} == {len(_cells(_WIDE_APART, line))}
        if is_full and not any(is_word(cell) for each in cells for cell in each):
            plain, loose = [], []
    layouts = plain or [*in_order, *loose]
    if not layouts:
        count = len(words(_usual(rows, words)[0]))
        raise Unclear(line, f"has {len(words(line))} words, and the rows under it have {count} cells")
    named = [each for each in layouts if has_names(each.header, wanted)]
    if plain or not named:
        return (named or layouts)[0]
    first = _picked(named[0], rows, wanted)
    if any(_picked(each, rows, wanted) != first for each in named[1:]) or _may_be_shifted(line, named, rows):
        raise Unclear(line, "can be matched to the cells under it in two ways")
    return named[0]


def _cells(pattern: re.Pattern[str], line: str) -> list[str]:
    return [quoted or bare for quoted, bare in pattern.findall(line)]


def _in_order(line: str, rows: list[str], names: Collection[str]) -> Iterator[Layout]:
    """Each way to split the header, with each way to split the rows into as many cells."""
    splits: list[Split] = [words, partial(_cells, _STAMPS)]
    headers = [words(line)]
    if '"' not in line:
        splits.append(partial(_cells, _WIDE_APART))
        headers += [_cells(_WIDE_APART, line), [line[start:end] for start, end in phrases(line, names)]]
    elif line.lstrip().startswith('"') and rows[0].lstrip().startswith('"'):
        headers.append(["", *words(line)])  # R writes no heading over the rows' names.
    for header in map(list, dict.fromkeys(map(tuple, headers))):
        for split in splits:
            if len(split(_usual(rows, split)[0])) == len(header):
                yield Layout(header, partial(_into, len(header), [split, *splits[1:]]))


def _into(count: int, splits: list[Split], row: str) -> list[str]:
    """The first split that gives so many cells. One row may have a longer label, or a narrower gap."""
    if len(usual := splits[0](row)) == count:
        return usual
    others = (cells for split in splits[1:] if len(cells := split(row)) == count)
    return next((cells for cells in others if not any(map(_is_two_values, cells))), usual)


def _usual(rows: list[str], split: Split) -> list[str]:
    """Those with the commonest number of cells."""
    counts = [len(split(row)) for row in rows]
    ((usual, _),) = Counter(counts).most_common(1)
    return [row for row, count in zip(rows, counts, strict=True) if count == usual]


def _fits(layout: Layout, rows: list[str]) -> bool:
    """Whether it neither joins two numbers, nor takes a part of a date for the next column."""
    row = _usual(rows, layout.split)[0]
    if len(cells := layout.split(row)) != len(layout.header):
        return False
    for heading, before, cell in zip(layout.header[1:], cells, cells[1:], strict=False):
        if (
            dates.clock(cell.split(" ")[0])
            and dates.is_date(before)
            and not dates.CLOCK_HEADING.search(heading)
        ):
            return False
    if (day := re.search(SPELT_OUT, row)) and not any(day[0] in cell for cell in cells):
        return any(folded(heading).startswith("mon") for heading in layout.header)
    return '"' in row or not any(map(_is_two_values, cells))


def _fills(layout: Layout, rows: list[str]) -> bool:
    return all(len(cells) == len(layout.header) and all(cells) for cells in map(layout.split, rows))


def _is_two_values(cell: str) -> bool:
    if len(parts := _cells(_STAMPS, cell)) < 2 or dates.is_date(cell):
        return False
    numbers = [is_number(each) or is_missing(each) for each in parts]
    return all(numbers) or any(dates.is_date(each) for each in parts if not is_number(each))


def _picked(layout: Layout, rows: list[str], wanted: Sequence[Name]) -> list[list[str]]:
    places = [place for name in wanted for place in positions(layout.header, name)]
    fitting = (cells for cells in map(layout.split, _usual(rows, words)) if len(cells) == len(layout.header))
    return [[cells[place] for place in places] for cells in fitting]


def _may_be_shifted(line: str, layouts: list[Layout], rows: list[str]) -> bool:
    """Whether a spare word among the cells may make up for a heading of two words.

    The sign is a single space where wider gaps are the rule, in the header or in the rows.
    """
    layout, row = layouts[0], _usual(rows, words)[0]
    if any(each.how == _BY_PLACE for each in layouts) or '"' in line:
        return False
    if not any(cell.isalpha() and not is_missing(cell) for cell in layout.split(row)):
        return False
    cells = _cells(_WIDE_APART, row)
    narrow = [cell for cell in cells if len(_cells(_STAMPS, cell)) > 1]
    if (
        len(cells) > 1
        and narrow
        and all(map(_NUMBERED.fullmatch, narrow))
        and narrow[0] not in layout.split(row)
    ):
        return True
    return 1 < len(_cells(_WIDE_APART, line)) < len(layout.header)
