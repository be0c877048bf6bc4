"""Random points in an ellipsoid with the posterior's shape."""

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc._support.validators import positive
from ampc.refinement.base import RefinementPolicy, RefinementState

# Candidates for each point wanted, since those outside the prior's support are dropped.
_SPARES = 20


@frozen
class Ellipsoid(RefinementPolicy):
    """Uniform points in an ellipsoid with the draws' mean and shape, cut to the prior's support.

    Args:
        inflation: The points' spread as a multiple of the draws'. Above 1, the runs reach the tails.
    """

    inflation: float = field(default=1.5, validator=positive())

    def select(self, state: RefinementState, rng: np.random.Generator) -> Array:
        size = state.space.size
        # Dropping two coordinates of a point on a sphere leaves a uniform point in a ball.
        sphere = rng.standard_normal((_SPARES * state.count, size + 2))
        ball = sphere[:, :size] * np.sqrt(size + 2) / np.linalg.norm(sphere, axis=1, keepdims=True)
        points = Frame.of(state.draws).colour(self.inflation * ball)
        inside_first = np.argsort(~state.space.contains(points), kind="stable")
        return state.space.clip(points[inside_first[: state.count]])
