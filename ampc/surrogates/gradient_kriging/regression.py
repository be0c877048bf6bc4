"""The fit to values alone: a plane and a kernel, both weighted by each parameter's relevance."""

import numpy as np

from ampc._support.arrays import Array, Indices
from ampc.surrogates.gradient_kriging.expansion import Expansion, kernels

# Each trial is a length, in radii of the runs, and the plane's variance, as a multiple of the kernel's.
TRIALS = ((0.7, 1.0), (2.0, 0.1), (4.0, 0.01), (2.0, 1e4))
NUGGETS = 10.0 ** np.arange(-9, 2.1, 0.5)
# Those are chosen on this many of the runs, since each trial costs the cube of their number.
_FOR_CHOOSING = 700
# A parameter that moves the outputs more also bends them more, though only by this power of its relevance.
_BENDING = 0.45
# The kernel sees this many parameters, and the plane all.
_MOST_AXES = 200


def regressed(
    offsets: Array, values: Array, weights: Array, relevance: Array
) -> tuple[Array, Array, Expansion]:
    """The plane's slopes (parameter, output), the map from parameters to the kernel's axes, and the rest."""
    roots = np.sqrt(weights)
    relevance = _revised(roots[:, None] * offsets, roots[:, None] * values, relevance)
    leading = np.argsort(-relevance, kind="stable")[:_MOST_AXES]
    metric = np.diag(relevance**_BENDING)[:, leading]
    metric /= radius(offsets @ metric, weights)
    relevance = relevance / radius(offsets * np.sqrt(relevance), weights) ** 2

    def solved(rows: Indices, length: float, plane: float) -> tuple[float, Array]:
        centres, own = offsets[rows] @ metric / length, roots[rows, None]
        covariance = kernels(centres, centres)[0] + 1 + plane * (offsets[rows] * relevance) @ offsets[rows].T
        miss, heights = _cross_validated(own * covariance * own.T, own * values[rows])
        return miss, own * heights

    some = np.argsort(weights, kind="stable")[-_FOR_CHOOSING:]
    length, plane = min(TRIALS, key=lambda settings: solved(some, *settings)[0])
    heights = solved(np.arange(len(offsets)), length, plane)[1]
    slopes = plane * relevance[:, None] * (offsets.T @ heights)
    return slopes, metric / length, Expansion(offsets @ metric / length, heights)


def radius(offsets: Array, weights: Array) -> float:
    return float(np.sqrt(np.average(np.square(offsets).sum(axis=1), weights=weights))) or 1.0


def _cross_validated(covariance: Array, values: Array) -> tuple[float, Array]:
    """The least leave-one-out error over the nuggets, and the coefficients that have it."""
    variances, axes = np.linalg.eigh(covariance)
    along, squares, best = axes.T @ values, np.square(axes), (np.inf, values)
    for nugget in NUGGETS:
        inverses = 1 / (np.maximum(variances, 0) + nugget)
        heights = axes @ (inverses[:, None] * along)
        miss = float((np.linalg.norm(heights, axis=1) / (squares @ inverses)).sum())
        best = min(best, (miss, heights), key=lambda each: each[0])
    return best


def _revised(offsets: Array, values: Array, relevance: Array) -> Array:
    """Halfway, in the log, to MacKay's estimate of each parameter's squared slope from a ridge regression."""
    scaled = offsets * np.sqrt(relevance)
    left, sizes, axes = np.linalg.svd(scaled, full_matrices=False)
    along = left.T @ values

    def generalised_error(kept: Array) -> float:
        misses = np.square(values - left @ (kept[:, None] * along)).sum()
        return float(misses / max(len(values) - 1 - kept.sum(), 1e-3) ** 2)

    if not (sizes[0] and along.any()):
        return relevance
    kept = min(
        (sizes**2 / (sizes**2 + ridge * sizes[0] ** 2) for ridge in np.logspace(-10, 0, 21)),
        key=generalised_error,
    )
    slopes = axes.T @ ((kept / np.maximum(sizes, 1e-150))[:, None] * along)
    gains = np.square(slopes).sum(axis=1) / (kept @ np.square(axes) + 1e-300)
    return relevance * np.sqrt(gains / gains.max() + 1e-12)
