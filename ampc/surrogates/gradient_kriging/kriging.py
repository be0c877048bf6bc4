"""Gradient-enhanced kriging."""

from typing import Self

import numpy as np
from attrs import evolve, field, frozen

from ampc._support.arrays import Array, Indices
from ampc._support.frame import Frame
from ampc.surrogates.base import Surrogate, check_runs
from ampc.surrogates.gradient_kriging.expansion import Expansion, PullBack
from ampc.surrogates.gradient_kriging.regression import radius, regressed
from ampc.surrogates.gradient_kriging.solvers import Exact, Observations, iterated
from ampc.surrogates.gradient_kriging.warp import Warp

# The kernel's axes, and its outputs, leave out this share of the Jacobians' variation, within these numbers.
NEGLECTED, FEWEST, MOST_AXES, MOST_OUTPUTS = 3e-4, 30, 150, 100
# Each axis is stretched by this power of the Jacobians' variance along it. At 1/2 weak axes count too little.
STRETCH = 1 / 3
# Up to this many values and derivatives of one output are solved for exactly.
MOST_EXACT = 1000
# Runs² x axes x outputs, which makes a fit take about half a minute. The runs of least weight are left out.
MOST_WORK = 3e9
_POINTS_AT_ONCE = 256


@frozen(eq=False)
class _Fit:
    """outputs = level + x @ slopes + expansion(x @ metric) @ shapes, with x = warp(points)"""

    warp: Warp
    level: Array
    slopes: Array
    metric: Array
    expansion: Expansion
    shapes: Array
    exact: Exact | None = None


@frozen(eq=False)
class GradientKriging(Surrogate):
    """Kriging that fits each run's Jacobian as well as its outputs, for up to some hundreds of parameters.

    Its trend is the mean Jacobian. One kernel serves all outputs, and is shortest in the directions along
    which the Jacobians differ most. Given no Jacobian, it learns each parameter's relevance from the outputs.
    """

    _relevance: Array | None = field(default=None, alias="_relevance", kw_only=True, repr=False)
    _frame: Frame | None = field(default=None, alias="_frame", kw_only=True, repr=False)
    _fit: _Fit | None = field(default=None, alias="_fit", kw_only=True, repr=False)

    def focus(self, draws: Array) -> Self:
        return evolve(self, _frame=Frame.of(draws))

    def fit(self, points: Array, outputs: Array, weights: Array | None = None) -> Self:
        points, outputs, weights, _ = _weighted(points, outputs, weights)
        centre, level = (np.average(each, axis=0, weights=weights) for each in (points, outputs))
        units = self._units(len(centre))
        relevance = np.ones(len(centre)) if self._relevance is None else self._relevance
        shapes = np.linalg.svd(np.sqrt(weights)[:, None] * (outputs - level), full_matrices=False)[2]
        shapes = shapes[: 3 * MOST_OUTPUTS]
        slopes, metric, expansion = regressed(
            (points - centre) @ units, (outputs - level) @ shapes.T, weights, relevance
        )
        level = level + expansion.heights.sum(axis=0) @ shapes
        return evolve(
            self, _fit=_Fit(Warp(centre), level, units @ slopes @ shapes, units @ metric, expansion, shapes)
        )

    def fit_with_jacobians(
        self, points: Array, outputs: Array, jacobians: Array, weights: Array | None = None
    ) -> Self:
        if jacobians.shape != (*outputs.shape, *points.shape[1:]):
            raise ValueError(f"jacobians must be shaped (run, output, parameter), not {jacobians.shape}")
        points, outputs, weights, rows = _weighted(points, outputs, weights)
        known = np.array([np.isfinite(jacobians[row]).all() for row in rows])
        if not known.any():
            return self.fit(points, outputs, weights)
        units, bends, shares = self._units(points.shape[1]), jacobians[rows[known]], weights[known]
        warp = Warp.of(points[known], bends, shares)
        offsets, steepness = warp(points)
        bends /= steepness[known, None]
        slopes = np.tensordot(shares / shares.sum(), bends, 1).T
        level = np.average(outputs - offsets @ slopes, axis=0, weights=weights)
        values = outputs - level - offsets @ slopes
        bends = (bends - slopes.T) @ np.linalg.inv(units).T

        weighted = np.sqrt(shares)[:, None, None] * bends
        axes, variances = _principal(weighted.reshape(-1, len(units)), MOST_AXES)
        by_output = np.r_[
            np.sqrt(weights)[:, None] * values, (weighted @ axes.T).transpose(0, 2, 1).reshape(-1, len(level))
        ]
        shapes = _principal(by_output, MOST_OUTPUTS)[0]
        stretches = variances**STRETCH
        stretches /= radius(offsets @ units @ axes.T * stretches, weights)
        metric, gradients = units @ axes.T * stretches, np.zeros((len(points), len(shapes), len(axes)))
        gradients[known] = shapes @ (bends @ axes.T) / stretches

        runs = Observations(offsets @ metric, values @ shapes.T, gradients, known, weights)
        most = int(np.sqrt(MOST_WORK / gradients[0].size))
        runs = runs.part(np.sort(np.argsort(weights, kind="stable")[-most:]), len(shapes))
        exact = Exact.likeliest(runs) if len(points) + known.sum() * len(axes) <= MOST_EXACT else None
        expansion, length = (exact.expansion(), exact.length) if exact else iterated(runs)
        return evolve(self, _fit=_Fit(warp, level, slopes, metric / length, expansion, shapes, exact))

    def predict(self, points: Array) -> Array:
        blocks = np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE)
        return np.concatenate([self._linearised(block)[0] for block in blocks])

    def variance(self, points: Array, run_points: Array) -> Array:
        fit = self._fitted
        if fit.exact is None:
            return super().variance(points, run_points)
        return fit.exact.variance(fit.warp(points)[0] @ fit.metric)

    @property
    def reliable_variance(self) -> bool:
        return self._fit is not None and self._fit.exact is not None

    def _linearised(self, points: Array) -> tuple[Array, PullBack]:
        """The outputs, and a function from a row of weights for each point to the gradients of those sums."""
        fit = self._fitted
        offsets, steepness = fit.warp(points)
        bends, pull_back = fit.expansion.linearised(offsets @ fit.metric)
        return (
            fit.level + offsets @ fit.slopes + bends @ fit.shapes,
            lambda weights: (
                steepness * (weights @ fit.slopes.T + pull_back(weights @ fit.shapes.T) @ fit.metric.T)
            ),
        )

    def _jacobian(self, point: Array) -> Array:
        fit = self._fitted
        offset, steepness = fit.warp(point)
        bends = fit.expansion.jacobian(offset @ fit.metric)
        return steepness * (fit.slopes.T + fit.shapes.T @ (bends @ fit.metric.T))

    @property
    def _fitted(self) -> _Fit:
        if self._fit is None:
            raise ValueError("This surrogate is not fitted: use the copy that fit() returns.")
        return self._fit

    def _units(self, size: int) -> Array:
        """The matrix that whitens the draws in focus."""
        if self._frame is None:
            return np.eye(size)
        return self._frame.whiten(np.eye(size)) - self._frame.whiten(np.zeros((1, size)))


def _weighted(points: Array, outputs: Array, weights: Array | None) -> tuple[Array, Array, Array, Indices]:
    """The runs that have any weight, and their rows."""
    weights = np.ones(len(points)) if weights is None else weights
    check_runs(points, outputs, weights)
    rows = np.flatnonzero(weights > 1e-12 * weights.max())
    return points[rows], outputs[rows], weights[rows] / weights.max(), rows


def _principal(rows: Array, most: int) -> tuple[Array, Array]:
    """The leading axes of these rows, and the share of the variance along each."""
    if len(rows) < rows.shape[1]:
        sizes, axes = np.linalg.svd(rows, full_matrices=False)[1:]
        variances = sizes**2
    else:
        variances, columns = np.linalg.eigh(rows.T @ rows)
        variances, axes = np.maximum(variances[::-1], 0), columns.T[::-1]
    shares = (variances + 1e-300) / (variances + 1e-300).sum()
    count = min(most, max(FEWEST, 1 + int(np.count_nonzero(shares.cumsum() < 1 - NEGLECTED))))
    return axes[:count], np.maximum(shares[:count], NEGLECTED / count**2)
