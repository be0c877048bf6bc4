"""The report's pictures, as images inside the page."""

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ampc import plotting
from ampc._support.arrays import Indices
from ampc._support.words import printable, rounded
from ampc.plotting._axes import BLUE, LITERAL, ORANGE, RED, label, matplotlib
from ampc.plotting._fit import dots_for, draw_series
from ampc.plotting._series import format_places, wants_logs
from ampc.result.comparison import RARE
from ampc.result.record import Record
from ampc.result.statistics import spans_decades

# The page's text is this many inches wide, and this many dots to the inch stay sharp in print.
_WIDTH, _DPI = 7.5, 160
# The panels across a sheet, and the panels and the parameters that fit on one printed page.
_ACROSS, _PANELS, _BARS = 3, 15, 36
# More rings than this in one panel would hide the data.
_MOST_RINGS = 20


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


def fit(result: Record, key: str) -> str:
    figure = _figure(4.2)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    plotting.fit(result, key=key, axes=(top, bottom))
    return _image(figure)


def sites(result: Record, key: str, names: Sequence[str]) -> list[str]:
    """A panel for each of these sites."""
    found, entries, images = result._comparisons[key], result._entries(key), []
    assert entries.places is not None
    for sheet in _pages(len(names), _PANELS):
        figure, panels = _sheet(len(sheet), 1.75)
        for axes, name in zip(panels, (names[each] for each in sheet), strict=True):
            rows = entries.sites[name][~np.isnan(entries.places[entries.sites[name]])]
            places, data = entries.places[rows], found.data.ravel()[rows]
            draw_series(axes, found, rows, places, BLUE, "0.15").set_markersize(2.5 if len(rows) < 100 else 1)
            _ring(axes, places, data, found.surprise[rows])
            axes.set_title(label(name, 28), fontsize="medium", pad=3, **LITERAL)
            axes.set_yscale("log" if wants_logs(data) else "linear")
            format_places(axes, places, 5)
            axes.xaxis.get_offset_text().set_fontsize("x-small")
        figure.supylabel(label(result._annotations.with_unit(key), 50), fontsize="medium", **LITERAL)
        figure.supxlabel(label(entries.axis, 50), fontsize="medium", **LITERAL)
        images.append(_image(figure))
    return images


def measured_against_simulated(result: Record, keys: Sequence[str]) -> str:
    figure, panels = _sheet(len(keys), 2.5 if len(keys) > 2 else 3.3, min(len(keys), _ACROSS))
    for axes, key in zip(panels, keys, strict=True):
        found = result._comparisons[key]
        data, fits = found.data.ravel(), found.outputs[1]
        axes.plot(data, fits, color=BLUE if found.fitted else ORANGE, alpha=0.7, **dots_for(data.size))
        _ring(axes, data, fits, found.surprise)
        if wants_logs(data) and not (fits <= 0).any():
            axes.set(xscale="log", yscale="log")
        limits = np.array([axes.get_xlim(), axes.get_ylim()])
        ends = limits[:, 0].min(), limits[:, 1].max()
        axes.plot(ends, ends, color="0.4", linewidth=0.8, zorder=1)
        axes.set(xlim=ends, ylim=ends, box_aspect=1, xlabel="measured", ylabel="simulated")
        title = result._annotations.with_unit(key) + ", not fitted" * (not found.fitted)
        axes.set_title(label(title, 30), fontsize="medium", **LITERAL)
    return _image(figure)


def forecast(result: Record, key: str) -> str:
    figure = _figure(2.2 if result.forecasts[key]._size == 1 else 3.4)
    plotting.forecast(result, key, axes=figure.subplots())
    return _image(figure)


def prior_and_posterior(result: Record, columns: Indices) -> list[str]:
    """A bar for each parameter, on a scale where its prior's 95% range runs from 0 to 1."""
    images = []
    for sheet in _pages(len(columns), _BARS):
        figure, shown = _figure(0.75 + 0.24 * len(sheet)), columns[sheet]
        axes, heights, table = figure.subplots(), np.arange(len(shown)), result.prior_quantiles[:, shown]
        ends = 0.6 * table[[50, 90]] + 0.4 * table[[51, 89]]  # at the scores -1.96 and 1.96
        best = (
            np.full(len(shown), np.nan)
            if result.best_fit is None
            else result.best_fit.parameters[result._columns[shown]]
        )
        values = np.array([*ends, *np.quantile(result._rows[:, shown], [0.025, 0.5, 0.975], axis=0), best])
        with np.errstate(all="ignore"):
            values = np.where(spans_decades(table), np.log(values), values)
            low, middle, high, best = ((values[2:] - values[0]) / (values[1] - values[0])).clip(-0.45, 1.45)
        axes.hlines(heights, 0, 1, color="0.87", linewidth=10, label="prior 95%")
        axes.hlines(heights, low, high, color=BLUE, linewidth=5, label="posterior 95%")
        axes.plot(middle, heights, "|", color=BLUE, markersize=10, label="median")
        axes.plot(best, heights, "D", color=ORANGE, markersize=3, label="best run")
        for height, pair in zip(heights, ends.T, strict=True):
            for place, side, end in zip((-0.01, 1.01), ("right", "left"), pair, strict=True):
                axes.text(
                    place,
                    height,
                    rounded(end, min(np.ptp(pair), abs(end) if pair[0] > 0 else np.inf)),
                    ha=side,
                    va="center",
                    fontsize="x-small",
                    color="0.35",
                )
        names = [printable(result._annotations.with_unit(result.names[each])) for each in shown]
        axes.set_yticks(
            heights, [each if len(each) < 36 else f"{each[:17]}…{each[-17:]}" for each in names], **LITERAL
        )
        limits = min(-0.16, np.nanmin(low, initial=0) - 0.03), max(1.16, np.nanmax(high, initial=0) + 0.03)
        axes.set(xticks=[], xlim=limits, ylim=(len(shown) - 0.4, -0.6), frame_on=False)
        axes.tick_params(length=0, labelsize="small")
        figure.legend(loc="outside upper right", ncols=4, frameon=False, fontsize="small")
        images.append(_image(figure))
    return images


def field(result: Record, name: str) -> str:
    return _image(plotting.field(result, name)[0].figure)


def corner(result: Record, names: Sequence[str]) -> str:
    grid: Any = plotting.corner(result, names)
    return _image(grid.flat[0].figure)


def search(result: Record) -> str | None:
    if result.history.search is None or len(set(result.history.search.modes)) < 2:
        return None
    figure = _figure(3.2)
    plotting.search(result, axes=figure.subplots())
    return _image(figure)


def _figure(height: float) -> Any:
    return matplotlib("figure").Figure((_WIDTH, height), layout="constrained")


def _pages(count: int, most: int) -> list[Indices]:
    return [np.arange(first, min(first + most, count)) for first in range(0, count, most)]


def _sheet(count: int, height: float, across: int = _ACROSS) -> tuple[Any, list[Any]]:
    across = 2 if count in (2, 4) else across
    rows = math.ceil(count / across)
    figure = _figure(0.3 + height * rows)
    panels = [figure.add_subplot(rows, across, 1 + each) for each in range(count)]
    for axes in panels:
        axes.tick_params(labelsize="small")
        axes.ticklabel_format(useOffset=False)
    return figure, panels


def _ring(axes: Any, x: Any, y: Any, surprise: Any) -> None:
    worst = np.argsort(-np.nan_to_num(abs(surprise)))[:_MOST_RINGS]
    worst = worst[abs(surprise[worst]) > RARE]
    axes.plot(x[worst], y[worst], "o", markersize=8, markerfacecolor="none", markeredgecolor=RED)


def _image(figure: Any) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
