"""Weighted least squares that is fast with runs to spare, and tame without."""

import numpy as np
from scipy import linalg

from ampc._support.arrays import Array, Indices

# With fewer runs a term than this, plain least squares swings wildly between the runs.
_AMPLE_RUNS = 1.5
# Beyond this condition number, one step of refinement no longer repairs the normal equations.
_WORST_CONDITION = 1e11
# Where the runs cannot tell, a coefficient is taken to be this share of those one degree lower.
_DECAY = 0.2
# The ridges tried, as shares of the largest singular value: from rounding error to heavy smoothing.
_RIDGES = np.logspace(-13, -1, 25)


def christoffel_weights(matrix: Array) -> Array:
    """The paper's w = M / ΣΦ², for each row of a design matrix."""
    return matrix.shape[1] / np.einsum("ij,ij->i", matrix, matrix)


def least_squares(matrix: Array, outputs: Array, weights: Array, degrees: Indices) -> Array:
    """The coefficients, shaped (term, output). Overwrites `matrix`, whose first column is all ones."""
    mean = weights @ outputs / weights.sum()
    roots = np.sqrt(weights)[:, None]
    matrix *= roots
    targets = roots * (outputs - mean)
    coefficients = _normal_equations(matrix, targets) if len(matrix) >= _AMPLE_RUNS * len(degrees) else None
    if coefficients is None:
        sizes = _DECAY ** degrees.astype(float)
        coefficients = sizes[:, None] * _ridge(matrix * sizes, targets)
    coefficients[0] += mean
    return coefficients


def leave_one_out(matrix: Array, outputs: Array, weights: Array) -> Array:
    """For each output, the weighted mean squared error at a run of the plain fit to the other runs."""
    roots = np.sqrt(weights)[:, None]
    span = linalg.qr(roots * matrix, mode="economic", overwrite_a=True)[0]
    targets = roots * (outputs - outputs[0])
    slack = np.maximum(1 - (span**2).sum(axis=1, keepdims=True), np.finfo(float).eps)
    return (((targets - span @ (span.T @ targets)) / slack) ** 2).sum(axis=0) / weights.sum()


def _normal_equations(matrix: Array, targets: Array) -> Array | None:
    """The plain solution, or None if the matrix is too near singular for Cholesky's method."""
    gram = (matrix.T @ matrix).T
    norm = linalg.lapack.dlange("1", gram)
    factor, failed = linalg.lapack.dpotrf(gram, overwrite_a=True, clean=False)
    if failed or linalg.lapack.dpocon(factor, norm)[0] * _WORST_CONDITION < 1:
        return None
    solution = linalg.cho_solve((factor, False), matrix.T @ targets, check_finite=False)
    left = targets - matrix @ solution
    return solution + linalg.cho_solve((factor, False), matrix.T @ left, check_finite=False)


def _ridge(matrix: Array, targets: Array) -> Array:
    """Ridge regression, with the ridge that predicts left-out runs best."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    projected = left.T @ targets
    spare = len(matrix) > len(values)
    outside = targets - left @ projected if spare else 0.0
    slack = np.maximum(1 - (left**2).sum(axis=1), 0) if spare else 0.0

    def left_out_error(ridge: float) -> float:
        lost = ridge**2 / (values**2 + ridge**2)
        errors = (outside + (left * lost) @ projected) / (slack + left**2 @ lost)[:, None]
        return float((errors**2).sum())

    ridge = min(values[0] * _RIDGES, key=left_out_error)
    return (right.T * (values / (values**2 + ridge**2))) @ projected
