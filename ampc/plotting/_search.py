"""What the search for modes saw."""

from typing import Any

import numpy as np

from ampc._support.arrays import own_arithmetic
from ampc.plotting._axes import COLOURS, checked, flag, given, matplotlib
from ampc.result.record import Record


@own_arithmetic
def search(result: Record, *, axes: Any = None) -> Any:
    """The cost at which each descent ended, from the least up, coloured by the mode that it found.

    A cost is the negative log posterior. A long flat step at the bottom shows that many descents agree.
    A best mode that only one descent reached suggests `search="thorough"`.

    Args:
        result: What `sample` or `load` returned.
        axes: One matplotlib axes.

    Returns:
        That axes.
    """
    found = checked(result).history.search
    if axes is None:
        axes = matplotlib("pyplot").subplots(figsize=(6.5, 3.8), layout="constrained")[1]
    (axes,) = given(axes, 1, "search")
    flag(result, axes)
    if found is None or not np.isfinite(found.costs).any():
        axes.text(0.5, 0.5, "This job made no search for modes.", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return axes

    order = np.argsort(found.costs, kind="stable")
    costs, modes = np.array(found.costs)[order], np.array(found.modes)[order]
    ranks, costs = np.arange(1, len(costs) + 1), costs - costs[0]
    axes.plot(ranks, costs, color="0.8", linewidth=1, zorder=1)
    for mode, mass in enumerate(found.masses):
        text = f"mode {mode + 1}: {mass:.0%} of the mass" if mode < len(COLOURS) else None
        axes.plot(
            ranks[modes == mode], costs[modes == mode], "o", color=COLOURS[mode % len(COLOURS)], label=text
        )
    if (poorer := modes < 0).any():
        axes.plot(ranks[poorer], costs[poorer], "x", color="0.4", label="poorer fits")
    # Differences under 1 are within one mode's own spread.
    axes.set_yscale("symlog", linthresh=1)
    axes.set_ylim(-0.2, 2 * max(1, costs[np.isfinite(costs)].max()))
    axes.set(xlabel="descent, by its final cost", ylabel="cost above the best", xlim=(0.5, len(costs) + 0.5))
    axes.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(frameon=False, fontsize="small", loc="upper left")
    return axes
