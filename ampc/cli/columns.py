"""Tables for a terminal."""

import math
from collections.abc import Sequence

from ampc._support.words import printable


def aligned(rows: Sequence[Sequence[str]], names: bool = False) -> str:
    """Columns to the right, but for a first column of `names`."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = [str.ljust if names else str.rjust, *[str.rjust] * (len(widths) - 1)]
    lines = ("   ".join(side(*each) for side, *each in zip(sides, row, widths, strict=True)) for row in cells)
    return "\n".join(f"  {line}".rstrip() for line in lines)


def figure(value: float, digits: int = 6) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"
