"""A mixture of Student-t densities that follows a cloud of points."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import field, frozen
from scipy import special

from ampc._arrays import Array, Indices
from ampc._frame import Frame
from ampc._jit import kernel

# More components than this follow a curved ridge no better, and cost time at every step.
MOST_COMPONENTS = 8
# Points needed for each number in a component's covariance.
POINTS_PER_ENTRY = 4
# The fit only steers proposals, so a rough one will do.
ITERATIONS = 3
# Degrees of freedom beyond the dimension: tails heavy enough that no walker sticks in the target's.
EXTRA_FREEDOM = 5


@frozen(eq=False)
class Mixture:
    """Component k has weight `weights[k]`, centre `centres[k]` and scale matrix `roots[k] @ roots[k].T`."""

    weights: Array
    centres: Array
    roots: Array
    _inverses: Array = field(init=False)
    _log_heights: Array = field(init=False)

    @_inverses.default
    def _invert(self) -> Array:
        return np.linalg.inv(self.roots)

    @_log_heights.default
    def _normalise(self) -> Array:
        size, freedom = self.centres.shape[1], self.freedom
        constant = special.gammaln((freedom + size) / 2) - special.gammaln(freedom / 2)
        constant -= size / 2 * np.log(freedom * np.pi)
        return np.log(self.weights + 1e-300) + constant - np.linalg.slogdet(self.roots)[1]

    @property
    def freedom(self) -> float:
        return float(2 * self.centres.shape[1] + EXTRA_FREEDOM)

    @classmethod
    def single(cls, centre: Array, root: Array) -> Self:
        return cls(np.ones(1), centre[None], root[None])

    @classmethod
    def fit(cls, points: Array) -> Self:
        """As many components as the points can support, grown from evenly spaced rows."""
        frame = Frame.of(points)
        count, size = points.shape
        components = int(np.clip(count / (POINTS_PER_ENTRY * (size + 3) ** 2 / 2), 1, MOST_COMPONENTS))
        seeds = points[np.linspace(0, count - 1, components).astype(int)]
        roots = np.tile(frame.axes * frame.spreads, (components, 1, 1))
        if components == 1:
            return cls.single(frame.centre, roots[0])
        mixture = cls(np.full(components, 1 / components), seeds, roots / 2)
        return mixture.refitted(points).refitted(points)

    def refitted(self, points: Array) -> Self:
        """A few steps of expectation–maximisation, which drop the components that hold no points."""
        mixture, size = self, points.shape[1]
        for _ in range(ITERATIONS if len(self.weights) > 1 else 1):
            shares = mixture.locate(points)[1].T
            alive = shares.sum(axis=1) >= min(size + 1, shares.sum(axis=1).max())
            shares, masses = shares[alive], shares[alive].sum(axis=1)
            centres = shares @ points / masses[:, None]
            # Each component works in its own scale, and a few points' worth of that keeps it from collapsing.
            deviations = (points - centres[:, None]) @ mixture._inverses[alive].transpose(0, 2, 1)
            scatters = (deviations * shares[..., None]).transpose(0, 2, 1) @ deviations
            ridges = size + 1e-12 * np.trace(scatters, axis1=1, axis2=2)
            covariances = (scatters + ridges[:, None, None] * np.eye(size)) / (masses + size)[:, None, None]
            roots = mixture.roots[alive] @ np.linalg.cholesky(covariances)
            mixture = type(self)(masses / masses.sum(), centres, roots)
        return mixture

    @classmethod
    def joined(cls, mixtures: Sequence[Self], weights: Array) -> Self:
        shares = np.concatenate([part.weights * weight for part, weight in zip(mixtures, weights, strict=True)])
        return cls(
            shares / shares.sum(),
            np.concatenate([part.centres for part in mixtures]),
            np.concatenate([part.roots for part in mixtures]),
        )

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        """The log density at each point, and each component's share of it and squared distance from it."""
        points = np.ascontiguousarray(points)
        return _locate(points, self.centres, self._inverses, self._log_heights, self.freedom)

    def log_density(self, points: Array) -> Array:
        return self.locate(points)[0]

    def covers(self, point: Array) -> bool:
        """Whether some component's draws reach this point."""
        return bool(np.sqrt(self.locate(point[None])[2].min()) < np.sqrt(len(point)) + 2)

    def pick(self, count: int, rng: np.random.Generator) -> Indices:
        return np.searchsorted(self.weights.cumsum()[:-1], rng.random(count))

    def spread(self, components: Indices, noise: Array) -> Array:
        """Each row of standard noise, shaped like its component."""
        return _spread(np.ascontiguousarray(self.roots), components, noise)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        components = self.pick(count, rng)
        scales = np.sqrt(self.freedom / rng.chisquare(self.freedom, count))
        noise = scales[:, None] * rng.standard_normal((count, self.centres.shape[1]))
        return self.centres[components] + self.spread(components, noise)


@kernel
def _locate(
    points: Array, centres: Array, inverses: Array, log_heights: Array, freedom: float
) -> tuple[Array, Array, Array]:
    count, size = points.shape
    densities, offset = np.empty(count), np.empty(size)
    shares, squares = np.empty((count, len(centres))), np.empty((count, len(centres)))
    for i in range(count):
        highest = -np.inf
        for k in range(len(centres)):
            for b in range(size):
                offset[b] = points[i, b] - centres[k, b]
            square = 0.0
            for a in range(size):
                along = 0.0
                for b in range(size):
                    along += inverses[k, a, b] * offset[b]
                square += along * along
            squares[i, k] = square
            shares[i, k] = log_heights[k] - (freedom + size) / 2 * np.log(1 + square / freedom)
            highest = max(highest, shares[i, k])
        total = 0.0
        for k in range(len(centres)):
            shares[i, k] = np.exp(shares[i, k] - highest)
            total += shares[i, k]
        for k in range(len(centres)):
            shares[i, k] /= total
        densities[i] = highest + np.log(total)
    return densities, shares, squares


@kernel
def _spread(roots: Array, components: Indices, noise: Array) -> Array:
    shaped = np.empty(noise.shape)
    for i in range(len(noise)):
        for a in range(noise.shape[1]):
            total = 0.0
            for b in range(noise.shape[1]):
                total += roots[components[i], a, b] * noise[i, b]
            shaped[i, a] = total
    return shaped
