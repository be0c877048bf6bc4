"""The data beside what the calibrated model predicts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ampc._support.arrays import Array, Indices, own_arithmetic
from ampc.plotting._axes import COLOURS, LITERAL, Grid, checked, flag, given, label, matplotlib
from ampc.plotting._series import Series, format_places, wants_logs
from ampc.result.comparison import Comparison
from ampc.result.record import Record

# The half-width of a 95% band is this many sds of a normal distribution.
_HALF_WIDTH = 1.96
# Past this many points, markers shrink to specks and are drawn as pixels to keep a PDF small.
_CROWD = 500
_DOTS = {"linestyle": "", "marker": "o", "markersize": 4}


@own_arithmetic
def fit(
    result: Record,
    x: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    key: str | None = None,
    labels: Sequence[str] | None = None,
    axes: Any = None,
) -> Grid:
    """The data with the predicted median and 95% bands, over a panel of residuals.

    The dark band is for the outputs, and the light one adds the noise. Residuals are in units of the
    light band's sd, or in the data's units under a custom `Noise` that cannot simulate. Nothing is
    predicted where an observation is missing, so only a dotted line crosses the gap.

    Args:
        result: What `sample` or `load` returned.
        x: Where each row of the data lies, such as its time. Data shaped (row, series) get a colour for
            each series if `x` has one entry for each row or there are at most six series. Otherwise they
            are flattened. For several data sets, a dict by key. By default labelled data lie along
            their labels, with a colour for each of up to six sites.
        key: The data set to show. By default each that is fitted gets a pair of panels.
        labels: A name for each series.
        axes: Two matplotlib axes, for the fit and for the residuals. For several sets, two rows of them.

    Returns:
        An array of those axes.
    """
    sets = checked(result)._comparisons
    for each in [*([] if key is None else [key]), *(x if isinstance(x, Mapping) else ())]:
        if each not in sets:
            raise ValueError(f"{each!r} is not the key of a data set: choose from {list(sets)}")
    keys = list(result._layout.shapes) if key is None else [key]
    xs = [x.get(each) if isinstance(x, Mapping) else x for each in keys]
    series = [
        Series.of(result._entries(each), sets[each].data.shape, own, labels)
        for each, own in zip(keys, xs, strict=True)
    ]
    grid = _sheet(len(keys)) if axes is None else given(axes, 2 * len(keys), "fit").reshape(2, -1)
    for each, own, pair in zip(keys, series, grid.T, strict=True):
        _one_set(result, each, own, *pair)
    return grid if len(keys) > 1 else grid[:, 0]


def _sheet(count: int) -> Grid:
    """A pair of axes for each set, one pair under another."""
    size, heights = (7.5, 5 if count == 1 else 3.8 * count), (3, 1) * count
    axes = matplotlib("pyplot").subplots(
        2 * count, figsize=size, height_ratios=heights, layout="constrained"
    )[1]
    for top, bottom in axes.reshape(-1, 2):
        bottom.sharex(top)
        top.tick_params(labelbottom=False)
    return axes.reshape(-1, 2).T


def _one_set(result: Record, key: str, series: Series, top: Any, bottom: Any) -> None:
    found = result._comparisons[key]
    data, noisy = found.data.ravel(), bool(np.isfinite(found.observations).any())
    residuals = _standardised(data, found.observations) if noisy else data - found.outputs[1]
    entries = []
    for number, (rows, places) in enumerate(zip(series.rows, series.places, strict=True)):
        colour, seen = COLOURS[number % len(COLOURS)], ~np.isnan(data[rows])
        ink = colour if len(series.rows) > 1 else "0.15"
        entries.append(draw_series(top, found, rows, places, colour, ink, apart=series.ticks is not None))
        bottom.plot(places[seen], residuals[rows][seen], color=colour, **dots_for(data.size))

    if wants_logs(data):
        top.set_yscale("log")
    bottom.axhline(0, color="0.4", linewidth=0.8)
    if noisy:
        bottom.axhspan(-_HALF_WIDTH, _HALF_WIDTH, color="0.5", alpha=0.12, linewidth=0)
    bottom.set_ylabel("residual / sd" if noisy else "residual")
    format_places(top, series.places[0])
    series.label_axis(bottom)
    title = result._annotations.with_unit(key)
    top.set_ylabel(label(title if result._layout.keyed else "output" + title[len(key) :], 30), **LITERAL)
    _legend(top, entries, series.names, result.predictive.source, noisy)
    flag(result, top)


def dots_for(count: int) -> dict[str, Any]:
    return _DOTS | ({"markersize": 1, "rasterized": True} if count > _CROWD else {})


def draw_series(
    axes: Any, found: Comparison, rows: Indices, places: Any, colour: str, ink: str, apart: bool = False
) -> Any:
    """The bands, the median and the data of these entries, which no line joins if they lie `apart`."""
    data, median, crowded = found.data.ravel()[rows], found.outputs[1, rows], len(rows) > _CROWD
    seen = ~np.isnan(data)
    apart = apart and not crowded
    for band, alpha in ((found.observations, 0.15), (found.outputs, 0.35)):
        if np.isfinite(band).any():
            _shade(axes, places, band[:, rows], seen, apart, color=colour, alpha=alpha, rasterized=crowded)
    style = {"linestyle": "", "marker": "_"} if apart else {"linewidth": 1.2}
    axes.plot(places, median, color=colour, zorder=3 if crowded else 2, **style)
    if not (seen.all() or apart):
        axes.plot(places[seen], median[seen], color=colour, linewidth=1.2, linestyle=":", zorder=1.5)
    return axes.plot(places[seen], data[seen], color=ink, **dots_for(len(rows)))[0]


def _standardised(data: Array, band: Array) -> Array:
    """Residuals scaled by the band on their own side, so that skewed noise looks as it should."""
    low, middle, high = band
    with np.errstate(all="ignore"):
        width = np.where(data > middle, high - middle, middle - low)
        return np.where(data == middle, 0.0, _HALF_WIDTH * (data - middle) / width)


def _shade(axes: Any, places: Any, band: Array, seen: NDArray[np.bool_], apart: bool, **style: Any) -> None:
    """Fill between neighbouring observations. One that has no neighbour gets a bar."""
    padded = np.pad(seen, 1)
    alone = seen & (apart | (~padded[:-2] & ~padded[2:]))
    if (joined := seen & ~alone).any():
        axes.fill_between(places, band[0], band[2], where=joined, linewidth=0, **style)
    if alone.any():
        width = np.clip((250 if apart else 100) / len(places), 1, 24)  # in points, so that bars stay apart
        axes.vlines(places[alone], band[0, alone], band[2, alone], linewidth=width, **style)


def _legend(axes: Any, dots: list[Any], labels: Sequence[str] | None, source: str, noisy: bool) -> None:
    patch = matplotlib("patches").Patch
    colour = COLOURS[0] if len(dots) == 1 else "0.3"
    handles = [matplotlib("lines").Line2D([], [], color="0.15", **_DOTS)] if labels is None else dots[:]
    texts = ["data"] if labels is None else [label(str(each), 30) for each in labels]
    # A legend fills column by column. Where it takes several rows, blanks keep the bands in their own column.
    rows = 1 if len(texts) <= 2 else max(2, math.ceil(len(texts) / 3))
    blanks = -len(texts) % rows
    handles, texts = handles + [patch(visible=False)] * blanks, texts + [""] * blanks
    handles.append(patch(color=colour, alpha=0.45, linewidth=0))
    texts.append(f"95% of outputs ({source})")
    if noisy:
        handles.append(patch(color=colour, alpha=0.15, linewidth=0))
        texts.append("with noise")
    columns = math.ceil(len(texts) / rows)
    # Above the axes, where it can hide no data.
    options = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "fontsize": "small"}
    box = axes.legend(handles, [""] * len(texts), frameon=False, ncols=columns, **options)
    for entry, text in zip(box.get_texts(), texts, strict=True):
        entry.set(text=text, **LITERAL)
