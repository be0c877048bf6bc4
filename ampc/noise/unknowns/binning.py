"""Long sums of a smooth function as short ones, so that trying many values of a noise's unknowns is cheap."""

from collections.abc import Callable

import numpy as np

from ampc._support.arrays import Array, Indices
from ampc._support.jit import kernel

# The log density of the given rows, at values shaped (row or 1, node, unknown).
Summary = Callable[[Indices, Array], Array]

# A float's bits without the last 48 number its cell, of which there are 16 to each power of two.
_SHIFT = 48
# A key under this share of the largest counts as that.
_SMALLEST = 1e-30


@kernel
def _deposit(keys: Array, cells: np.ndarray, weights: Array, edges: Array) -> Array:
    """Each weight, shared between its cell's ends and middle as quadratic interpolation would."""
    sums = np.zeros((len(weights), 2 * len(edges) - 1))
    for row in range(len(weights)):
        own = row if len(keys) > 1 else 0
        for entry, cell in enumerate(cells[own]):
            place = (keys[own, entry] - edges[cell]) / (edges[cell + 1] - edges[cell])
            sums[row, 2 * cell] += weights[row, entry] * (1 - place) * (1 - 2 * place)
            sums[row, 2 * cell + 1] += weights[row, entry] * 4 * place * (1 - place)
            sums[row, 2 * cell + 2] += weights[row, entry] * place * (2 * place - 1)
    return sums


def binned(keys: Array, weights: list[np.ndarray], factors: Callable[[Array, Array], list[Array]]) -> Summary:
    """Σ weights[k] · factors(keys, values)[k] over k and the entries, for factors smooth in log(key).

    The keys are not negative. They and each of the weights are shaped (row, entry), or broadcast to that.
    """
    keys = np.atleast_2d(keys)
    keys = keys.clip(np.maximum(_SMALLEST * keys.max(axis=1, keepdims=True), 1e-300), 1e300, order="C")
    cells, shape = keys.view(np.int64) >> _SHIFT, np.broadcast(keys, *weights).shape
    edges = (np.arange(cells.min(), cells.max() + 2) << _SHIFT).view(np.float64)
    cells -= cells.min()
    whole = (np.require(np.broadcast_to(each, shape), float, ["C"]) for each in weights)
    sums = np.array([_deposit(keys, cells, each, edges) for each in whole])
    used = sums.any(axis=(0, 1))
    knots, sums = np.interp(np.flatnonzero(used) / 2, np.arange(len(edges)), edges), sums[..., used]

    def summary(rows: Indices, values: Array) -> Array:
        pairs = zip(sums[:, rows, None], factors(knots, values), strict=True)
        return np.sum([(own * factor).sum(axis=-1) for own, factor in pairs], axis=0)

    return summary
