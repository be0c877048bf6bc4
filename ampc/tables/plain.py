"""Read the numbers that a program wrote. What could be misread is refused."""

import re

import numpy as np

from ampc._support.arrays import Array
from ampc._support.text import decode
from ampc.tables.numbers import NAN, is_missing

_LINE_END = re.compile(r"\r\n|[\r\n]")
_COMMENT = re.compile(r"^[\s\"]*(?:#(?!N/A)|[!%]|//).*|\s(?:#(?!N/A)|!|//).*")
_SEPARATORS = re.compile(r"[\s,;]+")
_SEPARATORS_BUT_COMMAS = re.compile(r"[\s;]+")
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][-+]?\d++)?|\d*+\.\d++[-+]\d{3}|nan|inf(?:inity)?)", re.A | re.I
)
_WORD = re.compile(r"(?<![\w.])(?!(?:nan|inf|infinity)\b)[^\W\d]", re.I)
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+])")  # Fortran drops the letter to fit three digits
_LOOSE_EXPONENT = re.compile(r"(?<=[\d.]) [ED](?=[-+]\d)", re.I)  # 1.5 E-03
_ODD_NAN = re.compile(rf"(?<![\w.]){NAN}(?![\w.])", re.I)
_EMPTY_FIELD = re.compile(r"(?:^|[,;]) *[,;] *[^\s,;]")
_DIGIT_GROUP = re.compile(r"(?<=\d)[\u00a0\u2009\u202f](?=\d{3}\b)")  # a locale's space between thousands
_QUOTED_FIELD = re.compile(r'"[-+\d][-+\d,.eE]*",|,"[-+\d][-+\d,.eE]*"')
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_PADDED = re.compile(r"\.\d+0(?:[ed]|$)|[ed][-+]0+[0-3]$", re.I)  # only a fixed format writes these
# Brackets go, as do DOS's end-of-file mark and the typographer's minus.
_PLAIN = str.maketrans({**dict.fromkeys("[]\x1a\ufeff", " "), "−": "-"})
_REMEDY = "for another format, pass parse="


def read_numbers(raw: bytes, expected: int | None) -> Array:
    """The numbers below any title or header, row by row. `expected` is their count, if it is known."""
    text = _ODD_NAN.sub("nan", _LOOSE_EXPONENT.sub("E", decode(raw)))
    rows, doubt = _rows(text)
    fields = _settle_commas("\n".join(rows), expected)
    if doubt and (expected is None or len(fields) < expected):
        raise ValueError(doubt)
    if expected is not None and len(fields) != expected:
        cause = "it may be truncated" if len(fields) < expected else "to pick some out, pass parse="
        raise ValueError(f"it has {len(fields)} numbers where {expected} were expected: {cause}")
    if not text[-1].isspace() and ends_short(fields):
        raise ValueError(f"it is truncated: the last number, {fields[-1]}, is shorter than all the others")
    return np.array([float(_BARE_EXPONENT.sub("e", field.lower().replace("d", "e"))) for field in fields])


def _rows(text: str) -> tuple[list[str], str]:
    """The lines of numbers, and the fault in any header that may really be a spoilt first row."""
    rows: list[str] = []
    doubt = ""
    lines = [_COMMENT.sub("", line) for line in _LINE_END.split(text)]
    quoted_csv = any(map(_QUOTED_FIELD.search, lines))
    for number, line in enumerate(lines, 1):
        row = _unquote(_DIGIT_GROUP.sub("", line), quoted_csv).translate(_PLAIN)
        fields = _split(row, _SEPARATORS)
        others = [field for field in fields if not _NUMBER.fullmatch(field)]
        if others and _decimal_commas(row) is None:
            fault = f"line {number} has {others[0][:40]!r}, which is not a number: {_REMEDY}"
            words = " ".join(field for field in fields if not is_missing(field))
            if rows or (re.search(r"\d", words) and not _WORD.search(words)):
                raise ValueError(fault)
            # A line of dashes may be a rule under a header, but a line of n/a is a row.
            if 2 * len(others) < len(fields) or (not words and re.search(r"\w", row)):
                doubt = fault
        elif _EMPTY_FIELD.search(row):
            raise ValueError(f"line {number} has an empty field before a number")
        elif fields:
            rows.append(row)
    if not rows and doubt:
        raise ValueError(doubt)
    if not rows:
        raise ValueError(f"it has no line of plain numbers: {_REMEDY}" if text.strip() else "it is empty")
    return rows, doubt


def _unquote(line: str, quoted_csv: bool) -> str:
    """Drop quotes. In a quoted CSV file the commas outside them only separate, so they become semicolons."""
    parts = line.split('"')
    if quoted_csv:
        parts[::2] = [part.replace(",", ";") for part in parts[::2]]
    return " ".join(parts)


def _split(row: str, separators: re.Pattern[str]) -> list[str]:
    return [field for field in separators.split(row) if field]


def _decimal_commas(text: str) -> list[str] | None:
    """The fields if every comma is a decimal mark, or None if they cannot all be."""
    if "," not in text or "." in text or re.search(r",(?!\d)", text):
        return None
    fields = _split(text.replace(",", "."), _SEPARATORS_BUT_COMMAS)
    return fields if all(map(_NUMBER.fullmatch, fields)) else None


def _settle_commas(text: str, expected: int | None) -> list[str]:
    """The fields, with commas read as separators or as decimal marks."""
    separated, decimal = _split(text, _SEPARATORS), _decimal_commas(text)
    # Where semicolons or tabs part the numbers, half a file of decimal commas must not pass as whole.
    inside_numbers = re.search(r"\d,0\d", text) or (
        re.search(r";|\d *\t", text) and re.search(r"\d,\d", text)
    )
    can_separate = not inside_numbers and all(map(_NUMBER.fullmatch, separated))
    if decimal is None:
        if not can_separate:
            raise ValueError(
                f"its commas seem to mark thousands, or decimals in only some numbers: {_REMEDY}"
            )
        return separated
    doubtful = [field for field in _split(text, _SEPARATORS_BUT_COMMAS) if "," in field]
    if can_separate:
        if expected is None:
            raise ValueError(
                f"{doubtful[0]!r} may be one number with a decimal comma, or two numbers: "
                f"pass outputs={len(decimal)} or outputs={len(separated)} to say which"
            )
        if expected != len(decimal):
            return separated
    if ";" not in text and all(map(_THOUSANDS.fullmatch, doubtful)):
        raise ValueError(f"the comma in {doubtful[0]!r} may mark decimals or thousands: {_REMEDY}")
    return decimal


def ends_short(fields: list[str]) -> bool:
    """Whether numbers in one fixed format end with a stump of that format."""
    *shapes, last = (
        re.sub(r"[-+]", "+", re.sub(r"\d", "0", field.lstrip("+-0123456789"))) for field in fields
    )
    return (
        len(set(shapes)) == 1
        and shapes[0] != last
        and shapes[0].startswith(last)
        and any(map(_PADDED.search, fields[:-1]))
    )
