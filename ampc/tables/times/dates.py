"""One date, time of day or time zone, in its usual spellings."""

import re
import zoneinfo
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo

from ampc.tables.cells import Cell, Day, Month

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = ORDERS = ("day-first", "month-first", "year-first")
# Three numbers, whose order no four-digit year in front settles.
UNORDERED = re.compile(r"(?:[a-z]+\.?,? +)?\d\d?([-/.]) ?\d\d?\1 ?(?:\d\d){1,2}(?!\d)", re.A | re.I)
CLOCK_HEADING = re.compile(r"time|hour|hh|zeit|uhr|heure|hora|clock", re.I)

# Hours east of Greenwich. Abbreviations with several common meanings, such as IST and BST, are left out.
_ZONES = {
    **dict.fromkeys(["z", "utc", "gmt"], 0),
    **{"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
    **{"akdt": -8, "akst": -9, "hst": -10},
}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(\d\d?)(?::?([0-5]\d))?", re.A)
# Spelt out here, since `strptime` would follow the machine's language.
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][01]\d:\d\d(?::[0-5]\d(?:\.\d{1,6})?)?Z?)?", re.A)
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?(\D.*)?", re.A)
_BEFORE_CLOCK = re.compile(r"(?:,? (?:at )?|[t_])(?=\d\d?:\d\d)")
_BASIC_CLOCK = re.compile(r"(?<=^\d{8}t)(\d\d)(\d\d)(\d\d)?(?!\d)")  # ISO 8601's 20200403T1200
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
        r"(?P<first>\d\d?)([-/.]) ?(?P<second>\d\d?)\2 ?(?P<third>\d{4}|\d\d)",
        rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
        rf"{_NAME},?[-/ ](?P<year>\d{{4}})",
    )
]
_FIELDS = {
    DAY_FIRST: ("day", "month", "year"),
    MONTH_FIRST: ("month", "day", "year"),
    YEAR_FIRST: ("year", "month", "day"),
}
_LONGEST = 80  # No date has more characters.


def date(cell: Cell, order: str = DAY_FIRST, latest: int = 2068) -> datetime | None:
    """The cell as a date, or None. `order` settles 03/04/2020, and a two-digit year is `latest` at most."""
    if isinstance(cell, datetime):
        return cell
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    with suppress(ValueError, OverflowError):
        if _ISO.fullmatch(text):  # the commonest by far, at a tenth of the cost
            return (Day if len(text) == len("2020-04-03") else datetime).fromisoformat(text)
        if len(text) <= _LONGEST:
            return _spelt_out(_WEEKDAY.sub("", " ".join(text.lower().split())), order, latest)
    return None


def is_date(cell: Cell) -> bool:
    if isinstance(cell, str) and not re.search(r"\d\d", cell):
        return False
    if date(cell):
        return True
    return bool(UNORDERED.match(str(cell))) and any(date(cell, order) for order in ORDERS[1:])


def clock(cell: Cell) -> tuple[timedelta, tzinfo | None] | None:
    """The time since midnight and the zone of a cell such as 6:30 PM, or None if it is no time of day."""
    if not (isinstance(cell, str) and (parts := _CLOCK.fullmatch(cell.lower()))):
        return None
    hours, minutes, seconds, half, rest = parts.groups()
    hour, minute, second = int(hours), int(minutes), float((seconds or "0").replace(",", "."))
    if minute >= 60 or second >= 61 or (hour, minute, second) > ((12, 60, 0) if half else (24, 0, 0)):
        return None
    if half:
        hour = hour % 12 + 12 * (half == "p")
    own = zone(rest) if rest else None
    return None if rest and own is None else (timedelta(hours=hour, minutes=minute, seconds=second), own)


def zone(text: str) -> tzinfo | None:
    """The zone that a text such as UTC, EST, +02:00 or Europe/Berlin names, or None."""
    lower = text.lower().replace("−", "-")
    if lower in _ZONES:
        return timezone(timedelta(hours=_ZONES[lower]))
    with suppress(ValueError, KeyError, OSError):
        if parts := _OFFSET.fullmatch(lower):
            offset = timedelta(hours=int(parts[2]), minutes=int(parts[3] or 0))
            return timezone(-offset if parts[1] == "-" else offset)
        if re.fullmatch(r"[A-Z][a-z]+(/[A-Z][\w-]{1,30}){1,2}", text):
            return zoneinfo.ZoneInfo(text)
    return None


def at_clock(day: datetime, since_midnight: timedelta, own: tzinfo | None) -> datetime:
    return datetime(day.year, day.month, day.day, tzinfo=own) + since_midnight


def _spelt_out(text: str, order: str, latest: int) -> datetime | None:
    text = _BASIC_CLOCK.sub(lambda parts: ":".join(filter(None, parts.groups())), text)
    day, *rest = _BEFORE_CLOCK.split(text, maxsplit=1)
    parts = next(filter(None, (shape.fullmatch(day) for shape in _SHAPES)), None)
    if parts is None:
        return None
    midnight = _midnight(parts.groupdict(), order, latest)
    if not rest:
        return midnight
    time = clock(rest[0])
    return time and at_clock(midnight, *time)


def _midnight(parts: dict[str, str], order: str, latest: int) -> datetime:
    if "first" in parts:
        parts = dict(zip(_FIELDS[order], parts.values(), strict=True))
    year, month = int(parts["year"]), parts["month"]
    if len(parts["year"]) < 2:
        raise ValueError(year)
    if len(parts["year"]) == 2:
        year = latest - (latest - year) % 100
    number = (
        int(month) if month.isdigit() else [name[: len(month)] for name in _MONTHS.split()].index(month) + 1
    )
    return Day(year, number, int(parts["day"])) if parts.get("day") else Month(year, number, 1)
