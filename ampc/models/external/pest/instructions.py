"""An instruction file, which steers a cursor through an output file and names the numbers that it meets."""

import codecs
import math
import re
from collections.abc import Container, Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc._support.text import decode, encoding_of
from ampc.models.external.pest.syntax import delimiter_of, number, split_lines
from ampc.models.external.readers import GaveNaN
from ampc.models.external.whole import digest

_DUMMY = "dum"
_GRAMMAR = {
    "advance": re.compile(r"l(?P<first>\d{1,9})", re.A | re.I),
    "tab": re.compile(r"t(?P<first>\d{1,9})", re.A | re.I),
    "blank": re.compile(r"w", re.I),
    "free": re.compile(r"!(?P<name>[^!]+)!"),
    "fixed": re.compile(r"\[(?P<name>.+)\](?P<first>\d{1,9}):(?P<last>\d{1,9})", re.A),
    "semifixed": re.compile(r"\((?P<name>.+)\)(?P<first>\d{1,9}):(?P<last>\d{1,9})", re.A),
}


class Step(NamedTuple):
    """One instruction.

    Attributes:
        line: Its line in the instruction file.
        name: The observation that it reads, if any.
        markers: What it looks for, in turn. For a free observation, the marker that may end the number.
        first: A count of lines, or a column counted from 1.
    """

    kind: str
    text: str
    line: int
    name: str = ""
    markers: tuple[str, ...] = ()
    first: int = 0
    last: int = 0


@frozen
class Instructions:
    """`separators` part numbers as blanks and commas do."""

    source: str
    steps: tuple[Step, ...]
    separators: str = ""

    @classmethod
    def read(cls, path: Path, source: str = "", separators: str = "") -> Self:
        """Raises ValueError, which names the line."""
        source = source or path.name
        first, *lines = split_lines(_bytewise(path.read_bytes())) or [""]
        marker = delimiter_of(first, "pif", source, reserved="![]():&")
        steps: list[Step] = []
        for line, text in enumerate(lines, 2):
            try:
                _extend(steps, text, line, marker)
            except ValueError as error:
                raise ValueError(f"{source}, line {line}: {error}") from None
        seen: dict[str, Step] = {}
        for step in steps:
            if step.name and (earlier := seen.setdefault(step.name, step)) is not step:
                raise ValueError(
                    f"{source}, line {step.line}: {step.name} is read on line {earlier.line} too"
                )
        return cls(source, tuple(steps), separators)

    @cached_property
    def digest(self) -> str:
        """It changes with what the instructions do, and not with their layout."""
        return digest(([step.text for step in self.steps], self.separators))

    @cached_property
    def lines(self) -> dict[str, int]:
        """Each observation's name, in lower case, with the line that reads it."""
        return {step.name: step.line for step in self.steps if step.name}

    def values(self, raw: bytes, optional: Container[str] = ()) -> Array:
        """The observations in an output file, in the order of `lines`. Only optional ones may be NaN."""
        cursor, values = _Cursor(split_lines(_bytewise(raw)), self.separators), []
        for step in self.steps:
            try:
                text = getattr(cursor, step.kind)(step)
                if step.name:
                    values.append(_value(text, step.name in optional))
            except ValueError as error:
                where = f"at line {cursor.row} of the output" if cursor.row else "at the output's start"
                message = f"{self.source}, line {step.line}: {_readable(step.text)} fails {where}: {error}"
                raise type(error)(message) from None
        return np.array(values)


class _Cursor:
    """A place in an output file, with a method for each kind of step. `row` and `column` have been passed."""

    def __init__(self, lines: list[str], separators: str) -> None:
        self.lines, self.row, self.line, self.column = lines, 0, "", 0
        gap = " \t," + re.escape(separators)
        self._word, self._gap = re.compile(f"[^{gap}]+"), re.compile(f"[{gap}]+(?=[^{gap}])")

    def advance(self, step: Step) -> None:
        if self.row + step.first > len(self.lines):
            raise ValueError(f"the file ends at line {len(self.lines)}")
        self._go_to(self.row + step.first)

    def primary(self, step: Step) -> None:
        """The next line that has all the markers, in their order."""
        start = self.row
        for row in range(start, len(self.lines)):
            if step.markers[0] in self.lines[row]:
                self._go_to(row + 1)
                if all(map(self._passes, step.markers)):
                    return
        self.row = start
        raise ValueError(f"no later line has {' and then '.join(repr(_readable(m)) for m in step.markers)}")

    def secondary(self, step: Step) -> None:
        if not self._passes(step.markers[0]):
            raise ValueError(f"the rest of the line lacks it: {self._rest()}")

    def blank(self, step: Step) -> None:
        if not (gap := self._gap.search(self.line, self.column)):
            raise ValueError(f"no further word follows {self._rest()}")
        self.column = gap.end()

    def tab(self, step: Step) -> None:
        if step.first > len(self.line):
            raise ValueError(f"the line has only {len(self.line)} characters")
        self.column = step.first

    def free(self, step: Step) -> str:
        if not (word := self._word.search(self.line, self.column)):
            raise ValueError("the line ends before any number")
        start, self.column = word.span()
        for marker in step.markers:
            if 0 < (end := self.line.find(marker, start + 1)) < self.column:
                self.column = end
        return self.line[start : self.column]

    def fixed(self, step: Step) -> str:
        self.column = step.last
        return self.line[step.first - 1 : step.last]

    def semifixed(self, step: Step) -> str:
        """The whole of the first word that reaches into the columns."""
        for word in self._word.finditer(self.line, self.column):
            if word.end() >= step.first and word.start() < step.last:
                self.column = word.end()
                return word[0]
        raise ValueError("those columns are blank, or the cursor has passed them")

    def _go_to(self, row: int) -> None:
        self.row, self.line, self.column = row, self.lines[row - 1], 0

    def _passes(self, marker: str) -> bool:
        if (start := self.line.find(marker, self.column)) >= 0:
            self.column = start + len(marker)
        return start >= 0

    def _rest(self) -> str:
        return repr(_readable(self.line[self.column :][:60]))


def _value(text: str, optional: bool) -> float:
    if (value := number(text)) is None:
        raise ValueError(f"{_readable(text.strip()[:40])!r} is not a number")
    if not math.isfinite(value) and not optional:
        raise GaveNaN(f"the model wrote {text.strip()[:40]}")
    return value if math.isfinite(value) else math.nan


def _extend(steps: list[Step], text: str, line: int, marker: str) -> None:
    """Add the steps of one line of instructions."""
    for place, word in enumerate(_words(text, marker)):
        if word == "&" and not place and steps:
            continue
        if word[0] != marker:
            steps.append(_step(word, line))
            if not place and steps[-1].kind != "advance":
                raise ValueError(f"a line starts with a line advance, a marker or &, not {_readable(word)!r}")
        elif not place:
            steps.append(Step("primary", word, line, markers=(word[1:-1],)))
        elif steps[-1].kind == "primary":
            steps[-1] = steps[-1]._replace(markers=(*steps[-1].markers, word[1:-1]))
        else:
            if steps[-1].kind == "free":
                steps[-1] = steps[-1]._replace(markers=(word[1:-1],))
            steps.append(Step("secondary", word, line, markers=(word[1:-1],)))


def _words(text: str, marker: str) -> Iterator[str]:
    pieces = text.split(marker)
    if len(pieces) % 2 == 0:
        raise ValueError(f"a marker lacks its closing {marker}")
    for place, piece in enumerate(pieces):
        if place % 2 == 0:
            yield from re.findall(r"[^\s\x1a]+", piece, re.A)
        elif piece:
            yield marker + piece + marker
        else:
            raise ValueError(f"the marker {marker * 2} is empty")


def _step(word: str, line: int) -> Step:
    for kind, pattern in _GRAMMAR.items():
        if match := pattern.fullmatch(word):
            parts = match.groupdict()
            name, first = _readable(parts.get("name", "")).lower(), int(parts.get("first", 1))
            if not 1 <= first <= (last := int(parts.get("last", first))):
                raise ValueError(f"in {_readable(word)}, lines and columns count upward from 1")
            return Step(kind, word, line, "" if name == _DUMMY else name, first=first, last=last)
    raise ValueError(
        f"{_readable(word[:60])!r} is no instruction: "
        "expected lN, tN, w, a marker, !name!, [name]a:b or (name)a:b"
    )


def _bytewise(raw: bytes) -> str:
    """A character for each byte, since PEST counts columns in bytes."""
    if encoding_of(raw[:1000]).startswith(("utf-16", "utf-32")):
        raw = decode(raw).encode()
    return raw.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def _readable(text: str) -> str:
    return text if text.isascii() else decode(text.encode("latin-1") + b" ")[:-1]
