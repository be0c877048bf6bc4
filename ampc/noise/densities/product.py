"""The density of independent blocks of residuals."""

from collections.abc import Iterable, Iterator
from itertools import accumulate

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array, Indices
from ampc.noise.densities.base import Density


def consecutive(sizes: Iterable[int]) -> tuple[slice, ...]:
    ends = list(accumulate(sizes, initial=0))
    return tuple(map(slice, ends, ends[1:]))


@frozen(eq=False)
class Product(Density):
    """Each factor is the density of its own columns."""

    factors: tuple[Density, ...]
    columns: tuple[Indices | slice, ...]

    def log_density(self, residuals: Array) -> Array:
        return np.sum([factor.log_density(residuals[..., own]) for factor, own in self], axis=0)

    def scales(self, residual: Array) -> Array:
        return self.joined([factor.scales(residual[own]) for factor, own in self])

    def gradients(self, residuals: Array) -> Array:
        return self.joined([factor.gradients(residuals[:, own]) for factor, own in self])

    def typical(self, residual: Array) -> Array:
        return np.concatenate([factor.typical(residual[own]) for factor, own in self])

    def quadratic(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        terms = [factor.quadratic(residual[own], directions[:, own]) for factor, own in self]
        gradients, curvatures = zip(*terms, strict=True)
        return np.sum(gradients, axis=0), np.sum(curvatures, axis=0)

    def draw_levels(self, residuals: Array, rng: np.random.Generator) -> Array:
        return np.hstack([factor.draw_levels(residuals[:, own], rng) for factor, own in self])

    def near(self, residuals: Array) -> Density:
        return Product(tuple(factor.near(residuals[:, own]) for factor, own in self), self.columns)

    def behaviour(self, probes: Array) -> Array:
        return np.concatenate([factor.behaviour(probes[:, own]) for factor, own in self])

    @property
    def integrates(self) -> bool:
        return any(factor.integrates for factor in self.factors)

    def joined(self, pieces: list[Array]) -> Array:
        """Whole rows, from each factor's entries."""
        rows = np.empty((*pieces[0].shape[:-1], sum(piece.shape[-1] for piece in pieces)))
        for piece, own in zip(pieces, self.columns, strict=True):
            rows[..., own] = piece
        return rows

    def __iter__(self) -> Iterator[tuple[Density, Indices | slice]]:
        return zip(self.factors, self.columns, strict=True)
