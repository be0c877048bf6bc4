"""Where to run the model for a prior-based expansion, after Narayan, Jakeman and Zhou (2017)."""

import numpy as np

from ampc._arrays import Array
from ampc.space import Space
from ampc.surrogates.basis import term_count

# Every fit in the paper has twice as many runs as terms.
RUNS_PER_TERM = 2


def design_size(size: int, order: int) -> int:
    """The paper's Q."""
    return RUNS_PER_TERM * term_count(size, order)


def prior_design(space: Space, order: int, rng: np.random.Generator, count: int | None = None) -> Array:
    """Chebyshev draws of the bounded coordinates, and draws from a ball for the normal ones."""
    count = design_size(space.size, order) if count is None else count
    points = np.cos(np.pi * rng.random((count, space.size)))
    if normal := np.count_nonzero(~space.bounded):
        directions = rng.standard_normal((count, normal))
        # The paper's radius √(2N) is for the weight exp(-z²). For standard normals it is 2√N.
        radii = 2 * np.sqrt(order * rng.beta(normal / 2, normal / 2 + 1, count))
        points[:, ~space.bounded] = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
    return space.clip(points)
