"""What a table's cells hold, and how a person would write it."""

from collections.abc import Sequence
from datetime import datetime, time

from ampc._support.text import folded

# Only a spreadsheet's cells come as anything but text.
Cell = str | float | datetime
# What tells one row from another. None stands for an empty cell.
Key = float | datetime | str | None
# A column's name, or its place from 1.
Name = str | int


class Day(datetime):
    """A date that was written without a time, and so may stand for the whole day."""


class Month(datetime):
    """A date that was written without a day."""


class Merged(float):
    """The number of a spreadsheet's cell that is merged over several rows."""


class Overflow(ValueError):
    """A program wrote ***** for a number that is wider than its format."""


class Ambiguous(ValueError):
    """A table has two readings. The setting `option` would choose between them, if it were `choices`."""

    def __init__(self, message: str, option: str, choices: str) -> None:
        super().__init__(message)
        self.option, self.choices = option, choices


def either(choices: Sequence[str]) -> str:
    return " or ".join(f'"{each}"' for each in choices)


def shown(cell: Key) -> str:
    """A cell as a spreadsheet would show it."""
    if isinstance(cell, Month):
        return cell.date().isoformat()[:7]
    if isinstance(cell, datetime):
        if isinstance(cell, Day) or cell.timetz() == time():
            return cell.date().isoformat()
        return cell.isoformat(" ", "auto" if cell.second or cell.microsecond else "minutes")
    return f"{cell:.15g}" if isinstance(cell, float) else cell or ""


def positions(header: Sequence[str], name: Name) -> list[int]:
    """Where the name stands: as it is spelt if it does anywhere, and else in any case or spacing."""
    if isinstance(name, int):
        return [name - 1] if name <= len(header) else []
    exact, loose = [place for place, each in enumerate(header) if each == name], folded(name)
    return exact or [place for place, each in enumerate(header) if folded(each) == loose]


def has_names(header: Sequence[str], wanted: Sequence[Name]) -> bool:
    return all(positions(header, name) for name in wanted if isinstance(name, str))
