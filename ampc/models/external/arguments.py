"""The places that a user gives in Python, or that a function returns, as a table would give them."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, time
from numbers import Real
from typing import Any

import numpy as np

from ampc.tables.cells import Ambiguous, Day, Key, Month, Name
from ampc.tables.keys import KeyColumns, Spelling
from ampc.tables.places import Places, axis_of
from ampc.tables.table import Table
from ampc.tables.times import dates


def as_key(value: Any) -> Key:
    if isinstance(value, np.datetime64) and not np.isnat(value):
        unit = np.datetime_data(value.dtype)[0]
        if unit == "Y":
            return float(value.item().year)
        if unit == "M":
            return Month(value.item().year, value.item().month, 1)
        value = value.item() if unit == "D" else value.astype("datetime64[us]").item()
    if value is None or value != value:  # NaN, or pandas' NaT
        return None
    if isinstance(value, date):
        return value if isinstance(value, datetime) else Day(value.year, value.month, value.day)
    if isinstance(value, Real):
        return float(value)
    if not isinstance(value, str | time):
        raise TypeError(f"at must hold numbers, dates or labels, not {value!r}")
    return str(value)


def as_columns(at: Any, match: Sequence[Name]) -> list[list[Key]]:
    """A column for each name, from a key for each output, or from a row of keys for each."""
    if isinstance(at, str) or not isinstance(at, Iterable):
        raise TypeError(f"at must be a list of numbers, dates or labels, not {at!r}")
    given = at.itertuples(index=False) if hasattr(at, "itertuples") else at
    rows = [each if isinstance(each, list | tuple | np.ndarray) else [each] for each in given]
    if not rows or len(set(map(len, rows))) > 1 or len(rows[0]) > len(match):
        raise ValueError(f"at must have, for each output, one key for each of {list(match)}, not {at!r:.80}")
    return [[as_key(each) for each in column] for column in zip(*rows, strict=True)]


def as_places(names: Sequence[Name], columns: list[list[Key]], like: Places | None = None) -> Places:
    """Dates may come as text, provided that they have one reading."""
    titles = tuple(name if isinstance(name, str) else f"column {name}" for name in names)[: len(columns)]
    for column in columns:
        if len({type(key) is float for key in column if key is not None}) != 1:
            raise ValueError(f"at must hold numbers, dates or labels, all of one kind, not {column!r:.80}")
    if len(columns) == 1 and like is None and not _are_dates(columns[0]):
        return Places(titles, (columns[0],), axis_of(titles, columns))
    rows = [["" if key is None else key for key in row] for row in zip(*columns, strict=True)]
    table = Table(titles, [*rows], list(range(1, len(rows) + 1)), "")
    try:
        return KeyColumns(table, Spelling(), like).places(titles)
    except Ambiguous as error:
        if len(columns) == 1 and like is None and error.option == "dates":  # They still serve as labels.
            return Places(titles, (columns[0],), None)
        raise ValueError(f"{error}: write it in full, as in 2020-04-03T12:00+02:00") from None


def _are_dates(column: list[Key]) -> bool:
    return all(key is None or (not isinstance(key, float) and dates.is_date(key)) for key in column)
