"""Dates and times of day, in their usual spellings."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone

from ampc.models.external.tables.numbers import Cell

DAY_FIRST, MONTH_FIRST = ORDERS = ("day-first", "month-first")

# Spelt out here, since `strptime` would follow the machine's language.
_MONTHS = "january february march april may june july august september october november december"
_CENTURY_TURNS = 69  # POSIX reads the year 68 as 2068, and 69 as 1969
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_TIME = re.compile(
    r"(?:,? +(?:at +)?|[t_])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? *(?:([ap])\.?m\.?)?"
    r" *(?:(z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?)$"
)
_YEAR, _NAME, _DAY = (
    r"(?P<year>\d{4}|\d\d)",
    r"(?P<month>[a-z]{3,9})\.?",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?",
)
_SHAPES = [
    re.compile(pattern, re.A)
    for pattern in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})[-/](?P<month>\d\d)",
        r"(?P<month>\d\d?)/(?P<year>\d{4})",
        rf"(?P<first>\d\d?)([-/.]) ?(?P<second>\d\d?)\2 ?{_YEAR}",
        rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
        rf"{_NAME},?[-/ ](?P<year>\d{{4}})",
    )
]


def date(cell: Cell, order: str) -> datetime | None:
    """The cell as a date, or None if it is none. `order` settles spellings such as 03/04/2020."""
    if isinstance(cell, datetime):
        return cell
    text = " ".join((cell if isinstance(cell, str) else f"{cell:.15g}").lower().split())
    text = _WEEKDAY.sub("", text)
    time = _TIME.search(text)
    for shape in _SHAPES:
        if day := shape.fullmatch(text[: time.start()] if time else text):
            with suppress(ValueError):
                midnight = _midnight(day.groupdict(), order)
                return _at(midnight, time) if time else midnight
    return None


def is_date(cell: Cell) -> bool:
    return any(date(cell, order) for order in ORDERS)


def _midnight(parts: dict[str, str], order: str) -> datetime:
    if "first" in parts:
        names = ("day", "month") if order == DAY_FIRST else ("month", "day")
        parts |= zip(names, (parts["first"], parts["second"]), strict=True)
    year, month = int(parts["year"]), parts["month"]
    if len(parts["year"]) == 2:
        year += 2000 if year < _CENTURY_TURNS else 1900
    number = (
        int(month) if month.isdigit() else [name[: len(month)] for name in _MONTHS.split()].index(month) + 1
    )
    return datetime(year, number, int(parts.get("day") or 1))


def _at(midnight: datetime, time: re.Match[str]) -> datetime:
    hours, minutes, seconds, half, utc, sign, zone_hours, zone_minutes = time.groups()
    hour, minute, second = int(hours), int(minutes), float((seconds or "0").replace(",", "."))
    if minute >= 60 or second >= 61 or (hour, minute, second) > ((12, 60, 0) if half else (24, 0, 0)):
        raise ValueError(time[0])
    if half:
        hour = hour % 12 + 12 * (half == "p")
    moment = midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    if not (utc or sign):
        return moment
    offset = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    return moment.replace(tzinfo=timezone(-offset if sign == "-" else offset))
