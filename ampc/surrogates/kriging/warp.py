"""A smooth change of scale for each coordinate, in which a model may be far simpler."""

from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array, Mask

# Exponentials level off here, long before they overflow.
STEEPEST = 12.0
# This share of each coordinate stays as it is, so that no two points ever become one.
STRAIGHT = 1e-6
# The step of the central difference that gives the slope by a bend.
STEP = 1e-4


@frozen(eq=False)
class Warp:
    """A rising map of each coordinate, with a value of 0 and a slope of 1 at `centre`.

    A bend of 0 leaves its coordinate straight. On a normal score, b gives exp(b x), which undoes a
    log-normal prior whose log has the sd b. On [-1, 1] it gives log(1 + x tanh b), the log of a uniform
    parameter whose bounds have the ratio exp(2 b).
    """

    bounded: Mask
    centre: Array
    bends: Array

    def __call__(self, points: Array) -> Array:
        offsets, rates = points - self.centre, self._rates
        scaled = rates * offsets
        # Both are taken everywhere: a masked call is several times slower.
        bent = np.where(
            self.bounded, np.log1p(np.maximum(scaled, STRAIGHT - 1)), np.expm1(np.minimum(scaled, STEEPEST))
        )
        return bent / rates + STRAIGHT * offsets

    @cached_property
    def _rates(self) -> Array:
        tilts = np.tanh(self.bends) * self.bounded
        return np.where(self.bounded, tilts / (1 + tilts * self.centre), self.bends) + 1e-100

    def by_bends(self, points: Array) -> Array:
        """The slope of each coordinate's value by its own bend."""
        above, below = (evolve(self, bends=self.bends + step)(points) for step in (STEP, -STEP))
        return (above - below) / (2 * STEP)
