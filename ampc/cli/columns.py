"""Tables for a terminal."""

import math
from collections.abc import Sequence

from ampc._support.words import printable


def aligned(rows: Sequence[Sequence[str]], names: bool = False) -> str:
    """Columns to the right, but for a first column of `names`."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        row[0] = row[0].ljust(widths[0] if names else 0)
    return "\n".join(("  " + "   ".join(map(str.rjust, row, widths))).rstrip() for row in cells)


def figure(value: float, digits: int = 6) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"
