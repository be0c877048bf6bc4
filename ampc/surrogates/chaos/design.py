"""Where to run the model for a prior-based expansion."""

import numpy as np

from ampc._support.arrays import Array
from ampc.priors.space import Space
from ampc.surrogates.chaos.basis import Basis, term_count, total_degree

# Every fit in the paper has twice as many runs as terms.
RUNS_PER_TERM = 2
# A squared polynomial has no mass this far beyond its last root, in normal scores, and this grid resolves it.
_TAIL, _GRID = 5.0, 4001


def design_size(size: int, order: int) -> int:
    """The paper's Q."""
    return RUNS_PER_TERM * term_count(size, order)


def prior_design(space: Space, order: int, rng: np.random.Generator, count: int | None = None) -> Array:
    """Chebyshev draws of the bounded coordinates, and draws from a ball for the normal ones.

    These are the paper's designs, after Narayan, Jakeman and Zhou (2017).
    """
    count = design_size(space.size, order) if count is None else count
    points = np.cos(np.pi * rng.random((count, space.size)))
    if normal := np.count_nonzero(~space.bounded):
        directions = rng.standard_normal((count, normal))
        # The paper's radius √(2N) is for the weight exp(-z²). For standard normals it is 2√N.
        radii = 2 * np.sqrt(order * rng.beta(normal / 2, normal / 2 + 1, count))
        points[:, ~space.bounded] = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
    return space.clip(points)


def induced_design(space: Space, order: int, count: int, rng: np.random.Generator) -> Array:
    """Draws from the prior times the mean squared term (Cohen and Migliorati, 2017).

    Christoffel weights turn these into the prior exactly, so a fit's weighted error is its error under
    the prior. The ball does that only at high orders, and in many dimensions lies well inside the prior.
    """
    terms = total_degree(space.size, order).degrees
    degrees, levels = terms[rng.integers(len(terms), size=count)], rng.random((count, space.size))
    grid = (2 * np.sqrt(order) + _TAIL) * np.linspace(-1, 1, _GRID)[:, None]
    scores = np.empty(levels.shape)
    for bounded in (True, False):
        line = Space([bounded])
        densities = Basis(order, line)(line.from_scores(grid)) ** 2 * np.exp(-0.5 * grid**2)
        for degree, sums in enumerate((densities.cumsum(axis=0) - densities / 2).T):
            chosen = (degrees == degree) & (space.bounded == bounded)
            scores[chosen] = np.interp(levels[chosen], sums / sums[-1], grid[:, 0])
    return space.from_scores(scores)
