"""Share out the words of a header among the columns that they lie over."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Collection
from itertools import pairwise

from attrs import define

from ampc._support.text import folded

Span = tuple[int, int]

# Headings run together only where they are long.
_SHORTEST_GLUED = 3


@define
class Column:
    """The stretch of the lines that some cells take, and that of their heading."""

    start: int
    end: int
    is_text: bool = False
    heading: Span | None = None

    def overlaps(self, span: Span) -> bool:
        return span[0] < self.end and self.start < span[1]

    def is_flush(self, slack: int) -> bool:
        """Whether it shares an edge with its heading, or one lies within the other."""
        if self.heading is None:
            return True
        left, right = self.heading[0] - self.start, self.heading[1] - self.end
        return min(abs(left), abs(right)) <= slack or left * right < 0

    def head_with(self, span: Span) -> None:
        start, end = self.heading or span
        self.heading = min(start, span[0]), max(end, span[1])


def headed(line: str, columns: list[Column], names: Collection[str]) -> list[Column] | None:
    """The columns with their headings, or None if the header does not lie over them.

    The words of each of `names`, which are folded, make one heading.
    """
    starts, ends, strays = [each.start for each in columns], [each.end for each in columns], []
    labels = []  # the columns that go on from the one before, since one heading lies over both
    for start, end in phrases(line, names):
        under = columns[bisect_right(ends, start) : bisect_left(starts, end)]
        if not under:
            strays.append((start, end))
        elif under[0].is_text and all(after.start == each.end + 1 for each, after in pairwise(under)):
            labels += [each.start for each in under[1:]]
            under = under[:1]
        elif len(under) > 1 and (abs(end - under[-1].end) > 1 or under[0].end - start < _SHORTEST_GLUED):
            return None
        for column in under:
            # Headings that fill their widths run together, and each ends where its numbers do.
            part = (start, end if column is under[-1] else column.end)
            if column.heading and part[0] > column.heading[1] + 1:
                return None
            column.head_with(part)
            start = part[1]
    return _with_strays(_with_labels_joined(columns, set(labels)), strays)


def phrases(line: str, names: Collection[str]) -> list[Span]:
    """The line's words. Those of one of `names` are joined, and so is a unit in brackets to its name."""
    words, spans, place = [each.span() for each in re.finditer(r"\S+", line)], list[Span](), 0
    most = 1 + max(map(len, names), default=0)
    while place < len(words):
        start = words[place][0]
        later = range(min(len(words), place + most) - 1, place, -1)
        place = next((last for last in later if folded(line[start : words[last][1]]) in names), place)
        is_unit = spans and line[start] in "([" and spans[-1][1] == start - 1
        spans.append((spans.pop()[0] if is_unit else start, words[place][1]))
        place += 1
    return spans


def _with_labels_joined(columns: list[Column], known: set[int]) -> list[Column]:
    """Join the words of labels such as "Well 1", of which only one has a heading."""
    joined = columns[:1]
    for column in columns[1:]:
        last = joined[-1]
        belongs = column.heading is None or (last.heading is None and column.is_text)
        if column.start in known or (last.is_text and column.start == last.end + 1 and belongs):
            last.end = column.end
            if column.heading:
                last.head_with(column.heading)
        else:
            joined.append(column)
    return joined


def _with_strays(columns: list[Column], strays: list[Span]) -> list[Column]:
    """A word over no cell is part of a heading that is one space away, or heads an empty column."""
    runs: list[Span] = []
    for start, end in strays:
        runs.append((runs.pop()[0] if runs and runs[-1][1] == start - 1 else start, end))
    starts = {each.heading[0]: each for each in columns if each.heading}
    ends = {each.heading[1]: each for each in columns if each.heading}
    for start, end in runs:
        before, after = ends.get(start - 1), starts.get(end + 1)
        # Between two headings, it belongs to the one that is set flush right.
        if after and after.heading and (not before or after.end == after.heading[1]):
            after.head_with((start, end))
        elif before:
            before.head_with((start, end))
        else:
            columns.append(Column(start, end, heading=(start, end)))
    return sorted(columns, key=lambda each: each.start)
