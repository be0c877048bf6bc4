"""Long sums of a smooth function as short ones, so that trying many values of a noise's unknowns is cheap."""

import numpy as np

from ampc._support.arrays import Array
from ampc._support.jit import kernel

# A float's bits without the last 48 number its cell, of which there are 16 to each power of two.
_SHIFT = 48
# A key under this share of the largest counts as that.
_SMALLEST = 1e-30


@kernel
def _deposit(keys: Array, cells: np.ndarray, weights: Array, edges: Array) -> Array:
    """Each weight, shared between its cell's ends and middle as quadratic interpolation would."""
    sums = np.zeros((len(weights), 2 * len(edges) - 1))
    for entry, cell in enumerate(cells):
        place = (keys[entry] - edges[cell]) / (edges[cell + 1] - edges[cell])
        low, middle, high = (1 - place) * (1 - 2 * place), 4 * place * (1 - place), place * (2 * place - 1)
        for kind in range(len(weights)):
            weight = weights[kind, entry]
            sums[kind, 2 * cell] += weight * low
            sums[kind, 2 * cell + 1] += weight * middle
            sums[kind, 2 * cell + 2] += weight * high
    return sums


def binned(keys: Array, weights: Array) -> tuple[Array, Array]:
    """Knots, and sums with sums @ f(knots) ≈ weights @ f(keys), for an f that is smooth in log(key).

    The keys are finite and not negative, and `weights` has a row for each kind.
    """
    keys = keys.clip(max(_SMALLEST * keys.max(), 1e-300), 1e300)
    cells = keys.view(np.int64) >> _SHIFT
    first = cells.min()
    edges = (np.arange(first, cells.max() + 2) << _SHIFT).view(np.float64)
    sums = _deposit(keys, cells - first, np.ascontiguousarray(weights, dtype=float), edges)
    knots = np.interp(np.arange(sums.shape[1]) / 2, np.arange(len(edges)), edges)
    used = sums.any(axis=0)
    return knots[used], sums[:, used]


def binned_rows(pieces: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """What `binned` gave for each of some rows, on shared knots. The sums are shaped (row, kind · knot)."""
    knots = np.unique(np.concatenate([own for own, _ in pieces]))
    sums = np.zeros((len(pieces), len(pieces[0][1]), len(knots)))
    for row, (own, values) in enumerate(pieces):
        sums[row][:, np.searchsorted(knots, own)] = values
    return knots, sums.reshape(len(pieces), -1)
