"""Normal noise with a known covariance."""

import contextlib

import numpy as np
from attrs import frozen
from scipy import linalg

from ampc._support.arrays import Array
from ampc._support.inputs import refuse_entries
from ampc._support.limits import refuse_beyond_memory
from ampc.noise.densities.base import Density
from ampc.noise.densities.misfit import against_known_noise
from ampc.noise.densities.squares import UnitSquares
from ampc.noise.likelihood import Likelihood
from ampc.priors.space import LOG_SQRT_2PI

# Correlations that differ from their mirror images by less than this differ by rounding.
_ASYMMETRY = 1e-8
# What rounding may leave of a correlation matrix's zero pivot, for each of its rows.
_ROUNDING = 10 * np.finfo(float).eps


@frozen(eq=False)
class CorrelatedLikelihood(Likelihood):
    """data ~ N(outputs, root @ root.T). The residuals are whitened by that Cholesky factor."""

    root: Array

    @property
    def is_affine(self) -> bool:
        return True

    def misfit(self, residual: Array) -> str | None:
        return against_known_noise(residual)

    def _density(self) -> Density:
        return UnitSquares(-float((np.log(self.root.diagonal()) + LOG_SQRT_2PI).sum()))

    def _residuals(self, outputs: Array) -> Array:
        return self._tangents(outputs, outputs - self.observations)

    def _outputs(self, residuals: Array) -> Array:
        return self.observations + residuals @ self.root.T

    def _tangents(self, output: Array, changes: Array) -> Array:
        return linalg.solve_triangular(self.root, changes.T, lower=True, check_finite=False).T

    def _gradient(self, output: Array) -> Array:
        return -linalg.cho_solve((self.root, True), output - self.observations, check_finite=False)

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        scores, sds = self._left_out(outputs)
        return -0.5 * scores**2 - np.log(sds) - LOG_SQRT_2PI

    def _normal_scores(self, outputs: Array, levels: Array) -> Array:
        return self._left_out(outputs)[0]

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        return outputs + rng.standard_normal(outputs.shape) @ self.root.T

    def _left_out(self, outputs: Array) -> tuple[Array, Array]:
        """Each observation's score and sd, given all the others."""
        inverse = self._tangents(outputs, np.eye(self.size)).T
        sds = np.square(inverse).sum(axis=0) ** -0.5
        return -self._residuals(outputs) @ inverse * sds, sds


def cholesky(covariance: Array) -> Array:
    """The lower factor, once the matrix is known to be a covariance."""
    if covariance.ndim != 2 or covariance.shape[0] != covariance.shape[1]:
        raise ValueError(
            f"covariance has shape {covariance.shape}: give a square matrix, or variance= for its diagonal"
        )
    refuse_beyond_memory("covariance", covariance.size, "whiten the data and the outputs, and give sd=1")
    refuse_entries(~np.isfinite(covariance), covariance, "covariance", "every entry must be finite")
    sds = np.sqrt(abs(covariance.diagonal()))
    lopsided = abs(covariance - covariance.T) > _ASYMMETRY * np.outer(sds, sds)
    refuse_entries(lopsided, covariance, "covariance", "it must equal its mirror image across the diagonal")
    if not (covariance.diagonal() > 0).all():
        raise _not_definite(covariance)
    # Rounding may let a singular matrix through Cholesky's factorisation, with pivots that are mere noise.
    correlation, rounding = covariance / np.outer(sds, sds), _ROUNDING * len(sds)
    rank = linalg.lapack.dpstrf(correlation, lower=True, tol=rounding)[2]
    if rank == len(sds):
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.cholesky(covariance), dtype=float)
    if np.linalg.eigvalsh(correlation)[0] < -rounding * len(sds):
        raise _not_definite(covariance)
    raise ValueError(
        f"covariance is not positive definite, as it has rank {rank} for {len(sds)} entries. So has one "
        "estimated from too few samples: add independent noise to its diagonal, or shrink it toward that"
    )


def _not_definite(covariance: Array) -> ValueError:
    return ValueError(
        f"covariance is not positive definite, as its least eigenvalue is "
        f"{np.linalg.eigvalsh(covariance)[0]:.3g}: add independent noise to its diagonal"
    )
