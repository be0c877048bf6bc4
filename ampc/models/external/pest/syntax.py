"""What PEST's files share: lines, numbers as Fortran writes them, and a first line that names a delimiter."""

import re

_LINE_END = re.compile(r"\r\n|[\r\n]")
# Fortran may write D for E, and drops the letter to fit three digits.
_FORTRAN = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:d([-+]?\d+)|([-+]\d{3}))", re.A | re.I)


def split_lines(text: str) -> list[str]:
    """Unlike `str.splitlines`, it does not part them at the form feeds of a Fortran listing."""
    lines = _LINE_END.split(text) if "\r" in text else text.split("\n")
    return lines if lines[-1] else lines[:-1]


def number(text: str) -> float | None:
    try:
        return None if "_" in text else float(text)
    except ValueError:
        parts = _FORTRAN.fullmatch(text.strip())
        return parts and float(f"{parts[1]}e{parts[2] or parts[3]}")


def delimiter_of(first_line: str, keyword: str, source: str, reserved: str = "") -> str:
    """The X of `ptf X` or `pif X`. JUPITER's files have a j for the p."""
    found = re.fullmatch(rf"\ufeff?\s*[pj]{keyword[1:]}\s+(\S)\s*", first_line, re.I)
    if not found or found[1].isalnum() or found[1] in reserved:
        raise ValueError(
            f"{source}, line 1: expected {keyword}, a space and a delimiter, as in '{keyword} ~', "
            f"not {first_line[:40]!r}"
        )
    return found[1]
