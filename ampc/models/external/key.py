"""An output on a line `name = value`."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array
from ampc._support.text import decode, folded, suggestion
from ampc.models.external.readers import Reader, gap
from ampc.tables.files import has_no_words, read_bytes
from ampc.tables.numbers import lone_number
from ampc.tables.plain import read_numbers

_LONGEST = 200  # of a name or a value, which bounds the search of a very long line
# A value runs to a space, or to a mark that ends an entry. Only thousands or an exponent go on past a space.
_SPLIT_EXPONENT = r"(?<=[\d.]) *(?:[EeDd](?: ?[-+] ?| )?\d+\b|[x×*·] ?10\S+)"
_VALUE = rf"(?:\d\s(?=\d{{3}}\b)|\S)*?(?:{_SPLIT_EXPONENT})?"
# A name starts a line or follows another entry.
_ENTRY = re.compile(rf"([^=:]+)(?:=>?|:=?)\s*({_VALUE})(?:[,;}}]+(?![\d,;}}])|(?=\s|$))")


@frozen(eq=False)
class OutputKey(Reader):
    """The number on a line `key = 1.5` or `key: 1.5` that a program writes, for `CommandModel(read=)`.

    Args:
        key: The words before the sign, in any case or spacing.
        file: The file in the run's directory. By default, the model's `output_file` or its stdout.
        optional: Whether the value may be `nan` or `n/a`. It is then NaN.
    """

    key: str = field()
    file: str | os.PathLike[str] | None = field(default=None, kw_only=True)
    optional: bool = field(default=False, kw_only=True)

    @key.validator
    def _check_key(self, _: object, key: object) -> None:
        if not (isinstance(key, str) and key.strip(" =:")):
            raise ValueError(f"key must be the words before the = or : of a line, not {key!r}")

    def _size(self) -> int:
        return 1

    def _how(self) -> object:
        return self.key

    def _read(self, path: Path, size: int | None, alone: bool) -> Array:
        lines = decode(read_bytes(path)).splitlines()
        found = [(number, *entry) for number, line in enumerate(lines, 1) for entry in self._entries(line)]
        # A program may well print both T and t.
        found = [each for each in found if each[1] == self.key] or found
        if not found and alone and has_no_words(path):
            return read_numbers(read_bytes(path), 1).reshape(())
        if not found:
            names = [entry[1].strip() for line in lines[-1000:] for entry in _ENTRY.finditer(line[:200])]
            raise ValueError(f"it has no line '{self.key} = ...'{suggestion(self.key, names)}")
        values = {}
        for number, _, text in found:
            try:
                values[repr(value := lone_number(text))] = number
            except ValueError as error:
                raise ValueError(f"line {number} gives {self.key!r}, but {error}") from None
        if len(values) > 1:
            first, second, *_ = values.values()
            raise ValueError(f"lines {first} and {second} give {self.key!r} different values: print it once")
        if math.isnan(value) and not self.optional:
            raise gap(text, f"line {number} gives {self.key!r} as {text!r}, where a number is needed")
        return np.array(value)

    def _entries(self, line: str) -> Iterator[tuple[str, str]]:
        """The key as this line spells it, and the value that it gives it."""
        key = folded(self.key).rstrip("=:")
        if key not in folded(line) or not (signs := [place for place in map(line.rfind, "=:") if place > 0]):
            return
        line = line[: max(signs) + _LONGEST]
        # The key's own = or : must not end its name.
        key, marks = re.subn("[=:]", "\0", key)
        for entry in _ENTRY.finditer(re.sub("[=:]", "\0", line, count=marks) if marks else line):
            # After another entry may come its unit, and a wide gap or a comma.
            last = re.split(r"[,;\t]|\s\s", entry[1].strip())[-1].strip() if entry.start() else ""
            names = [
                name for name in (entry[1].strip(), entry[1].strip(" \t{.-*"), last) if folded(name) == key
            ]
            if names:
                yield names[0], entry[2]
