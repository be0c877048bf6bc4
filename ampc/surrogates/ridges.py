"""A surrogate for many parameters: a linear polynomial, plus squares along directions that it learns."""

from typing import Any, Self

import numpy as np
from attrs import frozen
from scipy import optimize

from ampc._support.arrays import Array
from ampc.surrogates.base import Surrogate, check_runs

# Directions for each parameter, up to a limit. The penalty removes those that are not needed.
PER_PARAMETER, MOST = 2.5, 300
# The weight of the squared coefficients in the fit, where what the plane misses has a norm of 1 in a run.
PENALTY = 0.16
# More iterations than this gain nothing on new runs.
ITERATIONS = 400
# Fits from different starts err differently, so this many are averaged.
MEMBERS = 2


@frozen(eq=False)
class _Solution:
    centre: Array
    plane: Array  # (1 + parameter, output)
    directions: Array  # (parameter, direction)
    heights: Array  # (direction, output)

    def predict(self, points: Array) -> Array:
        offsets = points - self.centre
        return self.plane[0] + offsets @ self.plane[1:] + np.square(offsets @ self.directions) @ self.heights


@frozen(eq=False)
class Ridges(Surrogate):
    """All outputs share the directions, so that every output of a run helps to place them.

    A quadratic in 100 parameters has 5,050 terms for each output. A field model needs only a few hundred
    directions, as each output responds to the field's local values.
    """

    fits: tuple[_Solution, ...] = ()

    def fit(self, points: Array, outputs: Array, weights: Array | None = None) -> Self:
        weights = np.ones(len(points)) if weights is None else weights
        check_runs(points, outputs, weights)
        rng = np.random.default_rng(0)  # the same runs give the same fit
        return type(self)(tuple(_solved(points, outputs, weights, rng) for _ in range(MEMBERS)))

    def predict(self, points: Array) -> Array:
        if not self.fits:
            raise ValueError("This surrogate is not fitted: use the copy that fit() returns.")
        return np.mean([fit.predict(points) for fit in self.fits], axis=0)

    def variance(self, points: Array, run_points: Array) -> Array:
        """Among this many parameters, one draw is as far from the runs as another."""
        return np.ones(len(points))


def _solved(points: Array, outputs: Array, weights: Array, rng: np.random.Generator) -> _Solution:
    centre, roots = np.average(points, axis=0, weights=weights), np.sqrt(weights)[:, None]
    terms = roots * np.c_[np.ones(len(points)), points - centre]
    to_plane = np.linalg.pinv(terms)
    plane = to_plane @ (roots * outputs)

    # A parameter that moves the outputs more also bends them more, though less than in proportion.
    scales = np.sqrt(np.linalg.norm(plane[1:], axis=1))
    inputs = np.sqrt(roots) * (points - centre) * scales
    size = _root_mean_square(inputs)
    # The directions in which the outputs bend most would otherwise take all the fit's attention.
    left, values, axes = np.linalg.svd(roots * outputs - terms @ plane, full_matrices=False)
    targets = left * np.sqrt(values)
    height = _root_mean_square(targets)

    directions, heights = _squares(inputs / size, targets / height, np.linalg.qr(terms)[0], rng)
    directions = scales[:, None] * directions / size
    heights = height * heights @ (np.sqrt(values)[:, None] * axes)
    rest = outputs - np.square((points - centre) @ directions) @ heights
    return _Solution(centre, to_plane @ (roots * rest), directions, heights)


def _single(values: Array) -> Any:
    """Single precision is twice as quick, and far finer than the fit."""
    return values.astype(np.float32)


def _root_mean_square(rows: Array) -> float:
    return float(np.linalg.norm(rows) / np.sqrt(len(rows))) or 1.0


def _squares(inputs: Array, targets: Array, planes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """V and C that fit (inputs @ V)² @ C to the targets, apart from what the columns of `planes` span."""
    inputs, targets, planes = map(_single, (inputs, targets, planes))
    size = inputs.shape[1]
    count = min(int(PER_PARAMETER * size), MOST)

    def parts(vector: Array) -> tuple[Array, Array]:
        return vector[: size * count].reshape(size, count), vector[size * count :].reshape(count, -1)

    def objective(vector: Array) -> tuple[float, Array]:
        directions, heights = parts(_single(vector))
        along = inputs @ directions
        squares = np.square(along)
        misses = squares @ heights
        misses -= planes @ (planes.T @ misses) + targets
        slopes = np.r_[2 * (inputs.T @ (misses @ heights.T * along)).ravel(), (squares.T @ misses).ravel()]
        value = np.square(misses).sum(dtype=float) + PENALTY * vector @ vector
        return value / 2, slopes + PENALTY * vector

    start = np.r_[
        0.2 * rng.standard_normal(size * count), 0.01 * rng.standard_normal(count * targets.shape[1])
    ]
    options = {"maxiter": ITERATIONS, "maxcor": 8}
    return parts(optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x)
