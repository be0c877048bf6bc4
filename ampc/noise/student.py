"""Student's t noise. An unknown level is integrated out row by row, on a fixed lattice of log σ."""

from typing import Any, Self

import numpy as np
from attrs import Factory, field, frozen
from scipy import special

from ampc._support.arrays import Array, Indices, own_arithmetic
from ampc._support.jit import kernel
from ampc._support.labels import Labels
from ampc.noise.arguments import check_level, levels_of
from ampc.noise.base import ShippedNoise
from ampc.noise.densities.base import MANY, Density
from ampc.noise.densities.binning import binned
from ampc.noise.densities.levels import LevelPrior, Levels, members
from ampc.noise.densities.memory import Memory
from ampc.noise.densities.misfit import against_known_noise, against_unknown_noise
from ampc.noise.gaussian import (
    AdditiveLikelihood,
)
from ampc.noise.likelihood import Likelihood

# Terms this far below the peak, in logs, are left out of the sum.
_DEPTH = 18.0
# Nodes this share of the integrand's width apart give the trapezoidal rule eight digits.
_SPACING = 0.8
# Levels are drawn on a lattice this many times finer, so that its cells do not widen them.
_FINER = 4
# The lattice spans this much of log σ on each side of the data's size, or 26 decades.
_REACH = 60.0
# Bounds the memory for a very narrow prior with very long tails.
_MOST_NODES = 200_000
# Past this many residuals, it is quicker to bin them than to read them at every node.
_BINNED = 8000


@kernel
def _log_term(squares: Array, repeats: Array, df: float, log_sd: float) -> float:
    """-n log σ - (ν + 1) / 2 Σ log(1 + r² / νσ²), with one logarithm for many factors.

    Binned squares come with how often each counts.
    """
    rate, product, logs = np.exp(-2 * log_sd) / df, 1.0, 0.0
    if len(repeats):
        for place, square in enumerate(squares):
            logs += repeats[place] * np.log1p(min(square * rate, 1e150))
        return -np.rint(repeats.sum()) * log_sd - (df + 1) / 2 * logs
    for square in squares:
        product *= 1 + min(square * rate, 1e150)
        if product > 1e150:
            logs, product = logs + np.log(product), 1.0
    return -len(squares) * log_sd - (df + 1) / 2 * (logs + np.log(product))


@kernel
def _sum_rows(
    squares: Array, repeats: Array, df: float, nodes: Array, log_weights: Array, shares: Array
) -> Array:
    """For each row: the log of its sum over the nodes, and the position with `shares` of that below it."""
    results, terms, peak = np.empty((len(squares), 2)), np.empty(len(nodes)), len(nodes) // 2
    for row in range(len(squares)):
        # Climb from the last row's peak, in strides that double after a success and halve after a failure.
        best, stride = log_weights[peak] + _log_term(squares[row], repeats, df, nodes[peak]), 1
        while stride:
            start = peak
            for node in (min(start + stride, len(nodes) - 1), max(start - stride, 0)):
                term = log_weights[node] + _log_term(squares[row], repeats, df, nodes[node])
                if term > best:
                    best, peak = term, node
            stride = stride // 2 if peak == start else 2 * stride
        terms[peak], total, first = 1.0, 1.0, peak
        for step in (1, -1):
            node = peak + step
            while 0 <= node < len(nodes):
                term = log_weights[node] + _log_term(squares[row], repeats, df, nodes[node]) - best
                if not term > -_DEPTH:
                    break
                terms[node] = np.exp(term)
                total, first, node = total + terms[node], min(first, node), node + step
        left = shares[row] * total * (1 - 1e-12)
        while left > terms[first]:
            left, first = left - terms[first], first + 1
        results[row, 0], results[row, 1] = best + np.log(total), first - 0.5 + left / terms[first]
    return results


@frozen(eq=False)
class _Lattice:
    """A quadrature rule for a level's prior: values of log σ, and their log weights."""

    nodes: Array
    log_weights: Array

    @classmethod
    def of(cls, prior: LevelPrior, count: int, log_size: float, fineness: int) -> Self:
        centre = np.clip(log_size, prior.low, prior.high)
        grid = np.linspace(max(prior.low, centre - _REACH), min(prior.high, centre + _REACH), 2001)
        grid = np.unique(np.r_[grid, prior.bulk.clip(grid[0], grid[-1])])
        heights = prior.log_density(grid)
        # No residuals could outweigh a prior density below this.
        (alive,) = np.nonzero(heights >= heights.max() - 1e3 * (1 + count))
        low, high = grid[max(alive[0] - 1, 0)], grid[min(alive[-1] + 1, len(grid) - 1)]
        # The prior's width is its narrowest within two scores of the median; bulk has two entries a score.
        gaps = np.diff(prior.bulk[8:17])
        width = min(1 / np.sqrt(2 * count + 6), 2 * gaps[gaps > 0].min(initial=np.inf))
        step = max(_SPACING * width, (high - low) / _MOST_NODES)
        # The nodes close in on each end geometrically, which keeps the rule accurate at a prior's bound.
        even = np.arange(-_DEPTH, (high - low) / step + _DEPTH, 1 / fineness)
        beyond = even - (high - low) / step
        nodes = low + step * (np.logaddexp(0, even) - np.logaddexp(0, beyond))
        slopes = special.expit(even) - special.expit(beyond)
        log_weights = prior.log_density(nodes) + np.log(step / fineness * slopes)
        return cls(nodes[np.isfinite(log_weights)], log_weights[np.isfinite(log_weights)])

    def sum(self, residuals: Array, df: float, shares: Array) -> Array:
        with np.errstate(over="ignore"):
            squares = np.ascontiguousarray(np.fmin(np.square(residuals), 1e300))
        if squares.shape[1] <= _BINNED or not len(squares):
            return _sum_rows(squares, np.empty(0), df, self.nodes, self.log_weights, shares)
        rows = zip(map(_shortened, squares), shares[:, None], strict=True)
        return np.vstack(
            [
                _sum_rows(knots[None], repeats, df, self.nodes, self.log_weights, share)
                for (knots, repeats), share in rows
            ]
        )


def _shortened(squares: Array) -> tuple[Array, Array]:
    """Squares that stand for these, and how often each counts."""
    knots, (repeats,) = binned(squares, np.ones((1, len(squares))))
    return knots, np.ascontiguousarray(repeats)


@frozen(eq=False)
class _Student(Density):
    """Each group has its columns, a lattice to sum on and one to draw on. Known levels have no groups."""

    df: float
    constant: float
    groups: tuple[tuple[Indices, _Lattice, _Lattice], ...]
    _memory: Memory = Factory(Memory)

    @property
    def costly(self) -> bool:
        return True

    def log_density(self, residuals: Array) -> Array:
        if self.groups and residuals.shape[-1] > MANY:
            rows = residuals.reshape(-1, residuals.shape[-1])
            return self._memory(self._row_by_row, rows).reshape(residuals.shape[:-1])
        return self._log_density(residuals)

    def derivatives(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        """With many residuals an unknown level is all but fixed, and hardly moves with the fit."""
        spreads, squares = self.df * self.scales(residual) ** 2, residual**2
        bends = (self.df + 1) * (spreads - squares) / (spreads + squares) ** 2
        return directions @ (self.precisions(residual) * residual), (directions * bends) @ directions.T

    def draw_levels_near(
        self, residual: Array, steps: Array, directions: Array, rng: np.random.Generator
    ) -> Array:
        levels = np.empty((len(steps), len(self.groups)))
        for group, (columns, _, lattice) in enumerate(self.groups):
            shares, variances = self._conditional(lattice, residual[columns])
            levels[:, group] = (
                np.interp(rng.random(len(steps)), shares.cumsum() - shares / 2, variances[:, 0]) ** 0.5
            )
        return levels

    def _row_by_row(self, rows: Array) -> Array:
        return np.array([self._log_density(row) for row in rows])

    def _log_density(self, residuals: Array) -> Array:
        if not self.groups:
            return np.fmax(self.constant + _log_shapes(residuals, self.df).sum(axis=-1), -np.inf)
        rows = residuals.reshape(-1, residuals.shape[-1])
        shares = np.zeros(len(rows))
        total = sum(
            lattice.sum(rows[:, columns], self.df, shares)[:, 0] for columns, lattice, _ in self.groups
        )
        total = np.where(np.isfinite(rows).all(axis=1), self.constant + total, -np.inf)
        return total.reshape(residuals.shape[:-1])

    def precisions(self, residual: Array) -> Array:
        precisions = (self.df + 1) / (self.df + residual**2)
        for columns, lattice, _ in self.groups:
            shares, variances = self._conditional(lattice, residual[columns])
            if len(columns) > _BINNED:  # The level is then all but fixed.
                shares, variances = np.ones(1), shares[None] @ variances
            precisions[columns] = shares @ ((self.df + 1) / (self.df * variances + residual[columns] ** 2))
        return precisions

    def scales(self, residual: Array) -> Array:
        scales = np.ones(len(residual))
        for columns, lattice, _ in self.groups:
            shares, variances = self._conditional(lattice, residual[columns])
            scales[columns] = (shares @ (1 / variances)) ** -0.5
        return scales

    def draw_levels(self, residuals: Array, rng: np.random.Generator) -> Array:
        levels = np.empty((len(residuals), len(self.groups)))
        for group, (columns, _, lattice) in enumerate(self.groups):
            positions = lattice.sum(residuals[:, columns], self.df, rng.random(len(residuals)))[:, 1]
            levels[:, group] = np.exp(np.interp(positions, np.arange(len(lattice.nodes)), lattice.nodes))
        return levels

    def _conditional(self, lattice: _Lattice, residual: Array) -> tuple[Array, Array]:
        """The probabilities of the likely nodes given one group's residuals, and a column of their σ²."""
        first, last = lattice.sum(np.array([residual, residual]), self.df, np.array([1e-9, 1.0]))[:, 1]
        window = slice(max(round(first), 0), round(last) + 1)
        nodes = lattice.nodes[window]
        if len(residual) <= _BINNED:
            shapes = _log_shapes(residual * np.exp(-nodes[:, None]), self.df).sum(axis=1)
        else:
            knots, repeats = _shortened(np.fmin(abs(residual), 1e150) ** 2)
            shapes = _log_shapes(np.sqrt(knots) * np.exp(-nodes[:, None]), self.df) @ repeats
        shares = special.softmax(lattice.log_weights[window] - len(residual) * nodes + shapes)
        return shares, np.exp(2 * nodes[:, None])


@frozen(eq=False)
class StudentLikelihood(AdditiveLikelihood):
    """Independent noise from Student's t distribution."""

    df: float

    @classmethod
    def of(cls, data: Array, df: float, levels: Levels) -> Self:
        observations, groups = data[~np.isnan(data)], []
        for prior, columns in zip(levels.priors, members(levels.groups), strict=False):
            size = abs(observations[columns]).max()
            log_size = np.log(size) if size else float(np.median(prior.bulk))
            coarse, fine = (_Lattice.of(prior, len(columns), log_size, fineness) for fineness in (1, _FINER))
            groups.append((columns, coarse, fine))
        constant = float((_log_constant(df) - np.log(levels.units)).sum())
        return cls(data, _Student(df, constant, tuple(groups)), levels, df)

    def misfit(self, residual: Array) -> str | None:
        # Outliers are expected here, so each counts only as much as its normal score.
        scales = self.scales(residual)
        scores = special.ndtri(special.stdtr(self.df, -abs(residual) / scales).clip(1e-300))
        if not self.levels.priors:
            return against_known_noise(scores, np.median(abs(residual)) / special.stdtrit(self.df, 0.75))
        return against_unknown_noise(scores * scales, self.observations, self.levels)

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        sds = self.levels.sds(levels)
        return (
            _log_constant(self.df) - np.log(sds) + _log_shapes((outputs - self.observations) / sds, self.df)
        )

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        return outputs + self.levels.sds(levels) * rng.standard_t(self.df, outputs.shape)


def _log_constant(df: float) -> float:
    return float(-special.betaln(df / 2, 0.5) - np.log(df) / 2)


def _log_shapes(residuals: Array, df: float) -> Array:
    with np.errstate(over="ignore"):
        return -(df + 1) / 2 * np.log1p(residuals**2 / df)


@frozen(eq=False)
class StudentTNoise(ShippedNoise):
    """Additive noise with heavy tails, for data with outliers.

    Args:
        df: The degrees of freedom ν. About 4 is usual, and 1 is Cauchy noise.
        sd: The scale that multiplies a standard t variable, in any form that `GaussianNoise` takes.
            The noise's standard deviation is √(ν / (ν - 2)) times this.
        groups: A label for each observation, for one unknown level per label.
    """

    df: float
    sd: Any
    groups: Any = field(default=None, kw_only=True)

    @own_arithmetic
    def __attrs_post_init__(self) -> None:
        if not isinstance(self.df, int | float | np.number) or not 0 < self.df < np.inf:
            raise ValueError(f"df is {self.df!r}: give a positive, finite number, such as 4")
        check_level(self.sd, "sd", self.groups)

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        return StudentLikelihood.of(data, float(self.df), levels_of(self.sd, "sd", self.groups, data, labels))
