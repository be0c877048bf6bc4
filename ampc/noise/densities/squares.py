"""Densities that depend only on each group's sum of squared residuals."""

from typing import Self

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array, Indices
from ampc.noise.densities.base import Density
from ampc.noise.unknowns.priors import Unknowns
from ampc.noise.unknowns.table import LevelTable


def members(groups: Indices) -> list[Indices]:
    """The indices in each group."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


@frozen(eq=False)
class UnitSquares(Density):
    """Standard normal residuals, up to a constant."""

    constant: float

    def log_density(self, residuals: Array) -> Array:
        return np.fmax(self.constant - 0.5 * np.einsum("...i,...i", residuals, residuals), -np.inf)


@frozen(eq=False)
class GroupSquares(Density):
    """Normal residuals with an unknown level for each group.

    Attributes:
        groups: The group of each column.
        variances: What each group's squares are multiplied by, if its columns have been rescaled.
        tables: Each table, with the groups that share it.
    """

    constant: float
    groups: Indices
    variances: Array
    tables: tuple[tuple[LevelTable, Indices], ...]
    _order: Indices | slice = field(init=False)
    _starts: Indices = field(init=False)

    @_order.default
    def _sort(self) -> Indices | slice:
        return slice(None) if (np.diff(self.groups) >= 0).all() else np.concatenate(members(self.groups))

    @_starts.default
    def _find_starts(self) -> Indices:
        return np.r_[0, np.bincount(self.groups).cumsum()[:-1]]

    @classmethod
    def of(cls, constant: float, groups: Indices, levels: Unknowns) -> Self:
        sharing: dict = {}
        for group, key in enumerate(zip(levels.priors.values(), np.bincount(groups).tolist(), strict=True)):
            sharing.setdefault(key, []).append(group)
        tables = tuple((LevelTable.of(*key), np.array(each)) for key, each in sharing.items())
        return cls(constant, groups, np.ones(len(levels)), tables)

    def log_density(self, residuals: Array) -> Array:
        sums = self._sums(residuals)
        total = sum(table.log_integral(sums[..., groups]).sum(axis=-1) for table, groups in self.tables)
        return np.fmax(self.constant + total, -np.inf)

    def typical(self, residual: Array) -> Array:
        sums = self._sums(residual)
        precisions = np.empty(sums.shape)
        for table, groups in self.tables:
            precisions[..., groups] = table.precision(sums[..., groups])
        return precisions**-0.5

    def scales(self, residual: Array) -> Array:
        return (self.typical(residual) / np.sqrt(self.variances))[..., self.groups]

    def behaviour(self, probes: Array) -> Array:
        quantiles = [table.prior.values(np.arange(-2.0, 3)) for table, _ in self.tables]
        return np.concatenate([[self.constant], self.groups, *quantiles, *(each for _, each in self.tables)])

    def draw_levels(self, residuals: Array, rng: np.random.Generator) -> Array:
        sums = self._sums(residuals)
        levels = np.empty(sums.shape)
        for table, groups in self.tables if len(sums) else ():
            for group in groups:
                levels[:, group] = table.draw(sums[:, group], rng)
        return levels

    def _sums(self, residuals: Array) -> Array:
        with np.errstate(over="ignore"):
            squares = np.square(residuals[..., self._order])
            return np.add.reduceat(squares, self._starts, axis=-1) * self.variances
