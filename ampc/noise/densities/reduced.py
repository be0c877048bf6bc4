"""A likelihood on the few directions that the runs span, so that many outputs cost no more than few."""

import numpy as np
from attrs import evolve, frozen
from scipy import linalg

from ampc._support.arrays import Array, Indices
from ampc.noise.densities.base import Density
from ampc.noise.densities.levels import members
from ampc.noise.densities.squares import GroupSquares, UnitSquares

# What a run may lose, as a norm in units of the noise: far less than a check could notice.
_DROPPED = 0.02
# A Gram matrix resolves singular values down to this share of the largest.
_GRAM_PRECISION = 1e-6
# 8 MB of residuals. All of a sampler's particles at once would take gigabytes, with many outputs.
_DECODED_AT_ONCE = 2**20


@frozen(eq=False)
class Projection:
    """Orthonormal directions in units of the noise, for each group of residuals apart.

    Attributes:
        scales: The noise's size in each residual.
        blocks: Each group's columns, and its directions as rows.
    """

    scales: Array
    blocks: tuple[tuple[Indices | slice, Array], ...]

    def encode(self, residuals: Array) -> Array:
        with np.errstate(all="ignore"):
            scaled = residuals / self.scales
            return np.concatenate([scaled[..., columns] @ basis.T for columns, basis in self.blocks], axis=-1)

    def decode(self, codes: Array) -> Array:
        residuals, start = np.empty((*codes.shape[:-1], len(self.scales))), 0
        with np.errstate(all="ignore"):
            for columns, basis in self.blocks:
                residuals[..., columns] = codes[..., start : start + len(basis)] @ basis
                start += len(basis)
            return residuals * self.scales


@frozen(eq=False)
class Reduced:
    """A likelihood of codes: a run's coordinates along the directions kept.

    Attributes:
        density: The density of the codes if `direct`, and otherwise that of the decoded residuals.
    """

    projection: Projection
    density: Density
    direct: bool

    def encode(self, residuals: Array) -> Array:
        """The codes of these residuals, in units of the noise."""
        return self.projection.encode(residuals)

    def decode(self, codes: Array) -> Array:
        """The residuals with these codes."""
        return self.projection.decode(codes)

    def log_density(self, codes: Array) -> Array:
        """The normalised log likelihood of each row of codes."""
        if self.direct or codes.ndim == 1:
            return self.density.log_density(self._lift(codes))
        rows = max(1, _DECODED_AT_ONCE // len(self.projection.scales))
        pieces = np.split(codes, range(rows, len(codes), rows))
        return np.concatenate([self.density.log_density(self.decode(piece)) for piece in pieces])

    def quadratic(self, code: Array, directions: Array) -> tuple[Array, Array]:
        """The gradient and a positive semi-definite curvature of -log_density(code + c @ directions)."""
        return self.density.quadratic(self._lift(code), self._lift(directions))

    def draw_levels(self, codes: Array, rng: np.random.Generator) -> Array:
        """For each row, a draw of the unknown standard deviations given those codes."""
        if self.direct:
            return self.density.draw_levels(codes, rng)
        # About ten million decoded residuals at a time.
        pieces = np.array_split(codes, 1 + len(codes) * len(self.projection.scales) // 10**7)
        return np.concatenate([self.density.draw_levels(self.decode(piece), rng) for piece in pieces])

    def _lift(self, codes: Array) -> Array:
        return codes if self.direct else self.decode(codes)


def reduce(density: Density, residuals: Array, weights: Array) -> Reduced:
    """The density on the span of these runs. It is not centred, so the misfit itself is kept."""
    densities = density.log_density(residuals)
    usable = np.isfinite(residuals).all(axis=1)
    if not usable.any():
        raise ValueError("no run has finite residuals")
    scales = density.scales(residuals[usable][densities[usable].argmax()])
    shares = weights[usable] / weights[usable].max()
    rows = residuals[usable] / scales * np.sqrt(shares)[:, None]
    allowance = _DROPPED**2 * shares.sum()
    if not isinstance(density, GroupSquares):
        projection = Projection(scales, ((slice(None), _directions(rows, allowance)),))
        return Reduced(projection, density, direct=isinstance(density, UnitSquares))
    groups = members(density.groups)
    blocks = tuple((columns, _directions(rows[:, columns], allowance / len(groups))) for columns in groups)
    of_codes = evolve(
        density,
        groups=np.repeat(np.arange(len(groups)), [len(basis) for _, basis in blocks]),
        variances=np.array([scales[columns[0]] ** 2 for columns in groups]),
    )
    return Reduced(Projection(scales, blocks), of_codes, direct=True)


def _directions(rows: Array, allowance: float) -> Array:
    """The leading right singular vectors, leaving out squares that sum to no more than `allowance`."""
    largest = abs(rows).max() or 1.0
    rows, allowance = rows / largest, allowance / largest / largest
    if rows.shape[1] > 4 * len(rows):  # the Gram matrix is then ten times quicker than an SVD
        squares, mixtures = np.linalg.eigh(rows @ rows.T)
        if squares[-1] * _GRAM_PRECISION**2 < allowance:
            kept = mixtures[:, ::-1][:, : _rank(squares[::-1].clip(0), allowance)]
            return np.linalg.qr(rows.T @ kept)[0].T
    try:
        _, values, directions = linalg.svd(rows, full_matrices=False)
    except linalg.LinAlgError:  # the quick driver fails to converge now and then
        _, values, directions = linalg.svd(rows, full_matrices=False, lapack_driver="gesvd")
    return directions[: _rank(values**2, allowance)].copy()


def _rank(squares: Array, allowance: float) -> int:
    return max(1, int(np.count_nonzero(squares[::-1].cumsum() > allowance)))
