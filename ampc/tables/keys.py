"""The columns that tell a table's rows apart. A time may be spread over several: date, clock and zone."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta, tzinfo

from attrs import frozen

from ampc._support.text import folded
from ampc.tables.cells import Ambiguous, Cell, Day, Key, Month, Name, positions, shown
from ampc.tables.numbers import is_missing, is_number
from ampc.tables.places import Places, axis_of, first_of
from ampc.tables.table import Table
from ampc.tables.times import dates
from ampc.tables.times.date_column import read_dates

ZONE_EXAMPLES = '"UTC", "-05:00" or "Europe/Berlin"'
# So many distinct cells show what a column is like.
_SAMPLE = 300
_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo"),
    "day": ("day", "da", "dd"),
    "day of the year": ("doy", "jday", "yday", "dayofyear"),
    "hour": ("hour", "hr", "hh"),
}
_HHMM = re.compile(r"0\d[0-5]\d")  # Only its leading zero tells it from a number.
_OVERFLOW = re.compile(r"\*\*|\d\.#")
_OTHER_ZONES = re.compile(r"[ABGINS]ST|[AIN]DT|[CEW]AT|SAST|MSK|HKT|SGT|[-+][01]\d[034][05]")
_ZONE_HEADING = re.compile(r"tz(?:cd)?|timezone|(?:utc|gmt)offset")
_ZONE_IN_HEADING = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?[-+−]\d\d?(?::?\d\d)?)?(?![a-z])", re.I)


@frozen
class Spelling:
    """What the user says of a table, where it does not show that itself."""

    decimal: str | None = None
    dates: str | None = None
    zone: str | None = None


@frozen(eq=False)
class KeyColumns:
    """Reads the matched columns of a table.

    Attributes:
        like: The places that will be looked up in it. They say which column is the axis.
        whole_days: Whether rows will be aggregated, so that a date needs no time of day.
    """

    table: Table
    spelling: Spelling = Spelling()
    like: Places | None = None
    whole_days: bool = False

    def places(self, names: Sequence[Name]) -> Places:
        groups = self._groups(list(names))
        titles = tuple(" ".join(map(_title, group)) for group in groups)
        if self.like is None:
            columns = [self._keys(group, names) for group in groups]
            axis = axis_of(titles, columns)
        elif len(groups) != len(self.like.names):
            raise ValueError(
                f"its rows are matched by {list(titles)}, and the data's by {list(self.like.names)}: "
                "name the same things in both, in one order"
            )
        else:
            axis = self.like.axis
            columns = [self._keys(group, names) if n == axis else [] for n, group in enumerate(groups)]
        for place, group in enumerate(groups):
            # A site keeps its spelling, as gauge 01646500 does. A date has too many.
            if place != axis and (len(group) > 1 or self._is_dates(group[0])):
                columns[place] = columns[place] or self._keys(group, names)
            elif place != axis:
                columns[place] = [text or None for text in self.table.texts(group[0])]
        if axis is not None and isinstance(first_of(columns[axis]), str):
            axis = None
        return Places(titles, tuple(columns), axis)

    def touched(self, names: Sequence[Name]) -> set[int]:
        """The indices of all the columns that have a say in these places."""
        beside = [each for name in names for each in (self._clock_beside(name), self._zone_column()) if each]
        return set(map(self.table.place, [*names, *beside]))

    def _groups(self, names: list[Name]) -> list[list[Name]]:
        """Each name alone, but for those that make one time together."""
        parts = {part: name for name in names if (part := self._part(name))}
        day = [parts[each] for each in ("year", "month", "day") if each in parts]
        if "year" in parts and "day of the year" in parts:
            day = [parts["year"], parts["day of the year"]]
        elif "year" not in parts or "month" not in parts:
            day = [name for name in names if self._is_dates(name)][-1:]
        time = day + [name for name in names if day and self._is_clock(name)][:1]
        first = next((name for name in names if name in time), None)
        return [time if name == first else [name] for name in names if name == first or name not in time]

    def _keys(self, group: list[Name], matched: Sequence[Name]) -> list[Key]:
        name, clock = group[0], group[-1] if len(group) > 1 and self._is_clock(group[-1]) else None
        parts, others = group[: -1 if clock else None], self.like.dates if self.like else []
        if len(parts) > 1:
            days = self._composed(parts)
        elif others or clock or self._is_dates(name):
            days = read_dates(self.table, name, self.spelling.dates, others)
        elif self._is_numbers(name):
            values = self.table.numbers(name, self.spelling.decimal).tolist()
            return [None if math.isnan(value) else value for value in values]
        else:
            return [text or None for text in self.table.texts(name)]
        if clock is None and isinstance(first_of(days), Day) and (clock := self._clock_beside(parts[-1])):
            if not self.whole_days:
                both = str([*matched, clock]).replace("'", '"')
                fault = self.table.fault(name, 0, f"and its time of day in the column {clock!r}")
                raise Ambiguous(str(fault), "match", f'{both}, or aggregate to "mean" for whole days')
            clock = clock if self.like else None
        return self._zoned(name, days if clock is None else self._timed(days, clock), clock)

    def _composed(self, parts: list[Name]) -> list[datetime | None]:
        """Dates from a column of years and those of months or days."""
        columns, yearly = (
            [self.table.numbers(name).tolist() for name in parts],
            self._part(parts[1]) != "month",
        )
        made: dict[tuple[float, ...], datetime | None] = {}
        for row, numbers in enumerate(zip(*columns, strict=True)):
            try:
                if numbers not in made:
                    made[numbers] = None if math.isnan(sum(numbers)) else _date_of(numbers, yearly)
            except (ValueError, OverflowError):
                raise self.table.fault(parts[-1], row, f"which makes no date with {parts[:-1]}") from None
        return [made[numbers] for numbers in zip(*columns, strict=True)]

    def _timed(self, days: list[datetime | None], name: Name) -> list[datetime | None]:
        cells = self.table.cells(name)
        clocks = self._clocks(name, set(cells))
        moments: list[datetime | None] = []
        for row, (day, cell) in enumerate(zip(days, cells, strict=True)):
            clock = clocks[cell]
            if day and not is_missing(cell) and (clock is None or day.year == datetime.max.year):
                raise self.table.fault(name, row, "which is no time of day")
            moments.append(dates.at_clock(day, *clock) if day and clock else None)
        return moments

    def _zoned(self, name: Name, moments: list[datetime | None], clock: Name | None) -> list[Key]:
        zones = self._zones(name, clock, not isinstance(first_of(moments), Day | Month))
        keys: list[Key] = []
        for row, (moment, zone) in enumerate(zip(moments, zones, strict=True)):
            if moment and zone and not moment.tzinfo:
                moment = moment.replace(tzinfo=zone)
                if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                    why = f"which a change of the clocks in {zone} skips or repeats: write its offset"
                    raise self.table.fault(name, row, why)
            keys.append(moment)
        naive = [row for row, key in enumerate(keys) if isinstance(key, datetime) and not key.tzinfo]
        if 0 < len(naive) < len(keys) - keys.count(None):
            fault = self.table.fault(name, naive[0], "without the time zone that other rows have")
            raise Ambiguous(str(fault), "zone", ZONE_EXAMPLES)
        return keys

    def _zones(self, name: Name, clock: Name | None, timed: bool) -> list[tzinfo | None]:
        """Each row's zone, from a column, the user or a heading."""
        stated = self.spelling.zone
        for each in filter(None, (name, clock) if timed else ()):
            found = _ZONE_IN_HEADING.search(self.table.header[self.table.place(each)])
            stated = stated or (found[0] if found else None)
        usual = dates.zone(stated) if stated else None
        if stated:
            self.table.note(f"times without a zone of their own are in {stated}")
        if not (timed and (column := self._zone_column())):
            return [usual] * len(self.table)
        texts = self.table.texts(column)
        zones = {text: dates.zone(text) for text in dict.fromkeys(texts) if not is_missing(text)}
        for text, zone in zones.items():
            if zone is None and self.spelling.zone is None:
                fault = self.table.fault(column, texts.index(text), "which is no zone with one known meaning")
                raise Ambiguous(str(fault), "zone", ZONE_EXAMPLES)
        self.table.note(f"the time zones are in {column!r}")
        return [zones.get(text) or usual for text in texts]

    def _zone_column(self) -> Name | None:
        """A column that is named for zones, or one of zones that follows a time."""
        for number, heading in enumerate(self.table.header, 1):
            named = _ZONE_HEADING.fullmatch(folded(heading).replace("-", ""))
            first = self.table.rows[0][number - 1]
            if named or (number > 1 and _is_zone(first) and all(map(_is_zone, self._sample(number)))):
                before = str(self.table.rows[0][number - 2])
                if self._sample(number) and (named or ":" in before or "zone" in folded(heading)):
                    return self._name(number)
        return None

    def _clock_beside(self, name: Name) -> Name | None:
        """A column of times of day, other than midnight, that seems to belong to this one of dates."""
        own = self.table.place(name) + 1
        for number, heading in sorted(
            enumerate(self.table.header, 1), key=lambda each: abs(each[0] - own - 0.1)
        ):
            if (
                abs(number - own) == 1 or dates.CLOCK_HEADING.match(heading) or self._part(number) == "hour"
            ) and (
                self._is_clock(number) and any(re.search("[1-9]", str(cell)) for cell in self._sample(number))
            ):
                return self._name(number)
        return None

    def _name(self, number: int) -> Name:
        heading = self.table.header[number - 1]
        own = heading and heading != _title(number) and len(positions(self.table.header, heading)) == 1
        return heading if own else number

    def _sample(self, name: Name) -> list[Cell]:
        place, rows = self.table.place(name), self.table.rows
        some = (*rows[:_SAMPLE], *rows[:: 1 + len(rows) // _SAMPLE])
        return [cell for cell in dict.fromkeys(row[place] for row in some) if not is_missing(cell)]

    def _part(self, name: Name) -> str | None:
        heading = folded(self.table.header[self.table.place(name)])
        part = next((part for part, headings in _PARTS.items() if heading in headings), None)
        if part is None or not all(map(is_number, sample := self._sample(name))):
            return None
        # A simulation may count its years from 1.
        return None if part == "year" and any(len(str(cell)) < 4 for cell in sample) else part

    def _is_numbers(self, name: Name) -> bool:
        """Whether it has no label. A number that overflowed is none, and will be refused."""
        cells = (cell for cell in set(self.table.cells(name)) if not (is_number(cell) or is_missing(cell)))
        return all(_OVERFLOW.search(str(cell)) for cell in cells)

    def _is_dates(self, name: Name) -> bool:
        sample = self._sample(name)
        return not all(map(is_number, sample)) and 2 * sum(map(dates.is_date, sample)) > len(sample)

    def _is_clock(self, name: Name) -> bool:
        clocks = self._clocks(name, self._sample(name))
        return 2 * sum(map(bool, clocks.values())) > len(clocks)

    def _clocks(
        self, name: Name, cells: Iterable[Cell]
    ) -> dict[Cell, tuple[timedelta, tzinfo | None] | None]:
        """Each cell's time of day. Under a fitting heading, 6 is an hour and 0630 is 06:30."""
        heading, sample = self.table.header[self.table.place(name)], [*map(shown, self._sample(name))]
        if dates.CLOCK_HEADING.match(heading) and any(map(_HHMM.fullmatch, sample)):
            return {cell: dates.clock(f"{shown(cell)[:2]}:{shown(cell)[2:]}") for cell in cells}
        if self._part(name) == "hour":
            return {cell: _at_hour(shown(cell)) for cell in cells}
        return {cell: dates.clock(cell) for cell in cells}


def _title(name: Name) -> str:
    return name if isinstance(name, str) else f"column {name}"


def _is_zone(cell: Cell) -> bool:
    text = str(cell)
    return bool(_OTHER_ZONES.fullmatch(text) or (not is_number(cell) and dates.zone(text)))


def _at_hour(text: str) -> tuple[timedelta, None] | None:
    is_hour = re.fullmatch(r"(?:[01]?\d|2[0-4])(?:\.\d*)?", text, re.A)
    return (timedelta(hours=float(text)), None) if is_hour else None


def _date_of(numbers: tuple[float, ...], yearly: bool) -> datetime:
    year, second, *rest = whole = tuple(map(int, numbers))
    if whole != numbers:
        raise ValueError(numbers)
    if not yearly:
        return Day(year, second, rest[0]) if rest else Month(year, second, 1)
    if (day := Day(year, 1, 1) + timedelta(days=second - 1)).year != year:
        raise ValueError(numbers)
    return day
