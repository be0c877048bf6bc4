"""The numbers in a table's cells, whatever marks their decimals and thousands."""

import math
import re
from collections.abc import Iterable

from ampc.tables.cells import Cell

MISSING = frozenset(["", "n/a", "#n/a", "na", "n.a.", "<na>", "null", "none", "missing", "\\n", ".", "?"]) | {
    "-",
    "--",
    "---",
    "–",
    "—",
}

# As C libraries, old and new, and Fortran compilers print it.
NAN = r"[-+]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1\.#(?:ind|[qs]nan)0*(?:e\+0+)?)"
_NAN = re.compile(NAN, re.A | re.I)
_SPACES = "'’ \u00a0\u2009\u202f"  # each parts thousands in some country
_EXPONENT = r"(?: {0,3}[ed] ?[-+]? ?\d+)?"  # Old programs leave blanks in it, as in 1.5 E-03 and 1.5E 03.
_SHAPES = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}|\d*[{mark}]\d+[-+]\d{{3}}|inf(?:inity)?"
        rf"|[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?)",
        re.A | re.I,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?", re.A | re.I)
_AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_TO_PYTHON = {
    mark: str.maketrans({**dict.fromkeys(other + _SPACES), mark: ".", "d": "e", "D": "e"})
    for mark, other in (".,", ",.")
}
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+])")  # Fortran drops the letter to fit three digits


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (cell.lower() in MISSING or is_nan(cell))


def is_nan(cell: Cell) -> bool:
    return isinstance(cell, str) and _NAN.fullmatch(cell) is not None


def is_number(cell: Cell) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def number(cell: Cell, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it is then no number."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    if mark == "." and _PLAIN.fullmatch(cell):  # nearly every cell, at a third of the cost
        return float(cell)
    text = cell.replace("−", "-")
    if not _SHAPES[mark].fullmatch(text):
        return None
    return float(_BARE_EXPONENT.sub("e", text.translate(_TO_PYTHON[mark])))


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks of the cells that can be read in one way only. 1,234 and 1.234 show neither."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or cell.count(".") > ("." in marks)):
            text = cell.replace("−", "-")
            fitting = [mark for mark, shape in _SHAPES.items() if shape.fullmatch(text)]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks


def is_ambiguous(cell: Cell) -> bool:
    """Whether its one mark may part decimals or thousands."""
    return isinstance(cell, str) and bool(_AMBIGUOUS.fullmatch(cell))


def has_thousands(cell: Cell, mark: str) -> bool:
    """Whether it shows beyond doubt that the other mark than `mark` parts thousands."""
    other = "," if mark == "." else "."
    return isinstance(cell, str) and other in cell and marks_shown([cell]) == {mark}


def lone_number(text: str) -> float:
    """A number that has no neighbours to show its decimal mark. A missing one is NaN."""
    if text and is_missing(text):
        return math.nan
    if "," in text and is_ambiguous(text):
        raise ValueError(f"the comma in {text!r} may mark decimals or thousands")
    for mark in ".,":
        if (value := number(text, mark)) is not None:
            return value
    raise ValueError(f"{text[:40]!r} is not a number")
