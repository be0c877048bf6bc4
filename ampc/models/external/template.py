"""Put parameter values where a text says `{{name}}` or `{{name:12.5e}}`, and leave all else as it is."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.models.external.text import encoding_of, suggestion

_ANY_NAME = re.compile(r"\{\{ *([^\W\d][\w ]*?) *(?::[-+<>#]?[\d.]+[a-zA-Z]?)?\}\}")
_FORMAT = re.compile(r"[<>]?[-+ ]?#?(?P<width>\d{0,3})(?P<kind>(?:\.\d\d?)?[eEfFgG]|d|)")
# Rounding to this share of a parameter's posterior sd widens that by 0.04%, and makes steps that a fit feels.
_COARSE = 0.1
_MOST_DIGITS = 17


def spell(value: float) -> str:
    """The shortest text that reads back as the same float. Fortran and YAML need its decimal point."""
    return re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value)))


def spell_argument(value: float) -> str:
    """The same, but negative numbers have no exponent, since argparse takes -1.5e-05 for an option."""
    return np.format_float_positional(value, trim="0") if value < 0 else spell(value)


@frozen
class Placeholder:
    """One `{{name:format}}`, for the parameter at `index`."""

    text: str
    index: int
    format: str
    source: str

    def check(self) -> None:
        if not _FORMAT.fullmatch(self.format):
            raise ValueError(
                f"{self.source} has {self.text}, but a format is a width, decimals and one of the letters "
                "e, f, g or d, as in 12.5e, 10.4f or 5d, or a width alone"
            )

    def fill(self, value: float) -> str:
        if not (self.format and (parts := _FORMAT.fullmatch(self.format))):
            return spell(value)
        width = int(parts["width"] or 0)
        if parts["kind"] == "d" and value % 1:
            raise ValueError(f"{self.source} has {self.text}, a format for whole numbers, but gets {value:g}")
        if parts["kind"]:
            text = format(int(value) if parts["kind"] == "d" else value, self.format)
        else:
            text = _fitted(value, width).rjust(width) if width else spell(value)
        if 0 < width < len(text):
            raise ValueError(
                f"{self.source} has {self.text}, but the value {text} overflows that width of {width}: "
                "widen the format, give it fewer decimals, or narrow the prior"
            )
        return text

    def caution(self, rows: Array) -> str:
        """What to say if the format is too coarse for these draws of all the parameters, or ""."""
        values = rows[:, self.index]
        spread = _spread_given_others(rows, self.index)
        # A grid of this step misses by a quarter of it on average.
        probes = values[:: 1 + len(values) // 200]
        step = 4 * np.mean([abs(float(self._rounded(value)) - value) for value in probes])
        if spread == 0 and step > 0:
            return f"{self.text} in {self.source} writes {values[0]:g} as {self._rounded(values[0])}."
        if step <= _COARSE * spread:
            return ""
        return (
            f"The format of {self.text} in {self.source} is too coarse: it rounds in steps of about "
            f"{step:.1g}, and the posterior resolves {spread:.1g}. Give it more digits."
        )

    def _rounded(self, value: float) -> str:
        try:
            return self.fill(value).strip()
        except ValueError:  # a draw past the width, where no run was made
            return spell(value)


@frozen
class Template:
    """A text with placeholders. `source` is what messages call it."""

    text: str
    source: str
    encoding: str = "utf-8"

    @classmethod
    def read(cls, path: Path) -> Self:
        raw = path.read_bytes()
        encoding = encoding_of(raw)
        return cls(raw.decode(encoding, errors="surrogateescape"), path.name, encoding)

    def has_placeholders(self, names: Sequence[str]) -> bool:
        return bool(_pattern(names)[0].search(self.text) or _ANY_NAME.search(self.text))

    def placeholders(self, names: Sequence[str]) -> Iterator[Placeholder]:
        pattern, indices = _pattern(names)
        return (self._placeholder(match, indices) for match in pattern.finditer(self.text))

    def fill(self, names: Sequence[str], values: Array, *, argument: bool = False) -> str:
        pattern, indices = _pattern(names)

        def filled(match: re.Match[str]) -> str:
            placeholder = self._placeholder(match, indices)
            value = float(values[placeholder.index])
            leads = argument and match.start() == 0 and not placeholder.format
            return spell_argument(value) if leads else placeholder.fill(value)

        return pattern.sub(filled, self.text)

    def fill_bytes(self, names: Sequence[str], values: Array) -> bytes:
        return self.fill(names, values).encode(self.encoding, errors="surrogateescape")

    def _placeholder(self, match: re.Match[str], indices: dict[str, int]) -> Placeholder:
        return Placeholder(match[0], indices[match[1]], (match[2] or "").strip(), self.source)


def check(templates: Sequence[Template], names: Sequence[str]) -> None:
    """Refuse texts that leave a parameter out or name a stranger: either is most likely a typo."""
    used = set()
    for template in templates:
        if stranger := _ANY_NAME.search(_pattern(names)[0].sub("0", template.text)):
            raise ValueError(
                f"in {template.source}, the placeholder {stranger[0]} names no parameter: "
                f"the names are {list(names)}{suggestion(stranger[1], names)}"
            )
        for placeholder in template.placeholders(names):
            placeholder.check()
            used.add(placeholder.index)
    for index, name in enumerate(names):
        if index not in used:
            encoding = "" if name.isascii() else ", and save the template as UTF-8"
            raise ValueError(
                f"the parameter {name!r} is in neither the command nor a template: "
                f"write {{{{{name}}}}} where its value goes{encoding}"
            )


def _pattern(names: Sequence[str]) -> tuple[re.Pattern[str], dict[str, int]]:
    # Editors store an accent as one character or as two. An exact spelling wins.
    indices = {
        unicodedata.normalize(form, name): i for i, name in enumerate(names) for form in ("NFC", "NFD")
    }
    indices |= {name: i for i, name in enumerate(names)}
    choices = "|".join(map(re.escape, sorted(indices, key=len, reverse=True))) or "(?!)"
    return re.compile(r"\{\{ *?(" + choices + r") *(?::([^{}\n\0]{0,20}))?\}\}"), indices


def _fitted(value: float, width: int) -> str:
    """The spelling of at most this width that is nearest to the value, or else the shortest."""
    texts = [f"{value:#.{digits}{kind}}" for kind in "fe" for digits in range(_MOST_DIGITS + 1)]
    fitting = [text for text in texts if len(text) <= width]
    return min(fitting, key=lambda text: abs(float(text) - value)) if fitting else min(texts, key=len)


def _spread_given_others(rows: Array, index: int) -> float:
    """A parameter's sd with the others held fixed, which is what the model's outputs resolve."""
    varying = np.ptp(rows, axis=0) > 0
    if not varying[index]:
        return 0.0
    scores = (rows[:, varying] - rows[:, varying].mean(axis=0)) / rows[:, varying].std(axis=0)
    column = varying[:index].sum()
    own, others = scores[:, column], np.delete(scores, column, axis=1)
    return float(rows[:, index].std() * (own - others @ np.linalg.lstsq(others, own)[0]).std())
