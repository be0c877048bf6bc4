"""A template that starts `ptf ~`, in which `~ name ~` is a field for a parameter's value."""

import re
from collections.abc import Mapping
from typing import ClassVar

from attrs import frozen

from ampc._support.arrays import Array
from ampc._support.text import suggestion
from ampc.models.external.pest.syntax import delimiter_of
from ampc.models.external.templates.names import Names
from ampc.models.external.templates.placeholder import Placeholder
from ampc.models.external.templates.template import Pieces, Template

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)?")
# In a narrower field, the 0 of 0.5 makes way for a digit. A wider one keeps it, as JSON and TOML need it.
_NARROW = 8
# So wide a field holds any number to a dozen digits. It is given no format, which spares it the checks.
_AMPLE = 20


@frozen
class Field(Placeholder):
    """Its width is that of its text, delimiters included."""

    def fill(self, values: Array, spellings: Mapping[int, str]) -> str:
        return self.spell(float(values[self.indices.start]))

    def spell(self, value: float) -> str:
        width, text = len(self.text), repr(value if type(value) is float else float(value))
        if len(text) > width or "." not in text:
            fitting = [
                each for each in (_plain(value, width), _scientific(value, width)) if len(each) <= width
            ]
            if not fitting:
                raise ValueError(
                    f"{self.source}: the field {self.text} is too narrow for {value:g}. Widen it"
                )
            text = min(fitting, key=lambda each: abs(float(each) - value))
        return text.rjust(width)


@frozen
class PestTemplate(Template):
    is_piped: ClassVar[bool] = False

    @classmethod
    def claims(cls, text: str) -> bool:
        return bool(re.match(r"\ufeff?[ \t]*[pj]tf[ \t]+[^\w\s][ \t]*(?:[\r\n]|\Z)", text, re.I))

    def seems_filled(self) -> bool:
        return True

    def split(self, names: Names) -> Pieces:
        first, *lines = _LINE.findall(self.text)
        delimiter = delimiter_of(first, "ptf", self.source)
        indices = {name.lower(): range(index, index + 1) for index, name in enumerate(names.all)}
        pieces: Pieces = []
        # Text in UTF-16 cannot be read without its byte-order mark.
        literal = [first[0]] if first[0] == "\ufeff" and self.encoding != "utf-8" else []
        for number, line in enumerate(lines, 2):
            parts, place = line.split(delimiter), f"{self.source}, line {number}"
            if len(parts) % 2 == 0:
                raise ValueError(f"{place}: a field lacks its closing {delimiter}")
            for before, inner in zip(parts[::2], parts[1::2], strict=False):
                name, text = inner.strip(), f"{delimiter}{inner}{delimiter}"
                exact = names.find(name)
                if (at := exact if exact and len(exact) == 1 else indices.get(name.lower())) is None:
                    raise ValueError(f"{place}: {text[:60]!r} names no parameter{suggestion(name, indices)}")
                pieces += [
                    "".join([*literal, before]),
                    Field(text, at, str(len(text)) * (len(text) < _AMPLE), place),
                ]
                literal = []
            literal.append(parts[-1])
        return [*pieces, "".join(literal)]


def _plain(value: float, width: int) -> str:
    """Always with a point, since Fortran's F10.3 would read 123 as 0.123."""
    bare = width < _NARROW and abs(value) < 1
    decimals = max(0, width - len(f"{value:#.0f}") + bare)
    # Rounding to no decimals may have added a digit, as from 99.7 to 100.
    for places in (decimals + 1, decimals):
        text = f"{value:#.{places}f}"
        text = text.replace("0.", ".", 1) if bare and places and text.lstrip("-")[0] == "0" else text
        if len(text) <= width:
            break
    return text


def _scientific(value: float, width: int) -> str:
    """With the shortest exponent."""
    for places in range(min(16, max(0, width - 4 - (value < 0))), -1, -1):
        mantissa, _, exponent = f"{value:#.{places}e}".partition("e")
        if len(text := f"{mantissa}e{int(exponent or 0)}") <= width:
            break
    return text
