"""Triangular square roots of correlation matrices: a dense one for few points, and Vecchia's for many.

A root R turns independent scores z into correlated values R z. All methods take and give rows.
"""

from functools import cache
from typing import Protocol, Self

import numpy as np
from attrs import frozen
from scipy import linalg, sparse, special
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ampc._support.arrays import Array, Indices
from ampc._support.jit import kernel

# This share of the variance is independent, so that smooth fields and repeated points have a root too.
NUGGET = 1e-10
# Each point is conditioned on this many earlier ones, which gives correlations to about 0.01.
NEIGHBOURS = 30
# Past this smoothness the Bessel function overflows, and the correlation is Gaussian to within 0.005.
_SMOOTHEST = 50
# Cells are halved until they part points this close, as a share of the whole extent.
_FINEST_CELL = 2.0**-20
_POINTS_AT_ONCE, _ROWS_AT_ONCE = 500, 64


class Root(Protocol):
    def colour(self, scores: Array, apart: bool = False) -> Array:
        """R z. Stored runs are found by value, so with `apart` a row is rounded alike in any company."""

    def whiten(self, values: Array) -> Array:
        """The inverse of `colour`."""

    def by_scores(self, slopes: Array) -> Array:
        """Derivatives by the scores, from those by the values: Rᵀ g."""

    def by_values(self, slopes: Array) -> Array:
        """The inverse of `by_scores`."""


def matern(distances: Array, smoothness: float) -> Array:
    """The Matérn correlation at distances in units of the length."""
    if smoothness > _SMOOTHEST:
        return np.exp(-0.5 * distances**2)
    r = np.sqrt(2 * smoothness) * distances
    if smoothness in (0.5, 1.5, 2.5):
        return np.exp(-r) * (1 if smoothness == 0.5 else 1 + r if smoothness == 1.5 else 1 + r + r * r / 3)
    table = _bessel_table(smoothness)
    return np.where(r > 0, table(np.log(r.clip(*np.exp(table.x[[0, -1]])))), 1.0)


@cache
def _bessel_table(smoothness: float) -> CubicSpline:
    """The correlation by log distance. The Bessel function itself is too slow for millions of pairs."""
    r = np.exp(logs := np.arange(-30, 6, 0.002))
    with np.errstate(all="ignore"):
        values = 2 * (r / 2) ** smoothness * special.kv(smoothness, r) / special.gamma(smoothness)
    return CubicSpline(logs, np.where(np.isfinite(values) & (values > 0), values, r < 1))


@frozen(eq=False)
class DenseRoot:
    """The Cholesky factor."""

    factor: Array

    @classmethod
    def of(cls, correlation: Array) -> Self:
        return cls(linalg.cholesky(correlation + NUGGET * np.eye(len(correlation)), lower=True))

    @classmethod
    def of_points(cls, points: Array, smoothness: float) -> Self:
        return cls.of(matern(cdist(points, points), smoothness))

    def colour(self, scores: Array, apart: bool = False) -> Array:
        return (scores[:, None] @ self.factor.T)[:, 0] if apart else scores @ self.factor.T

    def whiten(self, values: Array) -> Array:
        return linalg.solve_triangular(self.factor, values.T, lower=True, check_finite=False).T

    def by_scores(self, slopes: Array) -> Array:
        return slopes @ self.factor

    def by_values(self, slopes: Array) -> Array:
        return linalg.solve_triangular(self.factor, slopes.T, trans="T", lower=True, check_finite=False).T


@frozen(eq=False)
class Neighbours:
    """An order of the points from coarse to fine, and for each the nearest of those before it."""

    order: Indices
    nearest: Indices  # (point, neighbour), in which a point with too few stands in for the rest itself

    @classmethod
    def of(cls, points: Array) -> Self:
        order = _coarse_to_fine(points)
        ordered, count, start = points[order], len(points), NEIGHBOURS
        ranks = np.minimum(np.arange(NEIGHBOURS), np.arange(count)[:, None])
        while start < count:
            own = np.arange(start, min(2 * start, count))
            far, before = KDTree(ordered[:start]).query(ordered[own], NEIGHBOURS)
            near, beside = KDTree(ordered[own]).query(ordered[own], 2 * NEIGHBOURS)
            gaps = np.c_[far, np.where(start + beside < own[:, None], near, np.inf)]
            best = gaps.argsort(axis=1, kind="stable")[:, :NEIGHBOURS]
            ranks[own] = np.take_along_axis(np.c_[before, start + beside], best, axis=1)
            start *= 2
        return cls(order, order[ranks][order.argsort()])


def _coarse_to_fine(points: Array) -> Indices:
    """One point from each cell of ever finer grids, so that the first of any number are spread evenly."""
    unit = (points - points.min(axis=0)) / (1.001 * np.ptp(points, axis=0).max() or 1.0)
    levels, cells = np.full(len(points), np.inf), 1
    while np.isinf(levels).any() and cells * _FINEST_CELL <= 1:
        places, within = np.divmod(unit * cells, 1)
        labels = places.astype(np.int64) @ cells ** np.arange(points.shape[1], dtype=np.int64)
        queue = np.lexsort((np.square(within - 0.5).sum(axis=1), np.isinf(levels)))
        first = queue[np.unique(labels[queue], return_index=True)[1]]
        levels[first] = np.minimum(levels[first], cells)
        cells *= 2
    scattered = np.arange(len(points)) * (np.sqrt(5) - 1) / 2 % 1
    return np.lexsort((scattered, levels))


@frozen(eq=False)
class SparseRoot:
    """Each value is a weighted sum of its neighbours', plus an independent part (Vecchia, 1988).

    Unlike a truncated series, it has every scale. Its cost is proportional to the number of points.
    """

    neighbours: Neighbours
    weights: Array  # (point, neighbour)
    spreads: Array  # the sd of each independent part

    @classmethod
    def of_points(cls, points: Array, smoothness: float, neighbours: Neighbours) -> Self:
        weights, spreads = np.empty(neighbours.nearest.shape), np.empty(len(points))
        for own in np.array_split(np.arange(len(points)), -(-len(points) // _POINTS_AT_ONCE)):
            real = neighbours.nearest[own] != own[:, None]
            steps = points[neighbours.nearest[own]] - points[own, None]
            squares = sum(np.square(axis[:, None] - axis[..., None]) for axis in steps.transpose(2, 0, 1))
            among = matern(np.sqrt(squares), smoothness) * (real[:, None] & real[..., None])
            among[:, range(NEIGHBOURS), range(NEIGHBOURS)] = 1 + NUGGET
            towards = matern(np.linalg.norm(steps, axis=2), smoothness) * real
            weights[own] = np.linalg.solve(among, towards[..., None])[..., 0]
            spreads[own] = np.sqrt(np.maximum(1 + NUGGET - (weights[own] * towards).sum(axis=1), NUGGET))
        return cls(neighbours, weights, spreads)

    def colour(self, scores: Array, apart: bool = False) -> Array:
        return self._swept(scores * self.spreads, transposed=False)

    def whiten(self, values: Array) -> Array:
        return (values - (self._matrix @ values.T).T) / self.spreads

    def by_scores(self, slopes: Array) -> Array:
        return self._swept(np.array(slopes), transposed=True) * self.spreads

    def by_values(self, slopes: Array) -> Array:
        scaled = slopes / self.spreads
        return scaled - scaled @ self._matrix

    @property
    def _matrix(self) -> sparse.csr_array:
        starts = NEIGHBOURS * np.arange(len(self.spreads) + 1)
        entries = self.weights.ravel(), self.neighbours.nearest.ravel(), starts
        return sparse.csr_array(entries, shape=(len(self.spreads),) * 2)

    def _swept(self, rows: Array, transposed: bool) -> Array:
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            columns = np.ascontiguousarray(rows[start : start + _ROWS_AT_ONCE].T)
            _sweep(columns, self.neighbours.order, self.neighbours.nearest, self.weights, transposed)
            rows[start : start + _ROWS_AT_ONCE] = columns.T
        return rows


@kernel
def _sweep(columns: Array, order: Indices, nearest: Indices, weights: Array, transposed: bool) -> None:
    """Solve (I - weights) x = columns in place, or its transpose, by substitution."""
    for step in range(len(order)):
        point = order[len(order) - 1 - step] if transposed else order[step]
        for place in range(nearest.shape[1]):
            other, weight = nearest[point, place], weights[point, place]
            source, target = columns[point if transposed else other], columns[other if transposed else point]
            for column in range(len(target)):
                target[column] += weight * source[column]
