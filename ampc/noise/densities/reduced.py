"""A likelihood on the few directions that the runs span, so that many outputs cost no more than few."""

import numpy as np
from attrs import evolve, frozen
from scipy import linalg

from ampc._support.arrays import Array
from ampc.noise.densities.base import Density
from ampc.noise.densities.coded import Coded, Projection
from ampc.noise.densities.product import Product, consecutive
from ampc.noise.densities.squares import GroupSquares, members
from ampc.noise.unknowns.marginal import Marginal

# What a run may lose, as a norm in units of the noise: far less than a check could notice.
_DROPPED = 0.02
# A Gram matrix resolves singular values down to this share of the largest.
_GRAM_PRECISION = 1e-6


@frozen(eq=False)
class Reduced:
    """A likelihood of codes: a run's coordinates along the directions kept."""

    projection: Projection
    density: Density

    def encode(self, residuals: Array) -> Array:
        """The codes of these residuals, in units of the noise."""
        return self.projection.encode(residuals)

    def decode(self, codes: Array) -> Array:
        """The residuals with these codes."""
        return self.projection.decode(codes)

    def log_density(self, codes: Array) -> Array:
        """The normalised log likelihood of each row of codes."""
        return self.density.log_density(codes)

    def quadratic(self, code: Array, directions: Array) -> tuple[Array, Array]:
        """The gradient and a positive semi-definite curvature of -log_density(code + c @ directions)."""
        return self.density.quadratic(code, directions)

    def draw_levels(self, codes: Array, rng: np.random.Generator) -> Array:
        """For each row, a draw of the noise's unknowns given those codes."""
        return self.density.draw_levels(codes, rng)


def reduce(density: Density, residuals: Array, weights: Array) -> Reduced:
    """The density on the span of these runs. It is not centred, so the misfit itself is kept."""
    usable = np.isfinite(residuals).all(axis=1)
    if not usable.any():
        raise ValueError("no run has finite residuals")
    if not usable.all():
        residuals, weights = residuals[usable], weights[usable]
    best = int(density.log_density(residuals).argmax())
    return _reduced(density, residuals, weights / weights.max(), best)


def _reduced(density: Density, residuals: Array, shares: Array, best: int) -> Reduced:
    if isinstance(density, Product):
        parts = [_reduced(factor, residuals[:, own], shares, best) for factor, own in density]
        return _side_by_side(parts, density, residuals.shape[1])
    scales = density.scales(residuals[best])
    rows = residuals / scales * np.sqrt(shares)[:, None]
    allowance = _DROPPED**2 * shares.sum()
    sloped = isinstance(density, Marginal) and density.conditional.quick_slopes
    if sloped and np.isfinite(slopes := density.gradients(residuals[[best]])).all():
        # With the gradient in the span, what a run loses changes its density only to second order.
        rows = np.r_[rows, slopes * scales]
    if not isinstance(density, GroupSquares):
        projection = Projection(scales, ((slice(None), _directions(rows, allowance)),))
        coded = Coded.of(density, projection, residuals, shares) if isinstance(density, Marginal) else density
        return Reduced(projection, coded)
    groups = members(density.groups)
    blocks = tuple((columns, _directions(rows[:, columns], allowance / len(groups))) for columns in groups)
    rescaled = evolve(
        density,
        groups=np.repeat(np.arange(len(groups)), [len(basis) for _, basis in blocks]),
        variances=np.array([scales[columns[0]] ** 2 for columns in groups]),
    )
    return Reduced(Projection(scales, blocks), rescaled)


def _side_by_side(parts: list[Reduced], product: Product, size: int) -> Reduced:
    blocks = tuple(
        (np.arange(size)[own][inner], basis)
        for part, own in zip(parts, product.columns, strict=True)
        for inner, basis in part.projection.blocks
    )
    widths = (sum(len(basis) for _, basis in part.projection.blocks) for part in parts)
    return Reduced(
        Projection(product.joined([part.projection.scales for part in parts]), blocks),
        Product(tuple(part.density for part in parts), consecutive(widths)),
    )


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
