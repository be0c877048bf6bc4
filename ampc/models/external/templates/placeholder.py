"""How a value is written into an input file, and whether that keeps enough of it."""

import re
from collections.abc import Mapping

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array

_FORMAT = re.compile(r"(?P<align>[<>]?[-+ ]?)#?(?P<width>\d{0,3})(?P<kind>(?:\.\d\d?)?[eEfFgG]|d|)")
# Rounding to this share of a parameter's posterior sd widens that by 0.04%, and makes steps that a fit feels.
_COARSE = 0.1
_MOST_DIGITS = 17
# These formats ask for a whole number, which a program may read as an integer.
_WHOLE = ("d", ".0f", ".0F")


def shortest(value: float) -> str:
    """The shortest text that reads back as the same float. Fortran and YAML need its decimal point."""
    return re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value)))


def as_argument(text: str) -> str:
    """A negative number without its exponent, since argparse takes -1.5e-05 for an option."""
    negative = re.fullmatch(r"-[\d.]+e[-+]?\d+", text, re.I)
    return np.format_float_positional(float(text), trim="0") if negative else text


@frozen
class Placeholder:
    """One `{{name:format}}`, for the values at `indices`, which `between` parts."""

    text: str
    indices: range
    format: str = field()
    source: str
    between: str = " "

    @format.validator
    def _check_format(self, _: object, form: str) -> None:
        if not _FORMAT.fullmatch(form):
            raise ValueError(
                f"{self.source} has {self.text}, but a format is a width, decimals and one of the letters "
                "e, f, g or d, as in 12.5e, 10.4f or 5d, or a width alone"
            )

    def fill(self, values: Array, spellings: Mapping[int, str]) -> str:
        return self.between.join(self.texts(values, spellings))

    def texts(self, values: Array, spellings: Mapping[int, str]) -> list[str]:
        """`spellings` has fixed values as the user wrote them, which only a format's letter overrules."""
        return [self._written(float(values[index]), spellings.get(index)) for index in self.indices]

    def spell(self, value: float) -> str:
        if not (self.format and (parts := _FORMAT.fullmatch(self.format))):
            return shortest(value)
        width, kind = int(parts["width"] or 0), parts["kind"]
        if kind == "d" and value % 1:
            raise ValueError(f"{self.source} has {self.text}, a format for whole numbers, but gets {value:g}")
        if not kind:
            text = _fitted(value, width).rjust(width) if width else shortest(value)
        elif (
            "." not in (text := format(int(value) if kind == "d" else value, self.format))
            and kind not in _WHOLE
        ):
            # Fortran's F10.3 would read 123 as 0.123.
            text = format(value, f"{parts['align']}#{parts['width']}{kind}")
        if 0 < width < len(text):
            raise ValueError(
                f"{self.source} has {self.text}, but the value {text} overflows that width of {width}: "
                "widen the format, give it fewer decimals, or narrow the prior"
            )
        return text

    def spell_as_released(self, value: float) -> str:
        """What the release 68826f5 wrote. The folders of its runs by hand are named by a digest of that."""
        return format(value, self.format) if self.format.endswith(tuple("eEfFgG")) else self.spell(value)

    def refuse_coarse(self, low: Array, middle: Array, high: Array) -> None:
        """Refuse a format that rounds away the difference between the priors' medians and their ends."""
        for index in self.indices:
            given = [float(each[index]) for each in (low, middle, high)]
            written = [self._rounded(value) for value in given]
            lowest, median, highest = map(_read, written)
            vanishes = given[1] != 0 and median == 0 and not given[0] < 0 < given[2]
            if vanishes or (given[0] < given[1] < given[2] and median in (lowest, highest)):
                what = f"the prior's median, {given[1]:.3g}," if given[0] < given[2] else f"{given[1]:g}"
                raise ValueError(
                    f"{self.source} has {self.text}, which is too coarse: it writes {what} as "
                    f"{written[1]}. Give it more digits, or an exponent, as in 12.5e"
                )

    def caution(self, rows: Array, spreads: Array) -> str:
        """What to say if the format is too coarse for these draws, whose resolution is `spreads`, or ""."""
        for index in self.indices[:: 1 + len(self.indices) // 20]:
            values, spread = rows[:: 1 + len(rows) // 200, index], spreads[index]
            # A grid of this step misses by a quarter of it on average.
            step = 4 * np.mean([abs(_read(self._rounded(value)) - value) for value in values])
            if spread == 0 and step > 0:
                return f"{self.text} in {self.source} writes {values[0]:g} as {self._rounded(values[0])}."
            if step > _COARSE * spread:
                return (
                    f"The format of {self.text} in {self.source} is too coarse: it rounds in steps of about "
                    f"{step:.1g}, and the posterior resolves {spread:.1g}. Give it more digits."
                )
        return ""

    def _written(self, value: float, spelling: str | None) -> str:
        if spelling is not None and float(spelling) == value:
            if not self.format:
                return spelling
            if self.format.isdigit() and len(spelling) <= int(self.format):
                return spelling.rjust(int(self.format))
        return self.spell(value)

    def _rounded(self, value: float) -> str:
        try:
            return self.spell(value).strip()
        except ValueError:  # past the width, which matters only if a run is made there
            return shortest(value)


def _read(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def _fitted(value: float, width: int) -> str:
    """The spelling of at most this width that is nearest to the value, or else the shortest."""
    texts = [f"{value:#.{digits}{kind}}" for kind in "fe" for digits in range(_MOST_DIGITS + 1)]
    fitting = [text for text in texts if len(text) <= width]
    return min(fitting, key=lambda text: abs(float(text) - value)) if fitting else min(texts, key=len)


def spreads_given_others(rows: Array) -> Array:
    """Each parameter's sd with the others held fixed, which is what the model's outputs resolve."""
    varying = np.ptp(rows, axis=0) > 0
    spreads = rows.std(axis=0) * varying
    # Too few draws cannot show what the others leave free, as in a large field.
    if 1 < varying.sum() < len(rows) / 4:
        # A parameter that is tied to another adds a direction without spread, which the inverse leaves out.
        precision = np.linalg.pinv(np.corrcoef(rows[:, varying].T), rcond=1e-13, hermitian=True)
        spreads[varying] /= np.sqrt(np.diag(precision).clip(min=1))
    return spreads
