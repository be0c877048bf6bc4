"""Densities that depend only on each group's sum of squared residuals."""

from typing import Self

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array, Indices
from ampc.noise.densities.base import Density
from ampc.noise.densities.level_table import LevelTable
from ampc.noise.densities.levels import Levels, members


@frozen(eq=False)
class UnitSquares(Density):
    """Standard normal residuals, up to a constant."""

    constant: float

    def log_density(self, residuals: Array) -> Array:
        return np.fmax(self.constant - 0.5 * np.einsum("...i,...i", residuals, residuals), -np.inf)

    def precisions(self, residual: Array) -> Array:
        return np.ones(len(residual))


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
    def of(cls, constant: float, levels: Levels) -> Self:
        sharing: dict = {}
        for group, key in enumerate(zip(levels.priors, np.bincount(levels.groups).tolist(), strict=True)):
            sharing.setdefault(key, []).append(group)
        tables = tuple((LevelTable.of(*key), np.array(groups)) for key, groups in sharing.items())
        return cls(constant, levels.groups, np.ones(len(levels.priors)), tables)

    def log_density(self, residuals: Array) -> Array:
        sums = self._sums(residuals)
        total = sum(table.log_integral(sums[..., groups]).sum(axis=-1) for table, groups in self.tables)
        return np.fmax(self.constant + total, -np.inf)

    def precisions(self, residual: Array) -> Array:
        sums = self._sums(residual)
        precisions = np.empty(len(sums))
        for table, groups in self.tables:
            precisions[groups] = table.precision(sums[groups])
        return (precisions * self.variances)[self.groups]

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
