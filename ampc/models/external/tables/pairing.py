"""Pair observations with the rows of an output, by time, date or label."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from ampc._support.arrays import Array, Indices, Mask
from ampc.models.external.tables.dates import DAY_FIRST, date
from ampc.models.external.tables.numbers import number
from ampc.models.external.tables.table import Key, shown
from ampc.models.external.text import folded, suggestion

# Two times are one if they agree to the six digits that programs often print,
_DIGITS = 1e-5
# and differ by no more than this share of the way to the output's next row.
_SHARE_OF_STEP = 1e-3
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def values_at(
    at: Sequence[Key], keys: Sequence[Key], values: Array, interpolate: bool, needed: Mask
) -> Array:
    """The output's `values` at each of `at`, given its rows' `keys`. One not `needed` may be NaN."""
    rows = [row for row, key in enumerate(keys) if key is not None]
    keys, values = [keys[row] for row in rows], values[rows]
    if not keys:
        raise ValueError("the column to match is empty")
    if isinstance(keys[0], datetime):
        at = [date(key, DAY_FIRST) or key if isinstance(key, float) else key for key in at]  # as 20200403
    if isinstance(keys[0], str) or any(isinstance(each, str) for each in at):
        if interpolate:
            raise ValueError(f"interpolation needs numbers or dates, not labels such as {shown(keys[0])!r}")
        found, clashes, picked = _by_label(at, keys, values)
        advice = ""
    else:
        found, clashes, picked = _by_place(*_on_one_axis(at, keys), values, interpolate)
        advice = f": its rows run from {shown(min(keys))} to {shown(max(keys))}"  # type: ignore[type-var]
    if (clashes & needed).any():
        key = at[int(np.argmax(clashes & needed))]
        raise ValueError(f"it has several rows for {shown(key)!r}, which differ")
    if (needed & ~found).any():
        absent = at[int(np.argmax(needed & ~found))]
        if not advice:
            advice = suggestion(shown(absent), map(shown, keys))
        elif min(keys) < _like(absent, keys[0]) < max(keys):  # type: ignore[type-var, operator]
            advice += ", and interpolate would allow a place between two of them"
        raise ValueError(f"it has no row for {shown(absent)!r}{advice}")
    return np.where(found & ~clashes, picked, np.nan)


def _like(key: Key, other: Key) -> Key:
    if isinstance(key, datetime) and isinstance(other, datetime) and not (key.tzinfo and other.tzinfo):
        return key.replace(tzinfo=other.tzinfo)
    return key


def _by_label(at: Sequence[Key], keys: Sequence[Key], values: Array) -> tuple[Mask, Mask, Array]:
    exact: dict[str, list[int]] = defaultdict(list)
    loose: dict[str | float, list[int]] = defaultdict(list)
    wanted = set(map(shown, at))
    for row, key in enumerate(keys):
        # Where the data tell "a" from "A", the output's "a" stands for one of them only.
        (exact[shown(key)] if shown(key) in wanted else loose[_loosely(key)]).append(row)
    matches = [exact[shown(key)] or loose[_loosely(key)] for key in at]
    found = np.array([bool(rows) for rows in matches])
    clashes = np.array([len(np.unique(values[rows])) > 1 for rows in matches])
    return found, clashes, values[[rows[0] if rows else 0 for rows in matches]]


def _loosely(key: Key) -> str | float:
    value = number(shown(key), ".")
    return folded(shown(key)) if value is None else value


def _on_one_axis(at: Sequence[Key], keys: Sequence[Key]) -> tuple[Array, Array]:
    ours, theirs = ([key for key in each if isinstance(key, datetime)] for each in (at, keys))
    if bool(ours) != bool(theirs):
        example = next(key for key in at if key is not None)
        raise ValueError(
            f"it has {shown(keys[0])!r} where the data have {shown(example)!r}: use dates in both"
        )
    moments = ours + theirs
    if any(each.utcoffset() for each in moments) and not all(each.tzinfo for each in moments):
        raise ValueError("some times of the data or the output have a time zone and others have none")
    wanted, given = (np.array([_place(key) for key in each]) for each in (at, keys))
    return wanted, given


def _place(key: Key) -> float:
    if isinstance(key, datetime):
        return (key.replace(tzinfo=key.tzinfo or UTC) - _EPOCH).total_seconds()
    return np.nan if key is None else float(key)


def _by_place(wanted: Array, given: Array, values: Array, interpolate: bool) -> tuple[Mask, Mask, Array]:
    places, first, group = np.unique(given, return_index=True, return_inverse=True)
    levels = values[first]
    differs = (values != levels[group]) & ~(np.isnan(values) & np.isnan(levels[group]))
    clashes = np.bincount(group, differs) > 0
    above: Indices = np.searchsorted(places, wanted).clip(max=len(places) - 1)
    below = (above - 1).clip(min=0)
    nearest = np.where(abs(wanted - places[below]) < abs(wanted - places[above]), below, above)
    # With one row there is no step to go by, and so only rounding error is allowed.
    steps = np.diff(places) if len(places) > 1 else 1e-9 * abs(places)
    step = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])[nearest]
    tolerance = np.minimum(_DIGITS * np.maximum(abs(wanted), step), _SHARE_OF_STEP * step)
    on_row = abs(wanted - places[nearest]) <= tolerance
    between = interpolate & ~on_row & (places[0] < wanted) & (wanted < places[-1])
    picked = np.where(between, np.interp(wanted, places, levels), levels[nearest])
    return (
        on_row | between,
        np.where(between, clashes[below] | clashes[above], on_row & clashes[nearest]),
        picked,
    )
