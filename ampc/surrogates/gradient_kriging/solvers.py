"""Two ways to fit an expansion to values and gradients: exactly for few numbers, and iteratively for many."""

from itertools import product
from typing import Self

import numpy as np
from attrs import frozen
from scipy import linalg

from ampc._support.arrays import Array, Indices, Mask
from ampc.surrogates.gradient_kriging.expansion import Expansion, kernels

# The lengths tried, in radii of the runs, and the shares of the kernel's variance tried as noise.
LENGTHS, EXACT_NUGGETS, ITERATIVE_NUGGETS = (0.5, 1.0, 2.0, 4.0), (1e-10, 1e-7, 1e-4), (1e-6, 1e-4)
# Predictions gain little after this many steps of conjugate gradients, or this fall in the squared residual.
ITERATIONS, TOLERANCE = 40, 1e-8
# A gradient's nugget is this many times a value's. The preconditioner's is larger, or it amplifies rounding.
_GRADIENT_NUGGET, _PRECONDITIONER_NUGGET = 100, 1e-3
# The length is chosen on this many leading outputs, with one run in so many held back.
_LEADING, _HELD_BACK = 4, 5


@frozen(eq=False)
class Observations:
    """Runs whose root mean square radius is 1, with the outputs that vary most first."""

    points: Array  # (run, axis)
    values: Array  # (run, output)
    gradients: Array  # (run, output, axis), zero where not known
    known: Mask
    weights: Array

    def part(self, rows: Indices | Mask, outputs: int) -> "Observations":
        parts = self.values[rows, :outputs], self.gradients[rows, :outputs]
        return Observations(self.points[rows], *parts, self.known[rows], self.weights[rows])


@frozen(eq=False)
class Exact:
    """The Cholesky factor of the covariance of all values and known gradients."""

    runs: Observations
    length: float
    factor: Array

    @classmethod
    def likeliest(cls, runs: Observations) -> Self:
        fits: list[Self] = []
        for length in (*LENGTHS, 2 * LENGTHS[-1]):
            centres = runs.points / length
            covariance = np.r_[
                _with_values(centres, centres, runs.known), _with_gradients(centres, runs.known)
            ]
            noise = 1 / np.r_[runs.weights, np.repeat(runs.weights[runs.known], centres.shape[1])]
            for nugget in EXACT_NUGGETS:
                factor = np.linalg.cholesky(covariance + np.diag(nugget * noise))
                fits = [min([*fits, cls(runs, length, factor)], key=cls._deviance)]
        return fits[0]

    def expansion(self) -> Expansion:
        runs, count = self.runs, len(self.runs.points)
        solved, tilts = linalg.cho_solve((self.factor, True), self._targets()), np.zeros(runs.gradients.shape)
        tilts[runs.known] = solved[count:].reshape(runs.known.sum(), *tilts.shape[:0:-1]).transpose(0, 2, 1)
        return Expansion(runs.points / self.length, solved[:count], tilts)

    def variance(self, points: Array) -> Array:
        """As a share of the kernel's, at points in units of the length."""
        across = _with_values(points, self.runs.points / self.length, self.runs.known)
        explained = np.square(linalg.solve_triangular(self.factor, across.T, lower=True)).sum(axis=0)
        return np.maximum(1 - explained, 1e-15)

    def _targets(self) -> Array:
        gradients = self.length * self.runs.gradients[self.runs.known].transpose(0, 2, 1)
        return np.r_[self.runs.values, gradients.reshape(-1, gradients.shape[2])]

    def _deviance(self) -> float:
        """-2 log likelihood for each output, up to a constant, with the kernel's variance profiled out."""
        squares = np.square(linalg.solve_triangular(self.factor, self._targets(), lower=True)).sum()
        stretch = (len(self.factor) - len(self.runs.points)) * np.log(self.length)
        return float(
            len(self.factor) * np.log(squares + 1e-300) + 2 * (np.log(self.factor.diagonal()).sum() - stretch)
        )


def _with_values(points: Array, centres: Array, known: Mask) -> Array:
    """The covariance of the values at points with the values and the known gradients at centres."""
    kernel, first, _ = kernels(points, centres)
    tilted = first[:, known, None] * (points[:, None] - centres[known])
    return np.c_[kernel, tilted.reshape(len(points), -1)]


def _with_gradients(centres: Array, known: Mask) -> Array:
    """The same for the known gradients at the centres."""
    own, axes = centres[known], centres.shape[1]
    _, first, second = kernels(own, own)
    steps = own[:, None] - own
    among = np.kron(first, np.eye(axes)) - np.einsum("ij,ija,ijb->iajb", second, steps, steps).reshape(
        own.size, own.size
    )
    return np.c_[_with_values(centres, centres, known)[:, len(centres) :].T, among]


def iterated(runs: Observations) -> tuple[Expansion, float]:
    """The fit whose length and nugget best predict runs that were held back, and that length."""
    held = np.arange(len(runs.points))[::-1] % _HELD_BACK == 0
    tested, rest = runs.part(held, _LEADING), runs.part(~held, _LEADING)

    def miss(settings: tuple[float, float]) -> float:
        predicted = _conjugate_gradients(rest, *settings).linearised(tested.points / settings[0])[0]
        return float(tested.weights @ np.linalg.norm(predicted - tested.values, axis=1))

    length, nugget = min(product(LENGTHS, ITERATIVE_NUGGETS), key=miss)
    return _conjugate_gradients(runs, length, nugget), length


def _conjugate_gradients(runs: Observations, length: float, nugget: float) -> Expansion:
    """The heights are eliminated exactly, and the tilts found without forming their matrix.

    A product with it costs runs² x axes for each output (Ament and Gomes, 2022). Arrays here are shaped
    (output, run, axis).
    """
    centres, noise, known = runs.points / length, np.diag(1 / runs.weights), runs.known
    kernel, first, second = kernels(centres, centres)
    to_heights = linalg.pinvh(kernel + nugget * noise, rtol=0)
    preconditioner = np.zeros(first.shape)
    among = np.ix_(known, known)
    preconditioner[among] = np.linalg.inv(
        (first + max(_PRECONDITIONER_NUGGET, _GRADIENT_NUGGET * nugget) * noise)[among]
    )
    damped = first + _GRADIENT_NUGGET * nugget * noise

    def response(tilts: Array, values: Array) -> tuple[Array, Array]:
        """The heights that meet the values, given these tilts, and the gradients that both then make."""
        heights, gradients = np.empty(values.shape), damped @ tilts
        for output, own in enumerate(tilts):
            reach = centres @ own.T
            reach -= reach.diagonal().copy()
            heights[output] = to_heights @ (values[output] - np.einsum("ji,ji->j", first, reach))
            pulls = np.multiply(second, reach, out=reach)
            pulls += first * heights[output]
            gradients[output] += pulls @ centres - pulls.sum(axis=1, keepdims=True) * centres
        return heights, gradients

    def dots(one: Array, other: Array) -> Array:
        return np.einsum("oia,oia->o", one, other)[:, None, None] + 1e-300

    values, wanted = runs.values.T, length * runs.gradients.transpose(1, 0, 2)
    tilts = np.zeros(wanted.shape)
    residual = wanted - response(tilts, values)[1]
    direction = preconditioner @ residual
    size = start = dots(residual, direction)
    for _ in range(ITERATIONS):
        if size.sum() < TOLERANCE * start.sum():
            break
        image = response(direction, 0 * values)[1]
        step = size / dots(direction, image)
        tilts += step * direction
        residual -= step * image
        descent = preconditioner @ residual
        size, previous = dots(residual, descent), size
        direction = descent + size / previous * direction
    # Single precision is twice as quick, and far finer than this fit.
    single = np.ascontiguousarray(tilts.transpose(1, 0, 2), dtype=np.float32)
    return Expansion(centres, response(tilts, values)[0].T, single)
