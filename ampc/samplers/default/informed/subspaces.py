"""The directions of each field that the outputs depend on."""

import numpy as np

from ampc._support.arrays import Array
from ampc.priors.field_map import FieldMap
from ampc.priors.prior import Prior
from ampc.priors.reduction import Reduction, Subspace

# The directions left out may move the outputs by this mean square in all, in units of the noise.
NEGLECTED = 5e-4
# A field keeps at most so many directions: by its Jacobians, and by its prior alone.
MOST_INFORMED, MOST_MODES = 1000, 600
# So many mixtures of the Jacobians' rows are enough to find them.
_MOST_ROWS = 2000
# Modes with under this share of the first one's variance are lost in rounding.
_FAINTEST = 1e-12


def informed(
    prior: Prior, jacobians: list[Array], weights: Array, scales: Array, rng: np.random.Generator
) -> Reduction:
    """The leading eigenvectors of the mean of JᵀJ (Cui et al., 2014; Zahm et al., 2022).

    The eigenvalues left out bound the mean square error of a surrogate that ignores their directions.
    """
    if not prior.fields:
        return Reduction(prior, {})
    share, rows = max(_MOST_ROWS // len(jacobians), 1), []
    for jacobian, weight in zip(jacobians, weights / weights.sum(), strict=True):
        scaled = jacobian * (np.sqrt(weight) / scales[:, None])
        rows.append(
            scaled
            if len(scaled) <= share
            else rng.standard_normal((share, len(scaled))) @ scaled / np.sqrt(share)
        )
    subspaces = {}
    for name, block in prior.fields.items():
        axes = principal_axes(
            np.concatenate([each[:, block.values] for each in rows]), NEGLECTED, MOST_INFORMED
        )
        subspaces[name] = Subspace(block.map, axes)
    return Reduction(prior, subspaces)


def principal_axes(rows: Array, neglected: float, most: int) -> Array:
    """Orthonormal rows that span these rows, but for this sum of squares."""
    wide = len(rows) < rows.shape[1]
    squares, vectors = np.linalg.eigh(rows @ rows.T if wide else rows.T @ rows)
    count = int(np.clip(np.count_nonzero(squares.cumsum() > neglected), 1, most))
    leading = vectors[:, ::-1][:, :count]
    axes = np.linalg.qr(rows.T @ leading)[0] if wide else leading
    return np.ascontiguousarray(axes.T)


def leading_modes(prior: Prior, rng: np.random.Generator) -> tuple[Reduction, Array]:
    """Each field's Karhunen-Loève modes, and each reduced coordinate's share of its field's variance.

    A scalar counts as much as a first mode.
    """
    subspaces, shares = {}, [np.ones(len(prior.scalars))]
    for name, block in prior.fields.items():
        axes, variances = _modes(block.map, rng)
        subspaces[name] = Subspace(block.map, axes)
        shares.append(variances / variances[0])
    return Reduction(prior, subspaces), np.concatenate(shares)


def _modes(field: FieldMap, rng: np.random.Generator) -> tuple[Array, Array]:
    """By a randomised range finder (Halko et al., 2011)."""
    root, size = field.root(), field.typical.size
    axes = rng.standard_normal((min(size, MOST_MODES + MOST_MODES // 5), size))
    axes = np.linalg.qr(root.by_scores(root.colour(root.by_scores(axes))).T)[0].T
    shapes = root.colour(axes)
    variances, mixtures = np.linalg.eigh(shapes @ shapes.T)
    kept = np.flatnonzero(variances > _FAINTEST * variances[-1])[::-1][:MOST_MODES]
    return mixtures.T[kept] @ axes, variances[kept]
