"""Coordinates in which a linear model's posterior is standard normal, whatever the fields' settings.

A mean, sd or length can then move with those coordinates held still. It would barely move if either the
field's values or its prior scores were held instead (Murray and Adams, 2010).
"""

from collections.abc import Iterator
from typing import Self

import numpy as np
from attrs import frozen
from scipy import linalg

from ampc._support.arrays import Array
from ampc.priors.reduction import Reduction
from ampc.samplers.default.informed.posterior import Posterior

# Where the likelihood's curvature is under this share of the prior's, the prior alone sets the scale.
_FAINT = 0.02


@frozen(eq=False)
class Linearised:
    """A likelihood that is nearly exp(-|root @ row - target|² / 2)."""

    root: Array
    target: Array

    @classmethod
    def about(cls, posterior: Posterior, rows: Array) -> Self:
        slope, hessian = posterior.quadratic(rows)
        sizes, axes = np.linalg.eigh(hessian)
        spreads = np.maximum(np.square(rows @ axes).mean(axis=0), 1)  # a setting may widen the prior
        kept = sizes * spreads > _FAINT
        roots, axes = np.sqrt(sizes[kept]), axes.T[kept] * posterior.seen
        return cls(roots[:, None] * axes, -(axes @ slope) / roots)


@frozen(eq=False)
class Transport:
    """Two affine maps for each walker: from normal rows to the prior's scores, and on to reduced rows.

    The settings themselves pass through both unchanged. Arrays have one leading entry if none is unknown.
    """

    shifts: Array  # (walker, column)
    ratios: Array
    factors: list[tuple[slice, list[Array]]]  # for each field of unknown length, each walker's prior root
    roots: Array  # (walker, informed, column): the linearised likelihood's, in the prior's scores
    lower: Array  # the Cholesky factor of I + roots @ rootsᵀ
    shrink: Array
    centres: Array

    @classmethod
    def at(cls, reduction: Reduction, linearised: Linearised, rows: Array) -> Self:
        """`rows` may be of any of the three kinds, as only their settings are read."""
        rows = rows if reduction.prior.hidden else rows[:1]
        scalars = reduction.scalar_prior.space.from_scores(rows[:, : len(reduction.prior.scalars)])
        shifts, ratios, factors = np.zeros(rows.shape), np.ones(rows.shape), []
        roots = np.repeat(linearised.root[None], len(rows), axis=0)
        for name, subspace in reduction.subspaces.items():
            if not subspace.map.unknown.any():
                continue
            own = reduction.columns[name]
            shift, ratios[:, own], steps = subspace.map.settings(reduction.unknowns(name, scalars))
            shifts[:, own] = shift * subspace.level
            if steps.any():
                factors.append((own, [subspace.factor(tuple(each)) for each in steps.tolist()]))
                roots[..., own] = [linearised.root[:, own] @ factor for factor in factors[-1][1]]
        roots *= ratios[:, None]
        identity = np.eye(roots.shape[1])
        gram = roots @ roots.mT
        lower = np.asarray(np.linalg.cholesky(identity + gram * (1 + 1e-12 * identity)), dtype=float)
        inverse = np.linalg.inv(lower)
        misses = _times(inverse, linearised.target - shifts @ linearised.root.T)
        # Andrews' square root of the posterior covariance is I - rootsᵀ @ shrink @ roots.
        shrink = inverse.mT @ np.linalg.inv(lower + identity)
        return cls(
            shifts, ratios, factors, roots, lower, shrink, _times(roots.mT, _times(inverse.mT, misses))
        )

    @property
    def log_volumes(self) -> Array:
        """The log determinant of the map to the prior's scores."""
        return -np.log(self.lower.diagonal(axis1=1, axis2=2)).sum(axis=1)

    def scores(self, normal: Array) -> Array:
        return self.centres + normal - _times(self.roots.mT, _times(self.shrink, _times(self.roots, normal)))

    def rows(self, scores: Array) -> Array:
        coloured = scores.copy()
        for place, factor in self._each_factor():
            coloured[place] = factor @ scores[place]
        return self.shifts + self.ratios * coloured

    def normal(self, rows: Array) -> Array:
        """The inverse of both maps."""
        scores = (rows - self.shifts) / self.ratios
        for place, factor in self._each_factor():
            scores[place] = linalg.solve_triangular(factor, scores[place], lower=True, check_finite=False)
        scores -= self.centres
        grow = np.asarray(np.linalg.inv(self.lower.mT + np.eye(self.roots.shape[1])), dtype=float)
        return scores + _times(self.roots.mT, _times(grow, _times(self.roots, scores)))

    def gradient(self, by_rows: Array, by_scores: Array) -> Array:
        """By the normal rows, of a sum of two terms whose own gradients are given."""
        slopes = by_rows * self.ratios
        for place, factor in self._each_factor():
            slopes[place] = slopes[place] @ factor
        slopes += by_scores
        return slopes - _times(self.roots.mT, _times(self.shrink.mT, _times(self.roots, slopes)))

    def _each_factor(self) -> Iterator[tuple[tuple[int, slice], Array]]:
        return (((walker, own), each) for own, factors in self.factors for walker, each in enumerate(factors))


def _times(matrices: Array, rows: Array) -> Array:
    return rows @ matrices[0].T if len(matrices) == 1 else (matrices @ rows[..., None])[..., 0]
