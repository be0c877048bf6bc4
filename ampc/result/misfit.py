"""How the calibrated model misses the data: row by row, and by set and site."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ampc._support.arrays import own_arithmetic
from ampc.result.record import Record

Table = dict[str, NDArray[Any]]


def residuals(result: Record) -> Table:
    best, parts = _best_outputs(result), []
    for key, each in result._comparisons.items():
        seen = np.flatnonzero(~np.isnan(each.data))
        low, _, high = each.observations[:, seen]
        parts.append(
            {
                "set": texts([key] * len(seen)),
                "label": texts(result._entries(key).labels(seen)),
                "data": each.data.ravel()[seen],
                "fit": each.outputs[1, seen],
                "low": low,
                "high": high,
                "surprise": each.surprise[seen],
                "influence": each.influence[seen],
                "fitted": np.full(len(seen), each.fitted),
                "reliable": each.reliable[seen],
                "best": best[key].ravel()[seen] if key in best else np.full(len(seen), np.nan),
            }
        )
    return stacked(parts, list(parts[0]))


@own_arithmetic
def misfit_table(result: Record, by_site: bool = False) -> Table:
    """A row for each data set, or for each site of those that have sites.

    `bias` is the mean of data - fit, `inside` the share of the data in their 95% bands, and `surprise` the
    root mean square of theirs, which is near 1 if the model and the noise are right.
    """
    rows: list[tuple[Any, ...]] = []
    for key, each in result._comparisons.items():
        data = each.data.ravel()
        for site, members in (result._entries(key).sites if by_site else {"": np.arange(data.size)}).items():
            if (by_site and not site) or not len(seen := members[~np.isnan(data[members])]):
                continue
            misses, (low, _, high) = data[seen] - each.outputs[1, seen], each.observations[:, seen]
            judged = each.surprise[seen][~np.isnan(each.surprise[seen])]
            with np.errstate(all="ignore"):
                inside = np.mean(np.where(np.isnan(low), np.nan, (low <= data[seen]) & (data[seen] <= high)))
                sizes = np.sqrt(np.mean(misses**2)), misses.mean(), inside
                rows.append(
                    (key, site, each.fitted, len(seen), *sizes, np.sqrt(judged @ judged / len(judged)))
                )
    headings = ("set", "site", "fitted", "count", "rmse", "bias", "inside", "surprise")
    return {
        name: (texts if name in headings[:2] else np.array)([row[column] for row in rows])
        for column, name in enumerate(headings)
    }


def texts(cells: Sequence[str]) -> NDArray[Any]:
    """A column of Python's own strings, in which one long label makes no other longer."""
    return np.array(cells, dtype=object)


def stacked(parts: Sequence[Table], headings: Sequence[str]) -> Table:
    return {name: np.concatenate([part[name] for part in parts] or [np.empty(0)]) for name in headings}


def _best_outputs(result: Record) -> Table:
    best = result.best_fit
    return {} if best is None else best.extras | result.split(best.outputs)
