"""What a refinement policy is, and what it is told."""

from abc import ABC, abstractmethod

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.priors.space import Space
from ampc.surrogates.base import Surrogate


@frozen(eq=False, kw_only=True)
class RefinementState:
    """How a job stands when a policy is asked. Points are rows in standard coordinates.

    Attributes:
        draws: Draws from the surrogate's posterior.
        surrogate: The fitted surrogate.
        run_points: Where the model has run so far.
        centre: A point where the model ran and fits well: the paper's y.
        errors: The surrogate's largest absolute error in each round so far: the paper's err. It is in
            the outputs' units under `AMPC`, and in units of the noise under the default sampler.
        count: How many points the sampler would like: the paper's Q.
        space: The prior's support and density.
    """

    draws: Array
    surrogate: Surrogate
    run_points: Array
    centre: Array
    errors: tuple[float, ...]
    count: int
    space: Space

    @property
    def error(self) -> float:
        """The last round's error, or infinity before the first."""
        return self.errors[-1] if self.errors else np.inf


class RefinementPolicy(ABC):
    """Decides where the model runs next. A subclass writes `select`.

    Examples:
        >>> import ampc
        >>> from scipy import stats
        >>> class AnyDraws(ampc.RefinementPolicy):
        ...     def select(self, state, rng):
        ...         return rng.permutation(state.draws)[: state.count]
        >>> noise = ampc.GaussianNoise(sd=0.1)
        >>> problem = ampc.Problem(lambda p: [p[0], 2 * p[0]], {"slope": stats.norm(0, 5)}, [2.1, 4], noise)
        >>> print(ampc.sample(problem, refinement=AnyDraws(), rng=0, progress=False).converged)
        True
    """

    @abstractmethod
    def select(self, state: RefinementState, rng: np.random.Generator) -> Array:
        """The points to run, shaped (point, parameter). No rows means nowhere."""


def selected(policy: RefinementPolicy, state: RefinementState, rng: np.random.Generator) -> Array:
    """A policy's points, checked, and moved inside the prior's support."""
    points = np.asarray(policy.select(state, rng), dtype=float)
    if points.size == 0:
        return np.empty((0, state.space.size))
    if points.ndim != 2 or points.shape[1] != state.space.size or not np.isfinite(points).all():
        raise ValueError(
            f"{type(policy).__name__}.select must return finite points shaped (point, {state.space.size}), "
            f"but returned shape {points.shape}: {points!r}"
        )
    return state.space.clip(points)
