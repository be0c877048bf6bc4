"""The paper's policy: random points in a ball that shrinks as the surrogate improves."""

from collections.abc import Sequence

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array
from ampc._support.validators import positive
from ampc.refinement.base import RefinementPolicy, RefinementState


@frozen
class ShrinkingBall(RefinementPolicy):
    """Uniform points in the paper's B(y, R), a cube around a point that fits well, cut to the prior.

    Args:
        radius: The first R: a share of a uniform prior's width, and otherwise in normal scores.
        shrink: The paper's ρ, by which R shrinks.
        threshold: The paper's ε. At or under this error nothing is run.
        upper_threshold: The paper's ε₀. R shrinks after each refinement with an error at or under this.
    """

    radius: float = field(default=0.1, validator=positive())
    shrink: float = field(default=0.5, validator=positive(most=1))
    threshold: float = field(default=1e-3, validator=positive())
    upper_threshold: float = field(default=0.1, validator=positive())

    def radius_after(self, errors: Sequence[float]) -> float:
        """R after rounds with these errors."""
        return self.radius * self.shrink ** sum(
            self.threshold < err <= self.upper_threshold for err in errors
        )

    def select(self, state: RefinementState, rng: np.random.Generator) -> Array:
        space = state.space
        if state.error <= self.threshold:
            return np.empty((0, space.size))
        # A uniform prior is 2 wide in standard coordinates.
        reach = self.radius_after(state.errors[:-1]) * np.where(space.bounded, 2, 1)
        low, high = space.clip(state.centre - reach), space.clip(state.centre + reach)
        return rng.uniform(low, high, (state.count, space.size))
