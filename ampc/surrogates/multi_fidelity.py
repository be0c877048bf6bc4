"""A low-fidelity model plus a correction: the paper's Algorithm 2."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from attrs import Attribute, evolve, field, frozen, validators

from ampc._support.arrays import Array
from ampc.models.base import ForwardModel
from ampc.priors.space import Space
from ampc.surrogates.base import Surrogate
from ampc.surrogates.chaos.expansion import PolynomialChaos, merged

# A function stands for the outputs as it is if it explains at least this share of their variance.
_EXPLAINED = 0.5
# Directions in which a function's outputs vary less than this share of the most are rounding error.
_FAINTEST = 1e-10


@frozen(eq=False)
class MultiFidelity(Surrogate):
    """A low-fidelity model plus a correction fitted to what it gets wrong.

    `correct` is the paper's Algorithm 2, and keeps the low-fidelity model as it is. `fit` starts
    afresh, as samplers expect: it first fits a low-fidelity surrogate to the same runs, or maps a
    function's outputs linearly onto those given, if the sampler has rescaled or compressed them.

    Args:
        low_fidelity: The paper's uᴸ: a surrogate, or a fast function from rows of points in standard
            coordinates to rows of outputs. A solver in your own units goes to `sample(low_fidelity=)`.
        correction: The paper's C, such as `PolynomialChaos(order=2)` or `Kriging()`.
    """

    low_fidelity: Surrogate | Callable[[Array], Array] = field()
    correction: Surrogate = field(factory=PolynomialChaos, validator=validators.instance_of(Surrogate))  # type: ignore[type-abstract]
    _mapping: Array | None = field(default=None, kw_only=True, repr=False, alias="_mapping")

    @low_fidelity.validator
    def _check(self, _: "Attribute[Any]", low: object) -> None:
        if isinstance(low, ForwardModel | type) or not (isinstance(low, Surrogate) or callable(low)):
            raise TypeError(
                "low_fidelity must be a Surrogate, or a function of rows of standard coordinates, not "
                f"{low!r}. Pass a model that takes your own units as sample(low_fidelity=...)"
            )

    def correct(self, points: Array, outputs: Array, weights: Array | None = None) -> Surrogate:
        """The low-fidelity model plus a correction fitted to these runs of the true model.

        Two expansions are merged into one `PolynomialChaos`, so repeated corrections cost no time.
        """
        low = self.low_fidelity
        corrected = self._corrected(points, outputs, weights)
        if type(corrected.correction) is PolynomialChaos:
            if type(low) is PolynomialChaos:
                return merged(low, corrected.correction)
            if type(low) is MultiFidelity and type(low.correction) is PolynomialChaos:
                return evolve(low, correction=merged(low.correction, corrected.correction))
        return corrected

    def fit(self, points: Array, outputs: Array, weights: Array | None = None) -> Self:
        if isinstance(self.low_fidelity, Surrogate):
            fresh = evolve(self, low_fidelity=self.low_fidelity.fit(points, outputs, weights))
        else:
            fresh = evolve(
                self, _mapping=_mapping(evolve(self, _mapping=None)._low(points), outputs, weights)
            )
        return fresh._corrected(points, outputs, weights)

    def predict(self, points: Array) -> Array:
        return self._low(points) + self.correction.predict(points)

    def variance(self, points: Array, run_points: Array) -> Array:
        return self.correction.variance(points, run_points)

    def covariance(self, points: Array, run_points: Array) -> Array:
        return self.correction.covariance(points, run_points)

    @property
    def reliable_variance(self) -> bool:
        return self.correction.reliable_variance

    def focus(self, draws: Array) -> Self:
        low = self.low_fidelity
        low = low.focus(draws) if isinstance(low, Surrogate) else low
        return evolve(self, low_fidelity=low, correction=self.correction.focus(draws))

    def for_prior(self, space: Space) -> Self:
        low = self.low_fidelity
        low = low.for_prior(space) if isinstance(low, Surrogate) else low
        return evolve(self, low_fidelity=low, correction=self.correction.for_prior(space))

    def _low(self, points: Array) -> Array:
        if isinstance(self.low_fidelity, Surrogate):
            return self.low_fidelity.predict(points)
        outputs = np.asarray(self.low_fidelity(points), dtype=float)
        if outputs.ndim != 2 or len(outputs) != len(points):
            raise ValueError(
                f"low_fidelity must return a row of outputs for each of {len(points)} points, "
                f"not shape {outputs.shape}"
            )
        return outputs if self._mapping is None else outputs @ self._mapping

    def _corrected(self, points: Array, outputs: Array, weights: Array | None) -> Self:
        low = self._low(points)
        if low.shape != np.shape(outputs):
            raise ValueError(
                f"low_fidelity gives shape {low.shape}, but the outputs have {np.shape(outputs)}"
            )
        return evolve(self, correction=self.correction.fit(points, outputs - low, weights))


def _mapping(low: Array, outputs: Array, weights: Array | None) -> Array | None:
    """The matrix that best turns changes in `low` into changes in `outputs`, or None if they agree."""
    shares = np.ones(len(low)) if weights is None else weights
    low, outputs = (np.sqrt(shares)[:, None] * (x - np.average(x, 0, shares)) for x in (low, outputs))
    if low.shape == outputs.shape and ((outputs - low) ** 2).sum() <= (1 - _EXPLAINED) * (outputs**2).sum():
        return None
    left, values, right = np.linalg.svd(low, full_matrices=False)
    # Half of the runs are left to the correction.
    rank = min(int(np.count_nonzero(values > _FAINTEST * values[0])), len(low) // 2)
    return (right[:rank].T / values[:rank]) @ (left[:, :rank].T @ outputs)
