"""A column of dates. Its rows together, or the dates of another table, settle what one cell leaves open."""

from collections.abc import Sequence
from datetime import date, datetime
from itertools import pairwise

from ampc.tables.cells import Ambiguous, Cell, Name, either, shown
from ampc.tables.numbers import is_missing
from ampc.tables.table import Table
from ampc.tables.times import dates
from ampc.tables.times.dates import DAY_FIRST, ORDERS, YEAR_FIRST

# Each distinct cell's date, in the order of the rows.
Reading = dict[Cell, datetime | None]

# Data are measured in the past. This leaves room for blank rows that run on ahead.
_YEARS_AHEAD = 10
# A record that has years this near to both ends of a century runs across its turn.
_NEAR = 5
# So many dates are in order by chance once in sixty times.
_FEWEST_IN_ORDER = 5


def read_dates(
    table: Table, name: Name, order: str | None = None, others: Sequence[datetime] = ()
) -> list[datetime | None]:
    """The column's dates, with None for the missing. `others` are dates that should lie among them."""
    cells = table.cells(name)
    distinct = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    readings = {each: _reading(distinct, each, others) for each in ([order] if order else _orders(distinct))}
    faults = {key: [cell for cell in distinct if each[cell] is None] for key, each in readings.items()}
    if all(faults.values()):
        cell = min(faults.values(), key=len)[0]
        beside = f" in the order {order}" if order else " in the order of the others"
        raise table.fault(name, cells.index(cell), f"which is no date{beside if dates.is_date(cell) else ''}")
    possible = _settle_years({key: each for key, each in readings.items() if not faults[key]}, others)
    first, *rest = possible.values()
    for cell in distinct if rest else ():
        if len(meanings := dict.fromkeys(shown(each[cell]) for each in possible.values())) > 1:
            why = f"an ambiguous date that may be {' or '.join(meanings)}"
            raise Ambiguous(str(table.fault(name, cells.index(cell), why)), "dates", either([*possible]))
    if len(readings) > 1 or order:
        table.note(f"the dates in {name!r} are {next(iter(possible))}")
    return list(map(first.get, cells))


def _orders(cells: list[Cell]) -> Sequence[str]:
    # No country writes the month first with points.
    marks = {found[1] for cell in cells if isinstance(cell, str) and (found := dates.UNORDERED.match(cell))}
    return ORDERS if marks - {"."} else [DAY_FIRST]


def _reading(cells: list[Cell], order: str, others: Sequence[datetime]) -> Reading:
    """Two-digit years fall in the century that ends a little after today, or in that around `others`."""
    if others:
        years = [each.year for each in others]
        floor, latest = max(years), (min(years) + max(years)) // 2 + 50
    else:
        latest = date.today().year + _YEARS_AHEAD
        floor = latest - 99
    reading = {cell: dates.date(cell, order, latest) for cell in cells}
    years = sorted({each.year for each in reading.values() if each})
    if years and years[0] <= latest - 100 + _NEAR and years[-1] > latest - _NEAR:
        last = max(pairwise([*years, years[0] + 100]), key=lambda pair: pair[1] - pair[0])[0]
        return {cell: dates.date(cell, order, floor + (last - floor) % 100) for cell in cells}
    return reading


def _settle_years(readings: dict[str, Reading], others: Sequence[datetime]) -> dict[str, Reading]:
    """Keep or drop the reading of 24-01-30 that has the year first, where there is evidence."""
    if YEAR_FIRST not in readings or len(readings) == 1:
        return readings
    days = {key: _days(reading) for key, reading in readings.items()}
    wanted = {each.date() for each in others}
    shown_by = [key for key, each in days.items() if wanted and wanted <= set(each)]
    if not shown_by:
        # Dates that were sorted as text are in order too, but that reading scatters their years.
        ordered = [key for key, each in days.items() if _in_order(each)]
        shown_by = ordered if min(days, key=lambda key: max(days[key]) - min(days[key])) in ordered else []
    if shown_by == [YEAR_FIRST]:
        return {YEAR_FIRST: readings[YEAR_FIRST]}
    if shown_by and YEAR_FIRST not in shown_by:
        return {key: each for key, each in readings.items() if key != YEAR_FIRST}
    return readings


def _days(reading: Reading) -> list[date]:
    return list(dict.fromkeys(each.date() for each in reading.values() if each))


def _in_order(days: list[date]) -> bool:
    return len(days) >= _FEWEST_IN_ORDER and sorted(days) in (days, days[::-1])
