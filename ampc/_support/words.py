"""Counts, lists and numbers as people read them."""

import math
from collections.abc import Sequence

# A longer list of names is no longer read.
_LONGEST_LIST = 8
# All that a float holds.
_MOST_DIGITS = 16
# The powers of ten that read well without an exponent.
_PLAIN = range(-4, 6)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    if len(names) > _LONGEST_LIST:
        names = [*names[: _LONGEST_LIST - 1], f"{len(names) - _LONGEST_LIST + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def printable(text: str) -> str:
    """Text on one line, with control characters spelled out."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def printable_lines(text: str) -> str:
    """Text that keeps its lines, and can neither steer a terminal nor cut a file short."""
    return "\n".join(map(printable, text.replace("\r\n", "\n").expandtabs().split("\n")))


def rounded(value: float, spread: float, beside: float = 1.0) -> str:
    """`value`, to the place of the second significant digit of `spread`.

    It has an exponent if it needs one, or if the number that it stands `beside` does.
    """
    if not (math.isfinite(value) and 0 < spread < math.inf):
        return f"{value:.6g}"
    place = _exponent(spread) - 1
    size = _exponent(max(abs(value), spread))
    place = max(place, size - _MOST_DIGITS + 1)
    if size in _PLAIN and (not 0 < abs(beside) < math.inf or _exponent(abs(beside)) in _PLAIN):
        return f"{round(value, -place):z.{max(0, -place)}f}"
    return f"{value / 10.0**size:z.{size - place}f}e{size:+03d}"


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))
