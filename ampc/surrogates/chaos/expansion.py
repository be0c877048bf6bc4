"""Polynomial chaos, fitted by weighted least squares."""

from typing import Self

import numpy as np
from attrs import evolve, field, frozen, validators

from ampc._support.arrays import Array, read_only
from ampc._support.frame import Frame
from ampc._support.validators import whole
from ampc.priors.space import Space
from ampc.surrogates.base import Surrogate, check_runs
from ampc.surrogates.chaos.basis import Basis
from ampc.surrogates.chaos.design import prior_design
from ampc.surrogates.chaos.least_squares import christoffel_weights, least_squares

# Predictions go in blocks whose design matrix has about this many entries (16 MB).
_BLOCK_ENTRIES = 2**21


@frozen(eq=False)
class Expansion:
    """Coefficients on a basis, and the runs behind them if they come from a single fit."""

    basis: Basis
    coefficients: Array
    runs: tuple[Array, Array, Array] | None = None  # points, outputs and weights

    def __call__(self, points: Array) -> Array:
        rows = _BLOCK_ENTRIES // len(self.coefficients)
        if len(points) <= rows:
            return self.basis(points) @ self.coefficients
        return np.concatenate([self(points[first : first + rows]) for first in range(0, len(points), rows)])

    def plus(self, other: "Expansion") -> "Expansion":
        """The sum as one expansion on this basis, raised to the other's order if that is higher."""
        # An affine change of coordinates keeps a polynomial's degree, so a fit at any points is exact.
        shared = evolve(self.basis, order=other.basis.order)
        points = prior_design(shared.space, shared.order, np.random.default_rng(0))
        points = points if shared.frame is None else shared.frame.colour(points)
        matrix = shared(points)
        added = least_squares(matrix, other(points), christoffel_weights(matrix), shared.terms.degrees.sum(1))
        basis = max(self.basis, shared, key=lambda basis: basis.order)
        total = np.zeros((len(basis.terms.degrees), added.shape[1]))
        total[: len(self.coefficients)] += self.coefficients
        total[: len(added)] += added
        return Expansion(basis, total)


@frozen(eq=False)
class PolynomialChaos(Surrogate):
    """A polynomial of bounded total degree in the standard coordinates.

    The basis suits the region that matters. After `focus` it is Hermite, in coordinates that make
    the draws round. Failing that, given `space`, it is orthonormal under the prior. Both of these
    fits use the paper's Christoffel weights. Otherwise it is Legendre on the box around the runs.
    With few runs for its terms, the fit prefers low degrees.

    Args:
        order: The largest total degree: the paper's N.
        space: The prior, as `problem.prior.space`. Samplers fill it in.
    """

    order: int = field(default=2, validator=whole(0))
    space: Space | None = field(
        default=None, kw_only=True, repr=False, validator=validators.optional(validators.instance_of(Space))
    )
    _frame: Frame | None = field(default=None, kw_only=True, repr=False, alias="_frame")
    _expansion: Expansion | None = field(default=None, kw_only=True, repr=False, alias="_expansion")

    @property
    def coefficients(self) -> Array:
        """The fitted coefficients, shaped (term, output), by rising degree."""
        return read_only(expansion_of(self).coefficients)

    def focus(self, draws: Array) -> Self:
        return evolve(self, _frame=Frame.of(draws))

    def fit(self, points: Array, outputs: Array, weights: Array | None = None) -> Self:
        points, outputs = read_only(points), read_only(outputs)
        weights = np.ones(len(points)) if weights is None else np.array(weights, dtype=float)
        check_runs(points, outputs, weights)
        if self._frame is not None:
            basis = Basis(self.order, Space(np.zeros(points.shape[1])), self._frame)
        elif self.space is not None:
            basis = Basis(self.order, self.space)
        else:
            basis = Basis.of_box(self.order, points)
        matrix = basis(points)
        if self._frame is not None or self.space is not None:
            weights *= christoffel_weights(matrix)
        coefficients = least_squares(matrix, outputs, weights, basis.terms.degrees.sum(axis=1))
        return evolve(self, _expansion=Expansion(basis, coefficients, (points, outputs, weights)))

    def predict(self, points: Array) -> Array:
        return expansion_of(self)(points)

    def for_prior(self, space: Space) -> Self:
        return evolve(self, space=space)


def expansion_of(chaos: PolynomialChaos) -> Expansion:
    if chaos._expansion is None:
        raise ValueError(f"{chaos} is not fitted: use the copy that its fit(points, outputs) returns")
    return chaos._expansion


def merged(first: PolynomialChaos, second: PolynomialChaos) -> PolynomialChaos:
    """The sum of two fitted expansions, on the first one's basis."""
    total = expansion_of(first).plus(expansion_of(second))
    return evolve(first, order=total.basis.order, _expansion=total)
