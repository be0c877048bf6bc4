"""What the calibrated model predicts for one of its outputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, own_arithmetic
from ampc.plotting._axes import BLUE, COLOURS, LITERAL, RED, Scale, checked, given, label, matplotlib
from ampc.plotting._series import Series, wants_logs
from ampc.result.record import Record
from ampc.result.statistics import asked_forecasts
from ampc.result.summary import percent

_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_BINS = 40
# Up to this many rows without an `x` are separate quantities, and not a curve. Named ones may be more.
_FEW, _FEW_NAMED = 6, 100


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

    Any data with the same key are shown as dots, and any limit as a red line.
    A forecast that is not trusted says so.

    Args:
        result: What `sample` or `load` returned.
        key: Which of `result.forecasts`. By default it is the first that was asked for, or else the first.
        x: Where each row of the output lies, as for `fit`.
        labels: A name for each series.
        axes: One matplotlib axes.

    Returns:
        That axes.
    """
    known = checked(result).forecasts
    key = next(iter([*asked_forecasts(result), *known]), None) if key is None else key
    if key not in known:
        raise ValueError(f"key must be one of this result's forecasts, {list(known)}, not {key!r}")
    own, limit = known[key], result._annotations.limits.get(key)
    series = None if own._size == 1 else Series.of(result._entries(key), own._shape, x, labels)
    if axes is None:
        axes = matplotlib("pyplot").subplots(figsize=(6.5, 3.8), layout="constrained")[1]
    (axes,) = given(axes, 1, "forecast")
    if series is None:
        _histogram(axes, Scale.of(result, key, own.draws.ravel()), own.draws.ravel(), limit)
    else:
        with np.errstate(all="ignore"):
            blocks = [np.quantile(each, _QUANTILES, axis=0) for each in own._blocks()]
        bands = np.hstack([np.empty((len(_QUANTILES), 0)), *blocks])
        _bands(
            axes, series, bands, result._comparisons[key].data.ravel() if key in result._comparisons else None
        )
        if limit is not None:
            axes.axhline(limit, color=RED, linestyle="--", label="limit")
        axes.set_yscale("log" if wants_logs(bands) else "linear")
        axes.set_ylabel(label(result._annotations.with_unit(key), 40), **LITERAL)
        series.label_axis(axes)
    if axes.get_legend_handles_labels()[0]:
        _legend(axes)
    if not own.trusted:
        axes.set_title(
            "approximate" if result._approximate else "not trusted", loc="left", color=RED, fontsize="medium"
        )
    return axes


def _histogram(axes: Any, scale: Scale, draws: Array, limit: float | None) -> None:
    finite = draws[np.isfinite(draws)]
    edges = scale.edges(_BINS if len(draws) > 10 * _BINS else _BINS // 3)
    axes.stairs(
        np.histogram(scale.forward(finite), edges)[0], scale.back(edges), fill=True, color=BLUE, alpha=0.35
    )
    if len(finite):
        low, middle, high = np.quantile(finite, _QUANTILES[::2])
        axes.axvline(middle, color=BLUE, label="median")
        axes.axvspan(low, high, color="0.5", alpha=0.12, linewidth=0, zorder=0, label="95%")
        if limit is not None:
            text = f"limit {limit:.6g}: {percent(np.mean(finite > limit))} above"
            axes.axvline(limit, color=RED, linestyle="--", label=text)
            place, width = float(scale.forward(np.array(limit))), scale.high - scale.low
            if scale.low - 2 * width < place < scale.high + 2 * width:
                scale = evolve(
                    scale, low=min(scale.low, place - width / 20), high=max(scale.high, place + width / 20)
                )
    scale.apply(axes, "x")
    axes.set_xlabel(label(scale.title, 60), **LITERAL)
    axes.set_yticks([])


def _bands(axes: Any, series: Series, bands: Array, data: Array | None) -> None:
    count = len(series.rows)
    for number, (rows, places) in enumerate(zip(series.rows, series.places, strict=True)):
        colour, band = COLOURS[number % len(COLOURS)], bands[:, rows]
        named = {} if number else {"outer": "95%", "inner": "50%", "dots": "data"}
        apart = series.is_counted and len(rows) <= (_FEW if series.ticks is None else _FEW_NAMED)
        at = places + 0.08 * (number - (count - 1) / 2) if apart else places
        for low, alpha, name in ((0, 0.18, "outer"), (1, 0.35, "inner")):
            shade, width = (axes.vlines, min(8, 300 / len(rows))) if apart else (axes.fill_between, 0)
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
        text = (
            (None if number else "median") if series.names is None else f" {label(series.names[number], 30)}"
        )
        axes.plot(at, band[2], color=colour, label=text, **style)
        if data is not None:
            dots = {"color": colour if count > 1 else "0.15", "markersize": 3 if data.size < 500 else 1}
            axes.plot(at, data[rows], "o", label=named.get("dots"), **dots)


def _legend(axes: Any) -> None:
    # Above the axes, where it can hide nothing.
    options = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "fontsize": "small"}
    for text in axes.legend(frameon=False, ncols=5, **options).get_texts():
        text.set(**LITERAL)
