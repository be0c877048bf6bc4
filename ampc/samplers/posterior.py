"""The posterior that a surrogate of the model's outputs gives: the paper's π̃."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from attrs import Factory, evolve, frozen

from ampc._support.arrays import Array
from ampc.noise.densities.base import Density
from ampc.noise.densities.squares import GroupSquares, UnitSquares
from ampc.problem import Problem
from ampc.samplers.mcmc.metropolis import CompiledDensity, LogDensity
from ampc.samplers.mcmc.proposals.moves import Moves, Pull
from ampc.surrogates.base import Surrogate
from ampc.surrogates.chaos.expansion import Expansion, PolynomialChaos, expansion_of
from ampc.surrogates.chaos.kernels import Target, fill_densities, walk

# Outputs are predicted this many at a time (16 MB).
_BLOCK_ENTRIES = 2**21
# The points that show which values of a noise's unknowns matter, and their least steps toward the posterior.
_CLIMBERS, _CLIMB_STEPS = 24, 40


def surrogate_posterior(problem: Problem, surrogate: Surrogate, near: Array | None = None) -> LogDensity:
    """The unnormalised log density, compiled for a prior-based expansion under normal noise of one level.

    Chains that will start `near` some points get a density that is quick where those climb to.
    """
    likelihood, density = problem.likelihood, problem.likelihood.density
    if type(surrogate) is PolynomialChaos and likelihood.is_affine:
        expansion = expansion_of(surrogate)
        if (
            expansion.basis.frame is None
            and len(likelihood.level_names) <= 1
            and not problem.prior.space.constrained
        ):
            assert isinstance(density, UnitSquares | GroupSquares)
            return ChaosPosterior.of(problem, expansion, density)
    posterior = SurrogatePosterior(problem, surrogate)
    if near is None or not density.integrates:
        return posterior
    residuals = likelihood.residuals(surrogate.predict(_climbed(posterior, near)))
    residuals = residuals[np.isfinite(residuals).all(axis=1)]
    return evolve(posterior, density=density.near(residuals)) if len(residuals) else posterior


def _climbed(posterior: "SurrogatePosterior", points: Array) -> Array:
    """Points roughly like the posterior's draws, by Metropolis steps whose size follows their success."""
    space, rng = posterior.problem.prior.space, np.random.default_rng(0)
    points = points[np.linspace(0, len(points) - 1, _CLIMBERS).astype(int)]
    densities, size = posterior(points), 0.1
    for _ in range(_CLIMB_STEPS + 10 * space.size):
        across = points[rng.permutation(_CLIMBERS)] - points[rng.permutation(_CLIMBERS)]
        offered = points + across / np.sqrt(2 * space.size) * (rng.random((_CLIMBERS, 1)) < 0.5)
        offered += size * rng.standard_normal(points.shape) * rng.random((_CLIMBERS, 1)) ** 2
        reached = posterior(offered)
        accept = reached > densities - rng.standard_exponential(_CLIMBERS)
        points, densities = np.where(accept[:, None], offered, points), np.where(accept, reached, densities)
        size *= np.exp(accept.mean() - 0.3)
    return points[np.argsort(-densities)]


@frozen(eq=False)
class SurrogatePosterior:
    """For any surrogate and noise. The surrogate is asked only inside the prior's support."""

    problem: Problem
    surrogate: Surrogate
    density: Density = Factory(lambda self: self.problem.likelihood.density, takes_self=True)

    def __call__(self, points: Array) -> Array:
        densities = self.problem.prior.space.log_density(points)
        inside = np.isfinite(densities)
        if inside.any():
            fits = [
                self.density.log_density(self.problem.likelihood.residuals(self.surrogate.predict(block)))
                for block in blocks(points[inside], self.problem)
            ]
            densities[inside] += np.concatenate(fits)
        return densities


@frozen(eq=False)
class ChaosPosterior(CompiledDensity):
    """For residuals that are polynomials, and count only through their sum of squares."""

    target: Target

    @classmethod
    def of(cls, problem: Problem, expansion: Expansion, density: UnitSquares | GroupSquares) -> Self:
        space, (_, parents, factors) = problem.prior.space, expansion.basis.terms
        # Residuals are linear in the outputs, and only the constant term carries the data.
        shifted = expansion.coefficients + problem.data.ravel()
        shifted[0] = expansion.coefficients[0]
        root = problem.likelihood.residuals(shifted).T
        if len(root) > len(parents):  # A rotation keeps the sum of squares, and leaves a row for each term.
            root = np.asarray(np.linalg.qr(root, mode="r"))
        knots, cubics = np.empty(0), np.empty((4, 0))
        if isinstance(density, GroupSquares):
            spline = density.tables[0][0].spline
            knots, cubics = spline.x, spline.c
        constant = density.constant + float(space.log_density(np.zeros(space.size)))
        root, knots, cubics = (np.array(each, order="C") for each in (root, knots, cubics))
        return cls(
            Target(expansion.basis.links, parents, factors, root, knots, cubics, space.bounded, constant)
        )

    def __call__(self, points: Array) -> Array:
        target, densities = self.target, np.empty(len(points))
        rows = _BLOCK_ENTRIES // len(target.parents)
        for first in range(0, len(points), rows):
            block = np.array(points[first : first + rows].T, order="C")
            values, terms = (np.empty((n, block.shape[1])) for n in (target.links.size, len(target.parents)))
            fill_densities(block, target, values, terms, densities[first : first + rows])
        return densities

    def walk(self, moves: Moves, margins: Array, densities: Array, path: Array) -> int:
        size = path.shape[2]
        pull = moves.pull or Pull(np.zeros(size), np.eye(size), 0.0, np.empty(0))
        arrays = pull.centre, np.array(pull.whitening.T, order="C"), pull.freedom, pull.keeps
        return walk(self.target, arrays, moves.steps, margins, densities, path)


def blocks(rows: Array, problem: Problem) -> Iterator[Array]:
    """The rows, few enough at a time for their outputs to fit in memory."""
    count = max(1, _BLOCK_ENTRIES // problem.data.size)
    return (rows[first : first + count] for first in range(0, len(rows), count))
