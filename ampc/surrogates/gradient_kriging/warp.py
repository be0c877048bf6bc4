"""A stretch of each parameter's axis that evens out the outputs' sensitivity to it."""

from typing import Self

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array

# A rate is shrunk to zero unless it is this many standard errors from it, and needs so many runs.
SIGNIFICANT, FEWEST_RUNS = 3.0, 8
# Among so few parameters the kernel learns such bends by itself.
FEW_PARAMETERS = 30
# No slope is taken to differ from that at the centre by more than this, in its log.
_STEEPEST = 12.0


@frozen(eq=False)
class Warp:
    """exp(rate * x) / rate for each parameter x, which is Box and Cox's transform if x is a logarithm.

    Outputs often respond to a power of a positive parameter, such as the inverse of a conductivity.
    The runs are centred on zero, and keep their spread.
    """

    centre: Array
    rates: Array | None = None
    shifts: Array | float = 0.0
    scales: Array | float = 1.0

    @classmethod
    def of(cls, points: Array, jacobians: Array, weights: Array) -> Self:
        """Each rate is the slope of the log of a Jacobian's column, against that parameter."""

        def centred(rows: Array) -> Array:
            return rows - np.average(rows, axis=0, weights=weights)

        plain, count = (
            cls(np.average(points, axis=0, weights=weights)),
            weights.sum() ** 2 / (weights @ weights),
        )
        if count < FEWEST_RUNS or points.shape[1] <= FEW_PARAMETERS:
            return plain
        sizes = np.sqrt(np.einsum("iop,iop->ip", jacobians, jacobians))
        x, y = centred(points), centred(np.log(np.maximum(sizes, 1e-6 * sizes.max(axis=0)) + 1e-300))
        xx, xy, yy = weights @ (x * x) + 1e-100, weights @ (x * y), weights @ (y * y)
        rates = xy / xx
        errors = np.maximum(yy - rates * xy, 0) / (xx * (count - 2))
        kept = np.maximum(1 - SIGNIFICANT**2 * errors / (rates**2 + 1e-100), 0)
        warp = evolve(plain, rates=np.where(rates * kept == 0, 1e-100, rates * kept))
        bent = warp(points)[0]
        scales = np.sqrt(xx / (weights @ np.square(centred(bent)) + 1e-100))
        return evolve(warp, shifts=np.average(bent, axis=0, weights=weights), scales=scales)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The warped points, and their derivatives. Far out they go on straight."""
        if self.rates is None:
            return points - self.centre, np.ones(points.shape)
        powers = self.rates * (points - self.centre)
        bounded = powers.clip(-_STEEPEST, _STEEPEST)
        slopes = np.exp(bounded)
        bent = (np.expm1(bounded) + slopes * (powers - bounded)) / self.rates
        return self.scales * (bent - self.shifts), self.scales * slopes
