"""Where the rows of a table lie: at which site, and at which time."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any, Self

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from ampc._support.arrays import Array
from ampc._support.text import folded
from ampc.tables.cells import Key, shown

_TIME_NAMES = ("time", "date", "day", "year", "month", "hour", "step", "totim")
_EPOCH = datetime(1970, 1, 1)


@frozen(eq=False, slots=False)
class Places:
    """The keys of some rows, column by column. One column may be their time, and the rest name their site.

    Attributes:
        axis: Which column is the time, or the depth or distance, along which a site's rows lie.
    """

    names: tuple[str, ...]
    columns: tuple[Sequence[Key], ...]
    axis: int | None

    @classmethod
    def of(cls, names: Sequence[str], rows: Iterable[Sequence[Key]]) -> Self:
        columns = tuple(zip(*rows, strict=True))
        return cls(tuple(names), columns, axis_of(names, columns))

    def __len__(self) -> int:
        return len(self.columns[0])

    def label(self, row: int) -> str:
        return ", ".join(filter(None, (shown(column[row]) for column in self.columns)))

    @property
    def labels(self) -> list[str]:
        """Each row as a person would name it, such as "W3, 2021-05-01"."""
        return [self.label(row) for row in range(len(self))]

    @property
    def sites(self) -> list[str] | None:
        if not self.site_columns:
            return None
        return [", ".join(map(shown, site)) for site in zip(*self.site_columns, strict=True)]

    @property
    def site_columns(self) -> list[Sequence[Key]]:
        return [column for place, column in enumerate(self.columns) if place != self.axis]

    @property
    def time_name(self) -> str | None:
        return None if self.axis is None else self.names[self.axis]

    @property
    def moments(self) -> Sequence[Key]:
        """The column of the axis, or nothing."""
        return () if self.axis is None else self.columns[self.axis]

    @property
    def dates(self) -> list[datetime]:
        return [key for key in self.moments if isinstance(key, datetime)]

    @cached_property
    def is_dated(self) -> bool:
        return isinstance(first_of(self.moments), datetime)

    @property
    def times(self) -> NDArray[Any] | None:
        """The axis as floats or as datetime64, in UTC if it has a zone."""
        if self.axis is None or not self.is_dated:
            return None if self.axis is None else self.positions
        known = ~np.isnan(self.positions)
        ticks = np.where(known, np.rint(1e6 * self.positions), 0).astype("int64").astype("datetime64[us]")
        return np.where(known, ticks, np.datetime64("NaT", "us"))

    @cached_property
    def positions(self) -> Array:
        """The axis as floats, with dates in seconds and NaN for a blank."""
        if not self.is_dated:
            return np.array(self.moments, dtype=float)
        return np.array([seconds(key) if isinstance(key, datetime) else np.nan for key in self.moments])


def axis_of(names: Sequence[str], columns: Sequence[Sequence[Key]]) -> int | None:
    """The last column of dates, or else of numbers. Among those, one that is named like a time wins."""
    ranks = {
        place: (isinstance(key, datetime), folded(name) == "t" or folded(name).startswith(_TIME_NAMES), place)
        for place, (name, key) in enumerate(zip(names, map(first_of, columns), strict=True))
        if isinstance(key, float | datetime)
    }
    return max(ranks, key=ranks.__getitem__, default=None)


def first_of(keys: Iterable[Key]) -> Key:
    return next((key for key in keys if key is not None), None)


def seconds(moment: datetime) -> float:
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()
