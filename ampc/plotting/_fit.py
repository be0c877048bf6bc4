"""The data beside what the calibrated model predicts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ampc._support.arrays import Array, own_arithmetic
from ampc.plotting._axes import COLOURS, LITERAL, Grid, checked, flag, given, label, matplotlib
from ampc.result.record import Record

# The ends and the middle of a 95% band, whose half-width is this many sds of a normal distribution.
_QUANTILES, _HALF_WIDTH = (0.025, 0.5, 0.975), 1.96
# Positive outputs that span this ratio get a log axis.
_LOG_RATIO = 1e3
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
            are flattened. For several data sets, a dict by key.
        key: The data set to show. By default each gets a pair of panels.
        labels: A name for each series.
        axes: Two matplotlib axes, for the fit and for the residuals. For several sets, two rows of them.

    Returns:
        An array of those axes.
    """
    sets = checked(result).split(result.data)
    for each in [*([] if key is None else [key]), *(x if isinstance(x, Mapping) else ())]:
        if each not in sets:
            raise ValueError(f"{each!r} is not the key of a data set: choose from {list(sets)}")
    keys = list(sets) if key is None else [key]
    xs = [x.get(each) if isinstance(x, Mapping) else x for each in keys]
    for each, own in zip(keys, xs, strict=True):
        series_labels(labels, places_of(sets[each], own)[1][1])
    grid = _sheet(len(keys)) if axes is None else given(axes, 2 * len(keys), "fit").reshape(2, -1)
    for each, own, pair in zip(keys, xs, grid.T, strict=True):
        _one_set(result, each, own, labels, *pair)
    return grid if len(keys) > 1 else grid[:, 0]


def series_labels(labels: Sequence[str] | None, count: int) -> None:
    if labels is not None and (isinstance(labels, str) or len(labels) != count):
        raise ValueError(f"labels must be a list of {count}, one for each series, not {labels!r}")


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


def _one_set(result: Record, key: str, x: Any, labels: Sequence[str] | None, top: Any, bottom: Any) -> None:
    predictive, data = result.predictive, result.split(result.data)[key]
    places, shape = places_of(data, x)
    order = np.argsort(places, kind="stable")
    places, data = places[order], data.reshape(shape)[order]
    bare = _band(result.split(predictive.outputs)[key], shape)[:, order]
    observations = predictive.observations
    noisy = None if observations is None else _band(result.split(observations)[key], shape)[:, order]
    residuals = data - bare[1] if noisy is None else _standardised(data, noisy)

    crowded = data.size > _CROWD
    dots = _DOTS | ({"markersize": 1, "rasterized": True} if crowded else {})
    entries = []
    for series in range(shape[1]):
        colour, seen = COLOURS[series % len(COLOURS)], ~np.isnan(data[:, series])
        at, median = places[seen], bare[1, :, series]
        for band, alpha in ((noisy, 0.15), (bare, 0.35)):
            if band is not None:
                _shade(top, places, band[..., series], seen, color=colour, alpha=alpha, rasterized=crowded)
        top.plot(places, median, color=colour, linewidth=1.2, zorder=3 if crowded else 2)
        if not seen.all():
            top.plot(at, median[seen], color=colour, linewidth=1.2, linestyle=":", zorder=1.5)
        entries += top.plot(at, data[seen, series], color=colour if shape[1] > 1 else "0.15", **dots)
        bottom.plot(at, residuals[seen, series], color=colour, **dots)

    if (lowest := np.nanmin(data)) > 0 and np.nanmax(data) > _LOG_RATIO * lowest:
        top.set_yscale("log")
    bottom.axhline(0, color="0.4", linewidth=0.8)
    if noisy is not None:
        bottom.axhspan(-_HALF_WIDTH, _HALF_WIDTH, color="0.5", alpha=0.12, linewidth=0)
    bottom.set_ylabel("residual" if noisy is None else "residual / sd")
    if x is None:
        bottom.set_xlabel("observation" if shape[1] == 1 else "row")
    if places.dtype.kind in "iu":
        bottom.xaxis.set_major_locator(
            matplotlib("ticker").MaxNLocator(steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )
    top.set_ylabel(label(key, 30) if result._layout.keyed else "output", **LITERAL)
    _legend(top, entries, labels, predictive.source, noisy is not None)
    flag(result, top)


def places_of(data: Array, x: ArrayLike | None) -> tuple[Any, tuple[int, int]]:
    """The horizontal positions, and the (row, series) shape that the data take."""
    rows = len(data) if data.ndim else 1
    if x is None:
        rows = rows if rows > 1 and data.size <= rows * len(COLOURS) else data.size
        return np.arange(rows), (rows, data.size // rows)
    places = np.ravel(x)
    if len(places) not in (rows, data.size) or places.dtype.kind not in "iufM":
        raise ValueError(
            f"x must hold {rows} numbers or dates, one for each row of the data, shaped {data.shape}, "
            f"but holds {len(places)} of type {places.dtype}"
        )
    return places, (len(places), data.size // len(places))


def _band(draws: Array, shape: tuple[int, int]) -> Array:
    with np.errstate(all="ignore"):
        return np.quantile(draws.reshape(-1, *shape), _QUANTILES, axis=0)


def _standardised(data: Array, band: Array) -> Array:
    """Residuals scaled by the band on their own side, so that skewed noise looks as it should."""
    low, middle, high = band
    with np.errstate(all="ignore"):
        width = np.where(data > middle, high - middle, middle - low)
        return np.where(data == middle, 0.0, _HALF_WIDTH * (data - middle) / width)


def _shade(axes: Any, places: Any, band: Array, seen: NDArray[np.bool_], **style: Any) -> None:
    """Fill between neighbouring observations. One that has no neighbour gets a bar."""
    padded = np.pad(seen, 1)
    alone = seen & ~padded[:-2] & ~padded[2:]
    if (joined := seen & ~alone).any():
        axes.fill_between(places, band[0], band[2], where=joined, linewidth=0, **style)
    if alone.any():
        width = np.clip(100 / len(places), 1, 24)  # in points, so that bars stay apart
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
