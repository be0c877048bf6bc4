"""A mixture of Student-t densities that follows a cloud of points."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import field, frozen
from scipy import special

from ampc._support.arrays import Array, Mask
from ampc._support.frame import Frame
from ampc._support.jit import kernel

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
    centres: Array = field(converter=np.ascontiguousarray)
    roots: Array = field(converter=np.ascontiguousarray)
    _inverses: Array = field(init=False)
    _log_heights: Array = field(init=False)

    @_inverses.default
    def _invert(self) -> Array:
        return np.asarray(np.linalg.inv(self.roots), dtype=float)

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
        shares = np.concatenate(
            [part.weights * weight for part, weight in zip(mixtures, weights, strict=True)]
        )
        return cls(
            shares / shares.sum(),
            np.concatenate([part.centres for part in mixtures]),
            np.concatenate([part.roots for part in mixtures]),
        )

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        """The log density at each point, and each component's share of it and squared distance from it."""
        return _locate(
            np.ascontiguousarray(points.T), self.centres, self._inverses, self._log_heights, self.freedom
        )

    def log_density(self, points: Array) -> Array:
        return self.locate(points)[0]

    def covers(self, points: Array) -> Mask:
        """Which points some component's draws reach."""
        return np.sqrt(self.locate(points)[2].min(axis=1)) < np.sqrt(points.shape[1]) + 2

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.move(np.zeros((count, self.centres.shape[1])), np.ones(count), rng)[0]

    def move(self, points: Array, steps: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A move that leaves the mixture invariant, and the fall in its log density.

        A step under 1 is a Crank–Nicolson step within a component that holds the point. A step of 1 is a
        fresh draw from the whole mixture.
        """
        count, size = points.shape
        before, shares, squares = self.locate(points)
        whole = steps == 1
        shares[whole], squares[whole] = self.weights, 0.0
        # A Student-t is a normal with a random scale, which a step draws afresh given the point.
        chi_squares = rng.chisquare(self.freedom, count) + rng.chisquare(size, count) * ~whole
        chances, noise = rng.random((count,)), rng.standard_normal((count, size))
        moved = _move(
            np.ascontiguousarray(points),
            steps,
            self.centres,
            self.roots,
            shares,
            np.ascontiguousarray(squares + self.freedom),
            chances,
            chi_squares,
            noise,
        )
        return moved, before - self.log_density(moved)


@kernel
def _locate(
    points: Array, centres: Array, inverses: Array, log_heights: Array, freedom: float
) -> tuple[Array, Array, Array]:
    """Here `points` are columns, so that the inner loops run over many of them and vectorise."""
    size, count = points.shape
    squares, along = np.zeros((len(centres), count)), np.empty(count)
    for k in range(len(centres)):
        for a in range(size):
            along[:] = 0.0
            for b in range(size):
                entry, centre = inverses[k, a, b], centres[k, b]
                for i in range(count):
                    along[i] += entry * (points[b, i] - centre)
            for i in range(count):
                squares[k, i] += along[i] * along[i]
    densities, shares = np.empty(count), np.empty((count, len(centres)))
    for i in range(count):
        highest = -np.inf
        for k in range(len(centres)):
            shares[i, k] = log_heights[k] - (freedom + size) / 2 * np.log(1 + squares[k, i] / freedom)
            highest = max(highest, shares[i, k])
        total = 0.0
        for k in range(len(centres)):
            shares[i, k] = np.exp(shares[i, k] - highest)
            total += shares[i, k]
        for k in range(len(centres)):
            shares[i, k] /= total
        densities[i] = highest + np.log(total)
    return densities, shares, squares.T


@kernel
def _move(
    points: Array,
    steps: Array,
    centres: Array,
    roots: Array,
    shares: Array,
    stretches: Array,
    chances: Array,
    chi_squares: Array,
    noise: Array,
) -> Array:
    moved = np.empty(noise.shape)
    for i in range(len(noise)):
        k, chance = 0, chances[i]
        while k < len(centres) - 1 and chance >= shares[i, k]:
            chance -= shares[i, k]
            k += 1
        step = steps[i]
        kept, fresh = np.sqrt(1 - step * step), step * np.sqrt(stretches[i, k] / chi_squares[i])
        for a in range(noise.shape[1]):
            shaped = 0.0
            for b in range(noise.shape[1]):
                shaped += roots[k, a, b] * noise[i, b]
            moved[i, a] = centres[k, a] + kept * (points[i, a] - centres[k, a]) + fresh * shaped
    return moved
