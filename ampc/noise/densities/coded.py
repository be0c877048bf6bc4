"""Codes of residuals, and a quick density of them for a noise that is no sum of squares."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from attrs import frozen
from scipy import linalg

from ampc._support.arrays import Array, Indices
from ampc.noise.densities.base import Density
from ampc.noise.densities.quadratics import Quadratics
from ampc.noise.unknowns.marginal import MANY, Marginal
from ampc.noise.unknowns.nodes import FixedNodes

# 8 MB of residuals. All of a sampler's particles at once would take gigabytes, with many outputs.
_DECODED_AT_ONCE = 2**20
# Past this many residuals, the log likelihood is usually quadratic across the posterior.
_LONG = 250
# Runs within this of the best log likelihood, and one more for each code, speak for the posterior.
_DEPTH = 25.0
# With fewer such runs a sampler is still descending, and more than the most add nothing to a test.
_FEWEST_NEAR, _MOST_NEAR = 3, 32
# The root mean square error allowed in the log likelihood, beside this share of its fall.
_TOLERANCE, _FALL_SHARE = 0.04, 0.01
# Runs that fit worse than most lie in the tails, where a cubic term this large moves little mass.
_CUBIC = 0.02
# No direction is flatter than this beside the least-squares curvature, so that the expansion has one peak.
_FLATTEST = 0.1
# The share of the runs' spread that is presumed along directions where they have none.
_UNSEEN = 0.01
# For long rows, the unknowns are drawn at one row in each of up to so many bands of fit.
_BANDS, _FEWEST_IN_BAND = 16, 50


@frozen(eq=False)
class Projection:
    """Orthonormal directions in units of the noise, for each group of residuals apart.

    Attributes:
        scales: The noise's size in each residual.
        blocks: Each group's columns, and its directions as rows.
    """

    scales: Array
    blocks: tuple[tuple[Indices | slice, Array], ...]

    def encode(self, residuals: Array) -> Array:
        with np.errstate(all="ignore"):
            scaled = residuals / self.scales
            return np.concatenate([scaled[..., columns] @ basis.T for columns, basis in self.blocks], axis=-1)

    def decode(self, codes: Array) -> Array:
        residuals, start = np.empty((*codes.shape[:-1], len(self.scales))), 0
        with np.errstate(all="ignore"):
            for columns, basis in self.blocks:
                residuals[..., columns] = codes[..., start : start + len(basis)] @ basis
                start += len(basis)
            return residuals * self.scales


@frozen(eq=False)
class Coded(Density):
    """A density of residuals, as one of their codes.

    Attributes:
        nearby: What stands for the true density near the runs.
        quadratics: The same in the codes themselves, where it has that form, so that none is decoded.
    """

    projection: Projection
    true: Marginal
    nearby: Marginal | FixedNodes
    quadratics: Quadratics | None = None

    @classmethod
    def of(cls, true: Marginal, projection: Projection, residuals: Array, shares: Array) -> Self:
        """The quickest density of codes that these runs show to be accurate. `shares` says which matter."""
        codes, logs = projection.encode(residuals), true.log_density(residuals)
        directions = projection.decode(np.eye(codes.shape[1]))
        near = _near(logs, shares, _DEPTH + len(directions))
        if not np.isfinite(logs[near[0]]):
            return cls(projection, true, true)
        if residuals.shape[1] > _LONG and (
            expansion := _expansion(true, residuals[near[0]], directions, codes[near], logs[near])
        ):
            return cls(projection, true, true, expansion)
        nearby = true.near(residuals[near])
        # Far runs show best whether a density is quadratic, and a few runs cannot show it.
        tests = np.r_[near[0], np.argsort(-logs)[np.linspace(0, len(logs) - 1, _MOST_NEAR).astype(int)]]
        exact = nearby.exact_quadratics(codes[tests], directions) if len(logs) > _FEWEST_NEAR else None
        return cls(projection, true, nearby, exact)

    def log_density(self, codes: Array) -> Array:
        if self.quadratics:
            return self.quadratics.log_density(codes)
        logs = [self.nearby.log_density(piece) for piece in self._pieces(np.atleast_2d(codes), 1)]
        return np.concatenate(logs).reshape(codes.shape[:-1])

    def quadratic(self, code: Array, directions: Array) -> tuple[Array, Array]:
        return self.true.quadratic(self.projection.decode(code), self.projection.decode(directions))

    def draw_levels(self, codes: Array, rng: np.random.Generator) -> Array:
        if not self.true.unknowns or not len(codes):
            return np.empty((len(codes), len(self.true.unknowns)))
        if len(self.projection.scales) <= MANY:
            return np.concatenate([self.true.draw_levels(piece, rng) for piece in self._pieces(codes, 10)])
        # The unknowns follow a fit's direction, and also how poor it is, so each band of fits is drawn apart.
        levels, order = np.empty((len(codes), len(self.true.unknowns))), self.log_density(codes).argsort()
        directions = self.projection.decode(np.eye(codes.shape[1]))
        for band in np.array_split(order, np.clip(len(codes) // _FEWEST_IN_BAND, 1, _BANDS)):
            usual = codes[band[len(band) // 2]]
            residual = self.projection.decode(usual)
            levels[band] = self.true.draw_levels_near(residual, codes[band] - usual, directions, rng)
        return levels

    def _pieces(self, codes: Array, size: int) -> Iterator[Array]:
        rows = max(1, size * _DECODED_AT_ONCE // len(self.projection.scales))
        return map(self.projection.decode, np.split(codes, range(rows, len(codes), rows)))


def _near(logs: Array, shares: Array, depth: float) -> Indices:
    """Some of the runs that matter and fit nearly as well as the best of those, from the best down."""
    (heavy,) = np.nonzero((shares > 0.5) & np.isfinite(logs))
    order = heavy[np.argsort(-logs[heavy], kind="stable")] if len(heavy) else np.array([logs.argmax()])
    order = order[logs[order] >= logs[order[0]] - depth]
    return order[np.linspace(0, len(order) - 1, min(len(order), _MOST_NEAR)).astype(int)]


def _expansion(
    density: Marginal, residual: Array, directions: Array, codes: Array, logs: Array
) -> Quadratics | None:
    """The log density to second order about the first of these runs, if that holds at the others."""
    gradient, curvature = density.quadratic(residual, directions)
    if len(codes) < _FEWEST_NEAR:  # A descent is better served by least squares than by the true Hessian.
        return Quadratics(codes[0], logs[:1], gradient[None], curvature[None])
    gradient, hessian = density.derivatives(residual, directions)
    if not (np.isfinite(hessian).all() and np.isfinite(curvature).all()):
        return None
    # The curvature that it lacks is added where the runs hardly move, which is where the model does not go.
    steps, floor = codes - codes[0], _FLATTEST * curvature
    root = np.linalg.cholesky(
        steps.T @ steps / len(steps) + _UNSEEN**2 * (1 + (steps**2).max()) * np.eye(len(floor))
    )
    excesses, axes = np.linalg.eigh(root.T @ (hessian - floor) @ root)
    axes = linalg.solve_triangular(root.T, axes)
    hessian = floor + axes * excesses.clip(0) @ axes.T
    expansion = Quadratics(codes[0], logs[:1], gradient[None], hessian[None])
    errors = expansion.log_density(codes) - logs
    allowed = _TOLERANCE + _FALL_SHARE * (logs[0] - logs) + _CUBIC * (np.median(logs) - logs).clip(0) ** 1.5
    errors = (errors - np.median(errors)) / allowed
    return expansion if np.mean(errors**2) < 1 else None
