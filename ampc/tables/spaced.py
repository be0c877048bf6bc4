"""Tables whose cells only spaces part. A heading, a label or a time may hold spaces too.

Such a table can be read by the places of its cells under the headings, or by their order. Where it is
plainly aligned, the places decide. Elsewhere every reading that fits must give the same cells.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ampc._support.text import folded
from ampc.tables import dates
from ampc.tables.aligned import STAMP, Alignment
from ampc.tables.cells import Name, positions
from ampc.tables.numbers import is_number

Split = Callable[[str], list[str]]

_QUOTED = r'"([^"]*)"(?!\S)|'
_WORDS = re.compile(_QUOTED + r"(\S+)")
_STAMPS = re.compile(_QUOTED + rf"({STAMP}|\S+)")
_PHRASES = re.compile(_QUOTED + r"(\S+(?: \S+)*)")
_CLOCK_HEADING = re.compile(r"time|hour|hh|zeit|heure|hora|clock", re.I)
_BY_ORDER, _BY_PLACE = "spaces part the cells", "each cell is read by its place under a heading"
_REMEDY = "align each heading over its column, or give the columns' numbers in place of their names"


class Layout(NamedTuple):
    header: list[str]
    split: Split
    how: str = _BY_ORDER


class Unclear(ValueError):
    """The rows do not fit this line as their header, or fit it in two ways."""


def words(line: str) -> list[str]:
    return _cells(_WORDS, line) if '"' in line else line.split()


def may_name(line: str, wanted: Sequence[Name]) -> bool:
    """Whether the line could be a header with these names, and is no sentence such as `head = 3`."""
    text = folded(line.replace('"', ""))
    is_prose = any(word.endswith(("=", ":", ",", ";")) for word in line.split())
    return all(folded(name) in text for name in wanted if isinstance(name, str)) and not is_prose


def layout_of(line: str, indented: bool, rows: list[str], wanted: Sequence[Name]) -> Layout:
    """How to split the rows under the header `line`. `rows` are the first of them."""
    aligned = {
        each: Layout(each.header, each.split, _BY_PLACE)
        for each in Alignment.candidates(line, indented, rows)
    }
    layouts = [each for each in aligned.values() if _fits(each, rows)]
    if plain := [layout for each, layout in aligned.items() if each.is_plain and layout in layouts]:
        return next((each for each in plain if has_names(each.header, wanted)), plain[0])
    in_order = [each for each in _in_order(line, rows, wanted) if _fits(each, rows)]
    named = [each for each in (*in_order, *layouts) if has_names(each.header, wanted)]
    if not named:
        if in_order or layouts:
            return (in_order + layouts)[0]
        counts = (
            f"{len(words(line))} words, and the rows under it have {len(words(_usual(rows, words)[0]))} cells"
        )
        raise Unclear(f"has {counts}: {_REMEDY}")
    first = _picked(named[0], rows, wanted)
    if any(_picked(each, rows, wanted) != first for each in named[1:]) or _may_be_shifted(line, named, rows):
        raise Unclear(f"can be matched to the cells under it in two ways: {_REMEDY}")
    return named[0]


def has_names(header: Sequence[str], wanted: Sequence[Name]) -> bool:
    return all(positions(header, name) for name in wanted if isinstance(name, str))


def _cells(pattern: re.Pattern[str], line: str) -> list[str]:
    return [quoted or bare for quoted, bare in pattern.findall(line)]


def _in_order(line: str, rows: list[str], wanted: Sequence[Name]) -> Iterator[Layout]:
    splits: list[Split] = [words, lambda row: _cells(_STAMPS, row), lambda row: _cells(_PHRASES, row)]
    headers = [words(line), _cells(_PHRASES, line), _joined(words(line), wanted)]
    if all(text.lstrip().startswith('"') for text in (line, *_usual(rows, words))):
        headers.append(["", *words(line)])  # R writes no heading over the rows' names.
    for header in map(list, dict.fromkeys(map(tuple, headers))):
        for split in splits:
            if len(split(_usual(rows, split)[0])) == len(header):
                yield Layout(header, split if split is words else _or_finer(split, len(header)))


def _or_finer(split: Split, count: int) -> Split:
    """A wide number may leave a narrower gap than the others have."""
    return lambda row: cells if len(cells := split(row)) >= count else _cells(_STAMPS, row)


def _joined(header: list[str], wanted: Sequence[Name]) -> list[str]:
    """Join the words of each name that the user gave, and each unit in brackets to its name."""
    names, joined, place = {folded(str(name)) for name in wanted if " " in str(name)}, [], 0
    while place < len(header):
        ends = range(min(len(header), place + 8), place, -1)
        end = next((end for end in ends if folded("".join(header[place:end])) in names), place + 1)
        if joined and header[place][:1] in "([" and end == place + 1:
            joined[-1] += f" {header[place]}"
        else:
            joined.append(" ".join(header[place:end]))
        place = end
    return joined


def _usual(rows: list[str], split: Split) -> list[str]:
    """Those with the commonest number of cells."""
    counts = [len(split(row)) for row in rows]
    ((usual, _),) = Counter(counts).most_common(1)
    return [row for row, count in zip(rows, counts, strict=True) if count == usual]


def _fits(layout: Layout, rows: list[str]) -> bool:
    """Whether it neither joins two numbers, nor takes a date's time for the next column."""
    cells = layout.split(_usual(rows, layout.split)[0])
    if len(cells) != len(layout.header):
        return False
    for heading, before, cell in zip(layout.header[1:], cells, cells[1:], strict=False):
        if dates.clock(cell) and dates.is_date(before) and not _CLOCK_HEADING.search(heading):
            return False
    return not any(" " in cell and all(map(is_number, cell.split())) for cell in cells)


def _picked(layout: Layout, rows: list[str], wanted: Sequence[Name]) -> list[list[str]]:
    places = [place for name in wanted for place in positions(layout.header, name)]
    return [
        [cells[place] for place in places]
        for cells in map(layout.split, _usual(rows, words))
        if len(cells) == len(layout.header)
    ]


def _may_be_shifted(line: str, layouts: list[Layout], rows: list[str]) -> bool:
    """Whether wide gaps part all cells, but not all headings, and a word among the cells may lack its own."""
    row = _usual(rows, words)[0]
    return (
        all(each.header == words(line) and each.how == _BY_ORDER for each in layouts)
        and 1 < len(_cells(_PHRASES, line)) < len(words(line)) == len(_cells(_PHRASES, row))
        and any(cell[:1].isalpha() and not is_number(cell) for cell in words(row))
    )
