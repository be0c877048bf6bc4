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
ITERATIONS = 10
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
        return np.log(self.weights) + constant - np.linalg.slogdet(self.roots)[1]

    @property
    def freedom(self) -> float:
        return float(2 * self.centres.shape[1] + EXTRA_FREEDOM)

    @classmethod
    def fit(cls, points: Array) -> Self:
        """Expectation–maximisation, from components seeded at evenly spaced rows."""
        frame = Frame.of(points)
        whitened = frame.whiten(points)
        count, size = points.shape
        components = int(np.clip(count / (POINTS_PER_ENTRY * (size + 3) ** 2 / 2), 1, MOST_COMPONENTS))
        seeds = whitened[np.linspace(0, count - 1, components).astype(int)]
        nearest = (whitened @ seeds.T - 0.5 * (seeds**2).sum(axis=1)).argmax(axis=1)
        mixture = cls._from_shares(whitened, np.eye(components)[nearest])
        for _ in range(ITERATIONS * (components > 1)):
            mixture = cls._from_shares(whitened, mixture.locate(whitened)[1])
        return cls(mixture.weights, frame.colour(mixture.centres), (frame.axes * frame.spreads) @ mixture.roots)

    @classmethod
    def _from_shares(cls, whitened: Array, shares: Array) -> Self:
        size = whitened.shape[1]
        shares = shares[:, shares.sum(axis=0) >= 1].T
        masses = shares.sum(axis=1)
        centres = shares @ whitened / masses[:, None]
        deviations = whitened - centres[:, None]
        scatters = (deviations * shares[..., None]).transpose(0, 2, 1) @ deviations
        # A few points' worth of the pooled spread keeps a small component from collapsing.
        pooled = scatters.sum(axis=0) / masses.sum() + 1e-6 * np.eye(size)
        covariances = (scatters + size * pooled) / (masses + size)[:, None, None]
        return cls(masses / masses.sum(), centres, np.linalg.cholesky(covariances))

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
