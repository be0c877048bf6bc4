"""A random field: what the data make of it, and how sure that is."""

from typing import Any

import numpy as np

from ampc._support.arrays import Array, Indices, own_arithmetic
from ampc.plotting._axes import BLUE, COLOURS, LITERAL, Grid, checked, flag, given, label, matplotlib
from ampc.result.fields import Field
from ampc.result.record import Record

_DRAWS = 3
# Fewer points than this are drawn as dots, since colour between them would be invented.
_FEWEST_FOR_A_MAP = 60


@own_arithmetic
def field(result: Record, name: str | None = None, *, axes: Any = None) -> Grid:
    """A field's mean, its sd beside the prior's, and three draws.

    A field with `log=True` is shown on a log scale, with its geometric mean and the sd of its logarithm.
    One in three dimensions is cut across the middle of its last axis.

    Args:
        result: What `sample` or `load` returned.
        name: Which of `result.fields`. The default is the first.
        axes: Matplotlib axes to draw on: three for a field along a line, and otherwise six.

    Returns:
        A flat array of those axes.
    """
    known = checked(result)._fields
    name = next(iter(known), None) if name is None else name
    if name not in known:
        raise ValueError(f"name must be one of this result's fields, {list(known)}, not {name!r}")
    own, title = known[name], label(result._annotations.with_unit(name), 30)
    points: Any = np.arange(own.size) if own.source.points is None else own.source.points
    points = np.reshape(points, (own.size, -1))
    varied = np.ptp(points, axis=0) > 0
    points = points[:, varied if varied.any() else [0]]
    draws = own.source.values(np.linspace(0, own.source.count - 1, _DRAWS).astype(int))
    along_a_line = points.shape[1] == 1
    if axes is None:
        rows, columns, size = (3, 1, (7.5, 6.5)) if along_a_line else (2, 3, (9.5, 5.6))
        axes = matplotlib("pyplot").subplots(rows, columns, figsize=size, layout="constrained")[1]
    grid = given(axes, 3 if along_a_line else 6, "field")
    if along_a_line:
        _curves(grid, points[:, 0], own, draws, title)
    else:
        _maps(grid, points, own, draws, title)
    flag(result, grid[0])
    return grid


def _curves(grid: Grid, places: Array, own: Field, draws: Array, title: str) -> None:
    order, (top, middle, bottom) = np.argsort(places), grid
    shown = np.exp if own.source.log else np.asarray
    for (mean, sd), colour, text in ((own.prior_moments, "0.5", "prior"), (own.moments, BLUE, "posterior")):
        low, high = (shown(mean + side * sd)[order] for side in (-1.96, 1.96))
        top.fill_between(places[order], low, high, color=colour, alpha=0.25, linewidth=0, label=f"{text} 95%")
        middle.plot(places[order], sd[order], color=colour, label=text)
    top.plot(places[order], shown(own.moments[0])[order], color=BLUE, label="mean")
    for draw, colour in zip(draws, COLOURS, strict=False):
        bottom.plot(places[order], draw[order], color=colour, linewidth=0.8)
    for each, text in ((top, title), (bottom, f"{_DRAWS} draws")):
        each.set_yscale("log" if own.source.log else "linear")
        each.set_ylabel(text, **LITERAL)
    middle.set(ylabel="sd of the log" if own.source.log else "sd", ylim=0)
    for each in (top, middle):
        each.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)


def _maps(grid: Grid, points: Array, own: Field, draws: Array, title: str) -> None:
    colours, rows = matplotlib("colors"), _middle_slice(points)
    mean, sd, prior_sd = (
        np.exp(own.moments[0]) if own.source.log else own.moments[0],
        own.moments[1],
        own.prior_moments[1],
    )
    ends = np.quantile(np.r_[draws[:, rows].ravel(), mean[rows]], [0.002, 0.998])
    values = {"norm": (colours.LogNorm if own.source.log else colours.Normalize)(*ends), "cmap": "viridis"}
    spreads = {"norm": colours.Normalize(0, max(sd[rows].max(), prior_sd[rows].max())), "cmap": "magma"}
    panels = [("mean", mean, values), ("sd", sd, spreads), ("prior sd", prior_sd, spreads)]
    panels += [(f"draw {number}", draw, values) for number, draw in enumerate(draws, 1)]
    images = []
    for axes, (text, shown, style) in zip(grid, panels, strict=True):
        images.append(_map(axes, points[rows, 0], points[rows, 1], shown[rows], rasterized=True, **style))
        axes.set_title(text, loc="right", fontsize="medium")
        axes.tick_params(labelsize="small", labelleft=axes in grid[::3], labelbottom=axes in grid[3:])
        if 0.2 < np.divide(*np.ptp(points[:, :2], axis=0)) < 5:
            axes.set_aspect("equal")
    bar = grid[0].figure.colorbar
    bar(images[1], ax=grid[2]).set_label("sd of the log" if own.source.log else "sd")
    bar(images[0], ax=grid[5]).set_label(title, **LITERAL)


def _middle_slice(points: Array) -> Indices:
    if points.shape[1] == 2:
        return np.arange(len(points))
    heights = abs(points[:, 2] - np.sort(points[:, 2])[len(points) // 2])
    layer = np.flatnonzero(heights == 0)
    return (
        layer if len(layer) > len(points) ** 0.4 else np.argsort(heights)[: int(len(points) ** (2 / 3)) + 1]
    )


def _map(axes: Any, x: Array, y: Array, values: Array, **style: Any) -> Any:
    (columns, across), (rows, up) = (np.unique(each, return_inverse=True) for each in (x, y))
    if len(columns) * len(rows) <= 2 * len(values) and min(len(columns), len(rows)) > 1:
        cells = np.full((len(rows), len(columns)), np.nan)
        cells[up, across] = values
        return axes.pcolormesh(columns, rows, cells, shading="nearest", **style)
    if len(values) >= _FEWEST_FOR_A_MAP and abs(np.corrcoef(x, y)[0, 1]) < 0.999:
        return axes.tripcolor(x, y, values, shading="gouraud", **style)
    return axes.scatter(x, y, c=values, s=60, **style)
