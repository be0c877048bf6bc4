"""The posterior's marginals, singly and in pairs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import ndimage

from ampc._support.arrays import Array, own_arithmetic
from ampc.plotting._axes import (
    BLUE,
    ORANGE,
    RED,
    Grid,
    Scale,
    chosen,
    flag,
    given,
    legend,
    matplotlib,
    panels,
)
from ampc.result.marginals import prior_density
from ampc.result.record import Record

# Past this many parameters the panels of all pairs are too small to read on a page.
_MOST_PAIRED = 12
# Enough bins to show a curved ridge, and few enough that a few thousand draws fill them.
_BINS = 40
# The shares of the draws inside the outer and the inner shaded region.
_REGIONS = (0.95, 0.5)
# More runs than this, as from chains on the true model, would hide the posterior.
_MOST_RUNS = 1000


@own_arithmetic
def corner(
    result: Record, names: str | Iterable[str] | None = None, *, runs: bool = True, axes: Any = None
) -> Grid:
    """Each parameter's posterior beside its prior, and each pair's 50% and 95% regions with the runs.

    With more than 12 names there is one panel for each and none for pairs: choose fewer to see those.
    A parameter that spans decades gets a log axis.

    Args:
        result: What `sample` or `load` returned.
        names: Which columns to show, in order. The default is all, or the 30 that narrowed most of over 500.
        runs: Whether to mark where the model ran, and where it failed.
        axes: Matplotlib axes to draw on, shaped like those returned.

    Returns:
        An n × n array of axes for n names, or a flat array of n if n is over 12.
    """
    scales = [Scale.of(result, name) for name in chosen(result, names)]
    count = len(scales)
    if count > _MOST_PAIRED:
        grid = panels(count, axes, "corner", (1.8, 1.45))
        for each, scale in zip(grid, scales, strict=True):
            _single(each, result, scale, runs)
            scale.apply(each, "x")
            _tilt_long_ticks(each, 5)
    else:
        grid = _square(count) if axes is None else given(axes, count**2, "corner").reshape(count, count)
        _triangle(grid, result, scales, runs)
        if axes is None:
            _fit_margins(grid)

    flag(result, grid.flat[0])
    if count == 1:
        legend(grid[0, 0], grid[0], fontsize="small")
    elif count <= _MOST_PAIRED:
        legend(grid[0, -1], list(grid.flat), loc="upper right")
        grid[0, -1].get_legend().set_in_layout(False)  # It may spread over the empty panels beside it.
    elif axes is None:
        legend(grid[0].figure, list(grid), loc="outside upper right", ncols=4)
    return grid


def _square(count: int) -> Grid:
    inches = max(4.5, 1.2 * count + 1.5)
    return matplotlib("pyplot").subplots(count, count, figsize=(inches, inches), squeeze=False)[1]


def _fit_margins(grid: Grid) -> None:
    """Make room for the outer labels alone, since a layout engine takes seconds over this many panels."""
    figure = grid[0, 0].figure
    gap = 0.15 * figure.dpi
    left = max(each.bbox.x0 - each.get_tightbbox().x0 for each in grid[:, 0]) + gap
    bottom = max(each.bbox.y0 - each.get_tightbbox().y0 for each in grid[-1]) + gap
    left, bottom, edge = np.array([left, bottom, 2 * gap]) / figure.bbox.width
    figure.subplots_adjust(left, bottom, right=1 - edge, top=1 - edge, wspace=0.08, hspace=0.08)


def _triangle(grid: Grid, result: Record, scales: list[Scale], runs: bool) -> None:
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.set_axis_off()
            continue
        if column == row:
            _single(axes, result, scales[row], runs)
        else:
            _pair(axes, result, scales[column], scales[row], runs)
            scales[row].apply(axes, "y", labelled=column == 0)
        scales[column].apply(axes, "x", labelled=row == len(grid) - 1)
        _tilt_long_ticks(axes, 3 if len(grid) > 1 else 8)
    grid[0, 0].figure.align_labels([*grid[:, 0], *grid[-1]])


def _tilt_long_ticks(axes: Any, longest: int) -> None:
    texts = axes.get_xticklabels() if axes.get_xscale() == "linear" else []
    if any(len(text.get_text()) > longest for text in texts):
        for text in texts:
            text.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")


def _single(axes: Any, result: Record, scale: Scale, runs: bool) -> None:
    edges, draws = scale.edges(_BINS), result[scale.name]
    heights = np.histogram(scale.forward(draws), edges)[0] / (draws.size * np.diff(edges))
    axes.stairs(heights, scale.back(edges), fill=True, color=BLUE, alpha=0.6, label="posterior")
    top = heights.max() or 1.0
    column = result.names.index(scale.name)
    if column < result.prior_quantiles.shape[1]:
        places, density = prior_density(scale.forward(result.prior_quantiles[:, column]))
        middles = np.linspace(scale.low, scale.high, 200)
        curve = np.interp(middles, places, density, left=0, right=0) if places.size else 0 * middles
        axes.plot(scale.back(middles), curve, color="0.25", linestyle="--", linewidth=1.2, label="prior")
        if runs:
            _mark_runs(axes, result, [column])
    axes.set(yticks=[], ylim=(-0.1 * top, 1.15 * top))


def _pair(axes: Any, result: Record, across: Scale, up: Scale, runs: bool) -> None:
    edges = [scale.edges(_BINS) for scale in (across, up)]
    x, y = (scale.forward(result[scale.name]).ravel() for scale in (across, up))
    counts = ndimage.gaussian_filter(np.histogram2d(x, y, edges)[0], 0.8, mode="constant")
    middles = [(each[1:] + each[:-1]) / 2 for each in edges]
    for level, alpha in zip(_levels(counts), (0.25, 0.5), strict=True):
        if 0 < level < counts.max():
            places = across.back(middles[0]), up.back(middles[1])
            axes.contourf(*places, counts.T, levels=[level, counts.max()], colors=[BLUE], alpha=alpha)
    columns = [result.names.index(scale.name) for scale in (across, up)]
    if runs and max(columns) < len(result._columns):
        _mark_runs(axes, result, columns)


def _levels(counts: Array) -> Array:
    """The heights above which each of `_REGIONS` lies."""
    falling = np.sort(counts, axis=None)[::-1]
    return falling[np.searchsorted(np.cumsum(falling), np.multiply(_REGIONS, falling.sum()))]


def _mark_runs(axes: Any, result: Record, columns: list[int]) -> None:
    """Dots for two columns, and a row of marks under the axis for one."""
    failed, single = result.runs.failed, len(columns) == 1
    kinds = ((~failed, "|" if single else ".", ORANGE, "model runs"), (failed, "x", RED, "failed runs"))
    for which, marker, colour, text in kinds:
        points = result.runs.parameters[:, result._columns[columns]][which]
        points = points[:: 1 + len(points) // _MOST_RUNS]
        if len(points):
            style = {"marker": marker, "color": colour, "markersize": 4.5, "linestyle": "", "label": text}
            if single:
                heights = np.full(len(points), 0.04)
                axes.plot(points[:, 0], heights, transform=axes.get_xaxis_transform(), **style)
            else:
                axes.plot(*points.T, markeredgewidth=0.8 if marker == "x" else 0, **style)
