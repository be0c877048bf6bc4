"""Tables for `ampc check`."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ampc._support.words import printable

# More rows than this are no longer read.
_MOST_ROWS = 50


def span(values: ArrayLike) -> str:
    return " to ".join(dict.fromkeys([f"{np.min(values):.4g}", f"{np.max(values):.4g}"]))


def table(heading: list[str], rows: list[list[str]]) -> Iterator[str]:
    shown = [[printable(cell) for cell in row] for row in (heading, *rows[:_MOST_ROWS])]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    for row in shown:
        yield "  " + "   ".join(map(str.ljust, row, widths)).rstrip()
    if len(rows) > _MOST_ROWS:
        yield f"  and {len(rows) - _MOST_ROWS:,} more"
