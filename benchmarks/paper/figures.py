"""The paper's figures. Each shows the seed whose distance is its row's median."""

import io

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image
from scipy import ndimage

LABELS = {"alpha": "α", "sd": "σ"}


def save(figure, path):
    """As a PNG of few colours, which is a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=80)
    Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def typical(row, cache):
    seeds = sorted(cache.seeds(row), key=lambda seed: seed["distance"])
    return seeds[len(seeds) // 2]


def design_points(row, cache):
    figure, (axes,) = _grid(1, 2, 4, 3.7)
    seed, truth = typical(row, cache), cache.truth(row.example)
    for each, title in zip(axes, ("Offline runs", "Online runs"), strict=True):
        _contours(each, truth, [[0, 1], [0, 1]], "black")
        each.set(title=f"{title} of {row.label}", xlabel="x", ylabel="y", aspect="equal")
        each.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    axes[0].scatter(*seed["design"].T, s=18, color="C3")
    figure.colorbar(axes[1].scatter(*seed["points"].T, s=12, c=seed["rounds"], zorder=3), label="round")
    return figure


def marginals(groups, cache):
    """A row of panels for each titled group of rows: each marginal, and then that of (x, y)."""
    names = next(iter(groups.values()))[0].example.problem.names
    figure, panels = _grid(len(groups), len(names) + 1, 10.5 / (len(names) + 1), 2.2)
    for axes, (title, rows) in zip(panels, groups.items(), strict=True):
        truth = cache.truth(rows[0].example)
        low, high = np.quantile(truth, [0.005, 0.995], axis=0)
        limits = np.c_[np.maximum(0, low - (high - low) / 2), np.minimum(1, high + (high - low) / 2)]
        lines = [(row.label, typical(row, cache)["draws"], f"C{i}") for i, row in enumerate(rows)]
        for label, draws, colour in [("True", truth, "black"), *lines]:
            for each, name, column, limit in zip(axes, names, draws.T, limits, strict=False):
                counts, edges = np.histogram(column, 80, limit)
                density = ndimage.gaussian_filter1d(counts / len(column) / np.diff(edges), 1.5)
                each.plot((edges[1:] + edges[:-1]) / 2, density, color=colour, label=label, linewidth=1.3)
                each.set(xlabel=LABELS.get(name, name), yticks=[])
            _contours(axes[-1], draws, limits[:2], colour)
        axes[0].set_ylabel(title)
        axes[-1].set(xlabel="x", ylabel="y")
        axes[-1].legend(
            *axes[0].get_legend_handles_labels(), loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9
        )
    return figure


def errors(groups, cache):
    """err in each round: the median over the seeds, and their range."""
    figure, (axes,) = _grid(1, len(groups), 3.5, 3.2)
    for each, (title, rows) in zip(axes, groups.items(), strict=True):
        for row in rows:
            low, middle, high = np.quantile(
                [seed["errors"] for seed in cache.seeds(row)], [0, 0.5, 1], axis=0
            )
            rounds = 1 + np.arange(len(middle))
            each.semilogy(rounds, middle, marker=".", label=row.label)
            each.fill_between(rounds, low, high, alpha=0.12)
        each.set(title=title, xlabel="round", ylabel="err")
        each.xaxis.set_major_locator(MaxNLocator(integer=True))
        each.legend(fontsize=8)
    return figure


def permeability(groups, cache):
    """The mean and sd of κ for each group, on the colour scales of the true posterior."""
    figure, panels = _grid(2 * len(groups), 1 + len(next(iter(groups.values()))), 1.6, 1.55)
    for pair, (title, rows) in zip(panels.reshape(len(groups), 2, -1), groups.items(), strict=True):
        example, seeds = rows[0].example, [typical(row, cache) for row in rows]
        for axes, key, true in zip(
            pair, ("mean", "sd"), example.permeability(cache.truth(example)), strict=True
        ):
            for each, field in zip(axes, [true, *(seed[key] for seed in seeds)], strict=True):
                image = each.imshow(field.T, origin="lower", vmin=0, vmax=1.2 * true.max())
                each.set(xticks=[], yticks=[])
            axes[0].set_ylabel(f"{key}, {title}")
            figure.colorbar(image, ax=axes, extend="max", pad=0.01, aspect=10)
    for each, label in zip(panels[0], ["True posterior", *(row.label for row in rows)], strict=True):
        each.set_title(label, fontsize=10)
    return figure


def setup(example):
    figure, ((left, right),) = _grid(1, 2, 3.6, 2.9)
    kappa = example.darcy.permeability(np.exp(example.truth))
    figure.colorbar(left.imshow(kappa.T, origin="lower", extent=(0, 1, 0, 1)))
    figure.colorbar(right.scatter(*example.darcy.sensors.T, c=example.problem.data, s=110, marker="s"))
    left.set(title="True permeability")
    right.set(title="Data at the sensors", xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return figure


def _grid(rows, columns, width, height):
    figure = Figure((columns * width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _contours(axes, draws, limits, colour):
    """Lines around the densest 50% and 90% of the draws of (x, y) that are in view."""
    counts, *edges = np.histogram2d(*draws[:, :2].T, 60, limits)
    heights = ndimage.gaussian_filter(counts, 1.5)
    if heights.any():
        levels = np.quantile(heights, [0.1, 0.5], weights=heights, method="inverted_cdf")
        centres = [(each[1:] + each[:-1]) / 2 for each in edges]
        axes.contour(*centres, heights.T, np.unique(levels), colors=colour, linewidths=1)
