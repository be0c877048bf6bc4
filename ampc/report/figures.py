"""The report's pictures, as images inside the page."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from ampc import plotting
from ampc._support.words import printable
from ampc.models.external.tables.table import Key
from ampc.plotting._axes import LITERAL, label, matplotlib
from ampc.result.record import Record

# The name of the column that says where a data set's rows lie, and its entries.
Places = tuple[str, Sequence[Key]]

# The page's text is this many inches wide, and this many dots to the inch stay sharp in print.
_WIDTH, _DPI = 7.5, 160
# More labels than this would run into each other along an axis.
_MOST_LABELS = 40


@contextlib.contextmanager
def unseen() -> Iterator[None]:
    """Draw in matplotlib's own style, and show nothing in the user's windows or notebook."""
    pyplot = matplotlib("pyplot")
    theirs = pyplot.get_fignums()
    current = pyplot.gcf() if theirs else None
    with pyplot.ioff(), pyplot.style.context("default"), warnings.catch_warnings():
        # The page's own text has each name in full, whatever letters the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        try:
            yield
        finally:
            for number in set(pyplot.get_fignums()) - set(theirs):
                pyplot.close(number)
            if current is not None:
                pyplot.figure(current)


def fit(result: Record, key: str, places: Places | None) -> str:
    figure = _figure(4.2)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    plotting.fit(result, _positions(places), key=key, axes=(top, bottom))
    top.set_ylabel(label(key, 40), **LITERAL)
    _name_places(bottom, places)
    return _image(figure)


def forecast(result: Record, key: str, places: Places | None) -> str:
    figure = _figure(2.2 if result.forecasts[key].draws[0].size == 1 else 3.2)
    axes = figure.subplots()
    if result.forecasts[key].draws[0].size == 1:
        places = None
    labelled = places is not None and any(isinstance(each, str) for each in places[1])
    plotting.forecast(result, key, None if labelled else _positions(places), axes=axes)
    _name_places(axes, places)
    return _image(figure)


def corner(result: Record) -> str:
    grid: Any = plotting.corner(result)
    return _image(grid.flat[0].figure)


def search(result: Record) -> str | None:
    if result.history.search is None or not result.history.search.costs:
        return None
    figure = _figure(3.2)
    plotting.search(result, axes=figure.subplots())
    return _image(figure)


def _figure(height: float) -> Any:
    return matplotlib("figure").Figure((_WIDTH, height), layout="constrained")


def _positions(places: Places | None) -> Any:
    if places is None:
        return None
    keys = places[1]
    if any(isinstance(key, str) for key in keys):
        return np.arange(len(keys))
    # A row with no place has no datum either, so it may stand anywhere.
    known = next(key for key in keys if key is not None)
    filled = [known if key is None else key for key in keys]
    return np.array(
        [np.datetime64(key.replace(tzinfo=None)) if isinstance(key, datetime) else key for key in filled]
    )


def _name_places(axes: Any, places: Places | None) -> None:
    if places is None:
        return
    name, keys = places
    axes.set_xlabel(printable(name), **LITERAL)
    if any(isinstance(key, datetime) for key in keys):
        axes.xaxis.set_major_formatter(
            matplotlib("dates").ConciseDateFormatter(axes.xaxis.get_major_locator())
        )
    elif any(isinstance(key, str) for key in keys):
        rows = range(0, len(keys), 1 + len(keys) // _MOST_LABELS)
        texts = [label(str(keys[row] or ""), 20) for row in rows]
        axes.set_xticks(
            rows, texts, rotation=45, ha="right", rotation_mode="anchor", fontsize="small", **LITERAL
        )


def _image(figure: Any) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
