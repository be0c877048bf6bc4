"""What the calibrated model predicts for one of its outputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, own_arithmetic
from ampc.plotting._axes import BLUE, COLOURS, LITERAL, RED, Scale, checked, given, label, matplotlib
from ampc.plotting._fit import places_of, series_labels
from ampc.result.record import Record

_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_BINS = 40
# Up to this many rows without an `x` are separate quantities, and not a curve.
_FEW = 6


@own_arithmetic
def forecast(
    result: Record,
    key: str | None = None,
    x: ArrayLike | None = None,
    *,
    labels: Sequence[str] | None = None,
    axes: Any = None,
) -> Any:
    """One forecast: a histogram of a number, or the median and the 50% and 95% bands of an array.

    Any data with the same key are shown as dots. A forecast that is not trusted says so.

    Args:
        result: What `sample` or `load` returned.
        key: Which of `result.forecasts`. By default it is the first that the data lack, or else the first.
        x: Where each row of the output lies, as for `fit`.
        labels: A name for each series.
        axes: One matplotlib axes.

    Returns:
        That axes.
    """
    known, data = checked(result).forecasts, result.split(result.data)
    key = next(iter(sorted(known, key=lambda each: each in data)), None) if key is None else key
    if key not in known:
        raise ValueError(f"key must be one of this result's forecasts, {list(known)}, not {key!r}")
    draws = known[key].draws
    if draws[0].size != 1:
        places, shape = places_of(draws[0], x)
        series_labels(labels, shape[1])
    if axes is None:
        axes = matplotlib("pyplot").subplots(figsize=(6.5, 3.8), layout="constrained")[1]
    (axes,) = given(axes, 1, "forecast")
    if draws[0].size == 1:
        _histogram(axes, key, draws.ravel())
    else:
        seen = data[key].reshape(shape) if key in data else None
        _bands(axes, places, draws.reshape(-1, *shape), seen, labels, apart=x is None and shape[0] <= _FEW)
        axes.set_ylabel(label(key, 40), **LITERAL)
        if x is None:
            axes.set_xlabel("entry" if shape[1] == 1 else "row")
            axes.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator(integer=True, min_n_ticks=1))
    if not known[key].trusted:
        axes.set_title("not trusted", loc="left", color=RED, fontsize="medium")
    return axes


def _histogram(axes: Any, key: str, draws: Array) -> None:
    scale, finite = Scale.of(key, draws), draws[np.isfinite(draws)]
    edges = scale.edges(_BINS)
    axes.stairs(
        np.histogram(scale.forward(finite), edges)[0], scale.back(edges), fill=True, color=BLUE, alpha=0.35
    )
    if len(finite):
        low, middle, high = np.quantile(finite, _QUANTILES[::2])
        axes.axvline(middle, color=BLUE, label="median")
        axes.axvspan(low, high, color="0.5", alpha=0.12, linewidth=0, zorder=0, label="95%")
        _legend(axes)
    scale.apply(axes, "x")
    axes.set_xlabel(label(key, 60), **LITERAL)
    axes.set_yticks([])


def _bands(
    axes: Any, places: Any, draws: Array, data: Array | None, labels: Sequence[str] | None, apart: bool
) -> None:
    order = np.argsort(places, kind="stable")
    with np.errstate(all="ignore"):
        places, bands = places[order], np.quantile(draws[:, order], _QUANTILES, axis=0)
    for series in range(draws.shape[2]):
        colour, band = COLOURS[series % len(COLOURS)], bands[..., series]
        named = {} if series else {"outer": "95%", "inner": "50%", "dots": "data"}
        at = places + 0.08 * (series - (draws.shape[2] - 1) / 2) if apart else places
        for low, alpha, name in ((0, 0.18, "outer"), (1, 0.35, "inner")):
            shade, width = (axes.vlines, 8) if apart else (axes.fill_between, 0)
            shade(
                at,
                band[low],
                band[-1 - low],
                color=colour,
                alpha=alpha,
                linewidth=width,
                label=named.get(name),
            )
        style = {"linestyle": "", "marker": "_", "markersize": 12} if apart else {"linewidth": 1.2}
        text = (None if series else "median") if labels is None else f" {label(str(labels[series]), 30)}"
        axes.plot(at, band[2], color=colour, label=text, **style)
        if data is not None:
            dots = {
                "color": colour if draws.shape[2] > 1 else "0.15",
                "markersize": 3 if data.size < 500 else 1,
            }
            axes.plot(at, data[order, series], "o", label=named.get("dots"), **dots)
    _legend(axes)


def _legend(axes: Any) -> None:
    # Above the axes, where it can hide nothing.
    options = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "fontsize": "small"}
    for text in axes.legend(frameon=False, ncols=4, **options).get_texts():
        text.set(**LITERAL)
