"""How an array's entries lie along an axis: as one series, or as one for each column or site."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, Indices
from ampc._support.data.entries import Entries
from ampc._support.words import printable
from ampc.plotting._axes import COLOURS, LITERAL, label, matplotlib

# More labels than this would run into each other along an axis.
_MOST_TICKS = 40
# Positive values that span this ratio get a log axis.
_LOG_RATIO = 300


@frozen(eq=False)
class Series:
    """The flat entries of each series, in the order of their places.

    Attributes:
        names: One for each series, if they have any.
        ticks: The label of each place, where the places only count the entries.
        is_counted: Whether the places mean nothing but an order.
    """

    rows: list[Indices]
    places: list[Any]
    names: Sequence[str] | None = None
    heading: str = ""
    ticks: Sequence[str] | None = None
    is_counted: bool = False

    @classmethod
    def of(
        cls, entries: Entries, shape: tuple[int, ...], x: ArrayLike | None, names: Sequence[str] | None
    ) -> Self:
        """Along `x` if it is given, or else along the labels."""
        found = cls._labelled(entries) if x is None and not entries.counted else cls._shaped(shape, x)
        if names is None:
            return found
        if isinstance(names, str) or len(names) != len(found.rows):
            raise ValueError(
                f"labels must be a list of {len(found.rows)}, one for each series, not {names!r}"
            )
        return cls(
            found.rows, found.places, list(map(str, names)), found.heading, found.ticks, found.is_counted
        )

    @classmethod
    def _shaped(cls, shape: tuple[int, ...], x: ArrayLike | None) -> Self:
        size, rows = int(np.prod(shape)), shape[0] if shape else 1
        if x is None:
            places: Any = np.arange(rows if rows > 1 and size <= rows * len(COLOURS) else size)
        elif len(places := np.ravel(x)) not in (rows, size) or places.dtype.kind not in "iufM":
            raise ValueError(
                f"x must hold {rows} numbers or dates, one for each row of the data, shaped {shape}, "
                f"but holds {len(places)} of type {places.dtype}"
            )
        order = np.argsort(places, kind="stable")
        columns = list(np.arange(size).reshape(len(places), size // max(len(places), 1))[order].T)
        heading = "" if x is not None else "row" if len(columns) > 1 else "entry"
        return cls(columns, [places[order]] * len(columns), heading=heading, is_counted=x is None)

    @classmethod
    def _labelled(cls, entries: Entries) -> Self:
        sites, places = entries.sites, entries.places
        if places is not None and entries.has_series and len(sites) <= len(COLOURS):
            rows = [each[~np.isnan(places[each])] for each in sites.values()]
            return cls(
                rows, [places[each] for each in rows], None if "" in sites else list(sites), entries.axis
            )
        order = np.concatenate(list(sites.values()))
        return cls([order], [np.arange(len(order))], ticks=entries.labels(order), is_counted=True)

    def label_axis(self, axes: Any) -> None:
        axes.set_xlabel(printable(self.heading), **LITERAL)
        if self.ticks is not None:
            shown = range(0, len(self.ticks), 1 + len(self.ticks) // _MOST_TICKS)
            texts = [label(self.ticks[each], 24) for each in shown]
            axes.set_xticks(
                shown, texts, rotation=45, ha="right", rotation_mode="anchor", fontsize="small", **LITERAL
            )
        elif self.places:
            format_places(axes, self.places[0])


def format_places(axes: Any, places: Any, most: int = 9) -> None:
    if places.dtype.kind == "M":
        dates = matplotlib("dates")
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=most))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif places.dtype.kind in "iu":
        locator = matplotlib("ticker").MaxNLocator(most, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        axes.xaxis.set_major_locator(locator)
    elif wants_logs(places) and np.median(places) < 0.1 * np.max(places):
        axes.set_xscale("log")


def wants_logs(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.size and known.min() > 0 and known.max() > _LOG_RATIO * known.min())
