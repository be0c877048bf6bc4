"""The runs that the stage learns from."""

import numpy as np
from attrs import Factory, define, frozen

from ampc._support.arrays import Array
from ampc.evaluation.runs import Runs
from ampc.noise.likelihood import Likelihood
from ampc.samplers.default.informed.coordinates import Coordinates

# A residual past this has overflowed, in effect.
_HUGE = 1e30
# A run counts fully if it fits within this many spreads of the latest draws, and not at all past the second.
_USUAL, _FARTHEST = 2.0, 35.0


@frozen(eq=False)
class Run:
    """One that worked, and gave the data a likelihood above zero.

    Attributes:
        fit: Its log likelihood.
        jacobian: That of the residuals by the whole row, in single precision to save memory.
    """

    whole: Array
    residual: Array
    fit: float
    jacobian: Array | None


@define(eq=False)
class Lessons:
    coordinates: Coordinates
    likelihood: Likelihood
    runs: list[Run] = Factory(list)

    def read(self, runs: Runs, first: int = 0) -> list[Run | None]:
        """Each of these runs, or None where it is of no use. They are not yet learnt from."""
        return [
            self._read(runs.points[i], runs.outputs[i], runs.jacobians[i]) for i in range(first, len(runs))
        ]

    def weighted(self, latest: list[Run], power: float) -> tuple[list[Run], Array]:
        """The runs that fit about as well as the latest, at this power of the likelihood, with weights.

        A surrogate that also had to match far runs would be worse where it matters.
        """
        fits = power * np.array([run.fit for run in latest])
        shortfalls = (np.median(fits) - power * np.array([run.fit for run in self.runs])) / max(
            spread(fits), 1
        )
        kept = np.flatnonzero(shortfalls < _FARTHEST)
        return [self.runs[row] for row in kept], (1 + np.maximum(shortfalls[kept] - _USUAL, 0)) ** -2

    def _read(self, point: Array, output: Array, jacobian: Array | None) -> Run | None:
        residual = self.likelihood.residuals(output)
        if not (
            abs(residual).max() < _HUGE and np.isfinite(fit := self.likelihood.log_density(residual[None])[0])
        ):
            return None
        if jacobian is not None:
            slopes = self.coordinates.whole_slopes(point, self.likelihood.tangents(output, jacobian.T).T)
            jacobian = slopes.astype(np.float32) if abs(slopes).max() < _HUGE else None
        return Run(self.coordinates.whole(point), residual, float(fit), jacobian)


def spread(values: Array) -> float:
    """An sd that ignores a few wild values."""
    return float(1.4826 * np.median(abs(values - np.median(values))))
