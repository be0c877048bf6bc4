"""The day, month or year that each datum stands for."""

import calendar
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from ampc._support.arrays import Array
from ampc.tables.cells import Ambiguous, Day, Key, Month, either, shown
from ampc.tables.places import seconds

DAY, MONTH, YEAR = PERIODS = ("day", "month", "year")
AGGREGATES = ("mean", "sum")
_MOST_DAYS = {DAY: 1, MONTH: 31, YEAR: 366}
# In seconds, less the hour that a change of the clocks takes.
SHORTEST = {DAY: 82_800, MONTH: 28 * 86_400 - 3600, YEAR: 365 * 86_400 - 3600}


def written_period(keys: Sequence[Key]) -> str | None:
    """The period that all these dates name by their spelling, or None if they are moments."""
    kinds = {type(key) for key in keys if key is not None}
    return DAY if kinds == {Day} else MONTH if kinds == {Month} else None


def seconds_of(key: Key) -> float:
    """How long a row with this date lasts at most, by its spelling."""
    return 86_400 * _MOST_DAYS.get(written_period([key]) or "", 0)


def period_of(moments: Sequence[datetime], step: float) -> str:
    """What data with these dates are means or sums over, given the output's usual `step` in seconds."""
    if written_period(moments) == MONTH:
        return MONTH
    # A monthly or yearly value is often filed under one day of its period.
    in_month = len({each.day for each in moments}) == 1 or all(map(_ends_month, moments))
    in_year = in_month and len({each.month for each in moments}) == 1 and moments[0].month in (1, 12)
    possible = [DAY, *[MONTH] * in_month, *[YEAR] * in_year]
    # To aggregate one row would be pointless.
    possible = [period for period in possible if step < SHORTEST[period]] or possible[-1:]
    if len(possible) > 1:
        fault = f"the datum of {shown(moments[0])} may stand for its {' or its '.join(possible)}"
        raise Ambiguous(fault, "period", either(possible))
    return possible[0]


def bounds(moments: Sequence[Key], period: str) -> tuple[Array, Array]:
    """The start and the end of each one's period, in its own zone, in seconds."""
    pairs = [_bounds(each, period) if isinstance(each, datetime) else (np.nan, np.nan) for each in moments]
    starts, ends = np.array(pairs).T
    return starts, ends


def _bounds(moment: datetime, period: str) -> tuple[float, float]:
    month, day = 1 if period == YEAR else moment.month, moment.day if period == DAY else 1
    start = datetime(moment.year, month, day, tzinfo=moment.tzinfo)
    if start.year == datetime.max.year:
        return seconds(start), seconds(start) + SHORTEST[period]
    end = start + timedelta(days=_MOST_DAYS[period])
    return seconds(start), seconds(end if period == DAY else end.replace(day=1))


def _ends_month(moment: datetime) -> bool:
    return moment.day == calendar.monthrange(moment.year, moment.month)[1]
