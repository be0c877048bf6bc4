"""What each number of a data set or a forecast is: its label, its site, and its place along that site."""

import math
from collections.abc import Mapping
from datetime import UTC, date, datetime
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from ampc._support.arrays import Indices

Column = NDArray[Any]  # of text, floats or datetime64


@frozen(eq=False, slots=False)
class Entries:
    """A table with a row for each entry of a flattened array, such as its well and its date.

    A column of dates, or else the last column of numbers, gives each entry's place along a series. The
    other columns together name its site.

    Attributes:
        columns: Each column with its heading, which may be empty.
        counted: Whether the user gave no labels, so that the columns are the array's indices.
        texts: The labels as a table spelled them, where they are not to be made from the columns.
    """

    columns: tuple[tuple[str, Column], ...]
    counted: bool = False
    texts: Column | None = None

    @classmethod
    def given(cls, labels: Any, argument: str) -> Self:
        """From a list with a label for each entry, or from a dict or DataFrame of such columns."""
        if isinstance(labels, cls):
            return labels
        if hasattr(labels, "time_name"):  # the places that were read from a table
            heading = ", ".join(name for name in labels.names if name != labels.time_name)
            own = [(heading, labels.sites, str), (labels.time_name, labels.times, None)]
            kept = tuple((name, np.array(each, kind)) for name, each, kind in own if each is not None)
            return cls(kept, texts=np.array(labels.labels, str))
        if isinstance(labels, Mapping) or hasattr(labels, "columns"):
            pairs = [(str(name), labels[name]) for name in labels]
        else:
            pairs = _levels(labels) if hasattr(labels, "nlevels") else [("", labels)]
        if not pairs or any(isinstance(each, str) or not hasattr(each, "__len__") for _, each in pairs):
            raise TypeError(
                f"{argument} is {labels!r:.80}: give a list with a label for each entry, or a dict of "
                "such lists, such as {'well': wells, 'date': dates}"
            )
        columns = tuple((name, _column(each)) for name, each in pairs)
        if len(lengths := {len(column) for _, column in columns}) > 1:
            raise ValueError(f"{argument} has columns of the lengths {sorted(lengths)}: make them equal")
        return cls(columns)

    @classmethod
    def of(cls, values: Any, shape: tuple[int, ...]) -> Self:
        """From the index of a pandas or xarray object. Any other array is counted."""
        if hasattr(values, "isna") and hasattr(values, "axes"):
            indexes = list(values.axes)
        else:
            indexes = [values.indexes.get(name) for name in values.dims] if hasattr(values, "indexes") else []
        if all(each is None or _is_made_up(each) for each in indexes):
            return cls.counting(shape)
        places = np.indices(shape).reshape(len(shape), -1)
        # The first axis is usually time, so it comes last, as in "W3, 2021-05-01".
        return cls(
            tuple(
                (name, _column(level)[places[axis]])
                for axis in (*range(1, len(shape)), 0)
                for name, level in (
                    [("", range(shape[axis]))] if indexes[axis] is None else _levels(indexes[axis])
                )
            )
        )

    @classmethod
    def counting(cls, shape: tuple[int, ...]) -> Self:
        places = np.indices(shape or (1,), np.int32).reshape(max(len(shape), 1), math.prod(shape))
        return cls(tuple(("", each) for each in places), counted=True)

    def __len__(self) -> int:
        return len(self.columns[0][1])

    def labels(self, rows: Any = slice(None)) -> list[str]:
        """The label of each entry, or of those at these indices, such as "W3, 2021-05-01"."""
        if self.texts is not None:
            return list(self.texts[rows].tolist())
        return _joined([column[rows] for _, column in self.columns])

    @property
    def axis(self) -> str:
        """The heading of the column of `places`."""
        return "" if self._along is None else self.columns[self._along][0]

    @property
    def places(self) -> Column | None:
        """Each entry's number or date, if the labels have any."""
        return None if self._along is None else self.columns[self._along][1]

    @property
    def has_series(self) -> bool:
        """Whether the entries run along their places, and are not each at a site of its own."""
        return self.places is not None and (len(self.columns) == 1 or "" not in self.sites or self.counted)

    @cached_property
    def sites(self) -> dict[str, Indices]:
        """The entries of each site, in the order of their places. Without sites, all are under ""."""
        order = np.arange(len(self)) if self.places is None else np.argsort(self.places, kind="stable")
        others = [column for number, (_, column) in enumerate(self.columns) if number != self._along]
        if not others:
            return {"": order}
        codes = np.column_stack([np.unique(column, return_inverse=True)[1] for column in others])
        _, firsts, homes = np.unique(codes, axis=0, return_index=True, return_inverse=True)
        if len(firsts) == len(self):  # Labels that never repeat name entries, and not sites.
            return {"": np.arange(len(self))}
        homes = homes.ravel()
        members = np.split(order[np.argsort(homes[order], kind="stable")], np.cumsum(np.bincount(homes))[:-1])
        names = _joined([column[firsts] for column in others])
        prefix = "column " if self.counted else ""
        return {prefix + names[site]: members[site] for site in np.argsort(firsts)}

    @property
    def _along(self) -> int | None:
        kinds = [column.dtype.kind for _, column in self.columns]
        if self.counted:
            return 0
        for kind in "Mf":
            if kind in kinds:
                return len(kinds) - 1 - kinds[::-1].index(kind)
        return None


def _is_made_up(index: Any) -> bool:
    """Whether these are the 0, 1, 2, ... that pandas makes up when it is given no labels."""
    return type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)


def _levels(index: Any) -> list[tuple[str, Any]]:
    names = ["" if name is None else str(name) for name in index.names]
    return [(name, index.get_level_values(level)) for level, name in enumerate(names)]


def _column(values: Any) -> Column:
    """Numbers as floats and dates as datetime64, where None is a gap. Anything else is text."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "iufM":
        return _coarsest(values.ravel()) if values.dtype.kind == "M" else values.astype(float).ravel()
    cells = list(values.ravel() if isinstance(values, np.ndarray) else values)
    cells = [None if cell is None or repr(cell) in ("nan", "NaT", "<NA>") else cell for cell in cells]
    present = [cell for cell in cells if cell is not None]
    if all(isinstance(cell, Real) and not isinstance(cell, bool | np.timedelta64) for cell in present):
        return np.array([np.nan if cell is None else cell for cell in cells], dtype=float)
    if all(isinstance(cell, date | np.datetime64) for cell in present):
        return _coarsest(np.array([np.datetime64(_without_zone(cell)) for cell in cells]))
    return np.array(["" if cell is None else str(cell) for cell in cells], dtype=str)


def _without_zone(moment: Any) -> Any:
    zoned = isinstance(moment, datetime) and moment.tzinfo is not None
    return moment.astimezone(UTC).replace(tzinfo=None) if zoned else moment


def _coarsest(moments: Column) -> Column:
    """The same moments without the hours or seconds that none of them has."""
    if np.datetime_data(moments.dtype)[0] in "YM":
        return moments
    for unit in ("D", "m", "s", "ms"):
        if np.array_equal(rounded := moments.astype(f"datetime64[{unit}]"), moments, equal_nan=True):
            return rounded
    return moments


def _joined(columns: list[Column]) -> list[str]:
    return [", ".join(filter(None, cells)) for cells in zip(*map(_texts, columns), strict=True)]


def _texts(column: Column) -> list[str]:
    if column.dtype.kind == "M":
        return ["" if each == "NaT" else each.replace("T", " ") for each in column.astype(str).tolist()]
    if column.dtype.kind == "f":
        return ["" if math.isnan(each) else f"{each:.12g}" for each in column.tolist()]
    return list(map(str, column.tolist()))
