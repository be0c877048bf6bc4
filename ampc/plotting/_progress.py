"""How the job went: its error as runs were spent, and its chains."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ampc._support.arrays import own_arithmetic
from ampc.diagnostics.check import KL_LIMIT
from ampc.diagnostics.mixing import R_HAT_LIMIT
from ampc.plotting._axes import BLUE, COLOURS, GREEN, RED, Grid, Scale, checked, chosen, flag, legend, panels
from ampc.result.record import Record

# A panel has about this many pixels across, and more chains than this only hide one another.
_MOST_DRAWS, _MOST_CHAINS = 500, 12


@own_arithmetic
def convergence(result: Record, *, axes: Any = None) -> Any:
    """The surrogate's error in each round against the model runs spent, and the final check.

    The error is the estimated KL divergence, or under `AMPC` the paper's err, in the outputs' units.

    Args:
        result: What `sample` or `load` returned.
        axes: One matplotlib Axes to draw on.

    Returns:
        That Axes.
    """
    history, check = checked(result).history, result.check
    (axes,) = panels(1, axes, "convergence", (6.0, 3.6))
    rounds = [each for each in history.rounds if 0 < each.error < np.inf]
    in_outputs = history.chain is not None
    if rounds:
        spent, errors = [each.runs for each in rounds], [each.error for each in rounds]
        axes.plot(spent, errors, color=BLUE, marker="o", markersize=4, label="each round")
    if check is not None and check.runs:
        final = check.output_errors.max() if in_outputs else check.kl_divergence
        if 0 < final < np.inf:
            colour = GREEN if check.passed else RED
            text = f"final check ({'passed' if check.passed else 'failed'})"
            spent = [
                max(
                    [
                        len(result.runs) - result.runs_by_phase.get("forecast", 0),
                        *(each.runs for each in rounds),
                    ]
                )
            ]
            axes.plot(spent, [final], "D", color=colour, label=text)
            if not in_outputs and np.isfinite(check.kl_upper):
                # The verdict goes by this bound, so a check can fail with its estimate under the limit.
                axes.vlines(spent, final, check.kl_upper, color=colour, label="up to its 90% bound")
    if axes.has_data():
        if not in_outputs:
            axes.axhline(KL_LIMIT, color="0.25", linestyle="--", linewidth=1, label="limit")
        axes.set_yscale("log")
        axes.set_xlim(0, 1.05 * max(axes.dataLim.x1, 1))
        legend(axes, [axes], fontsize="small")
    else:
        axes.text(0.5, 0.5, "no error was estimated", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
    axes.set_xlabel("model runs")
    axes.set_ylabel("largest error of an output" if in_outputs else "estimated KL divergence")
    flag(result, axes)
    return axes


@own_arithmetic
def traces(result: Record, names: str | Iterable[str] | None = None, *, axes: Any = None) -> Grid:
    """Each parameter's chains, one colour to a chain, with R-hat in red where it is too high.

    At most 12 chains are drawn, each thinned to 500 draws.

    Args:
        result: What `sample` or `load` returned.
        names: Which columns to show, in order. The default is all.
        axes: Matplotlib axes to draw on, one for each name.

    Returns:
        A flat array of those axes.
    """
    names = chosen(result, names)
    grid = panels(len(names), axes, "traces", (3.6, 1.6))
    count = result.draws.shape[1]
    shown = np.arange(0, count, 1 + (count - 1) // _MOST_DRAWS)
    for each, name in zip(grid, names, strict=True):
        each.set_prop_cycle(color=COLOURS)
        each.plot(shown, result[name][:_MOST_CHAINS, shown].T, linewidth=0.5, alpha=0.7)
        Scale.of(result, name).apply(each, "y")
        r_hat = result.r_hat[result.names.index(name)]
        colour = "0.4" if r_hat < R_HAT_LIMIT else RED
        each.set_title(
            "" if result._approximate else f"R-hat {r_hat:.3f}",
            loc="right",
            color=colour,
            fontsize="small",
            pad=2,
        )
        each.margins(x=0)
        each.tick_params("x", labelsize="small")
    columns = grid[0].get_gridspec().ncols if axes is None else 1
    for each in grid[-columns:]:
        each.set_xlabel("draw")
    flag(result, grid[0])
    return grid
