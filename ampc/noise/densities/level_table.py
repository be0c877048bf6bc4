"""A Gaussian likelihood with its unknown level integrated out.

For n residuals whose squares sum to S, the integral I(S) = ∫ σ⁻ⁿ exp(-S / 2σ²) p(σ) dσ depends on
nothing else. So log I is found by quadrature over u = log σ, once, and interpolated in log S.
"""

from typing import Self

import numpy as np
from attrs import frozen
from scipy import special
from scipy.interpolate import CubicHermiteSpline, RegularGridInterpolator

from ampc._support.arrays import Array
from ampc.noise.densities.levels import LevelPrior

# The table spans sums of squares from 1e-260 to 1e260, and its last slope runs on to the largest float.
_FIRST_KNOTS = np.linspace(-600.0, 600.0, 121)
_LOG_LARGEST = 710.0
# It ends sooner where the prior denies the residuals by this much: only the order of such fits matters.
_HOPELESS = 1e10
# The error allowed in log I, which no number of draws could reveal.
_TOLERANCE = 1e-5
# Bounds the work for a prior with kinks, whose quadrature is too rough for that tolerance.
_MOST_KNOTS = 2000
# The integrand is negligible this far below its peak, in logs.
_DEPTH = 22.0
# Each zoom narrows the range up to 12 times, so 16 reach from the widest to rounding error.
_ZOOM_GRID, _MOST_ZOOMS = np.linspace(0, 1, 25), 16
# Levels are drawn from quantiles at this many sums of squares, each found on this many cells.
_ANCHORS, _CELLS = 48, 512


@frozen(eq=False)
class LevelTable:
    """log I for one prior and one number of residuals."""

    prior: LevelPrior
    count: int
    spline: CubicHermiteSpline

    @classmethod
    def of(cls, prior: LevelPrior, count: int) -> Self:
        table = np.c_[_FIRST_KNOTS, *_integrate(prior, count, _FIRST_KNOTS)]
        hopeless = ~(-table[:, 2] < _HOPELESS + count)
        table = table[: max(2, np.argmax(hopeless) + 1)] if hopeless.any() else table
        unsettled = np.ones(len(table) - 1, dtype=bool)
        while unsettled.any() and len(table) < _MOST_KNOTS:
            table, unsettled = _halve(prior, count, table, unsettled)
        table = table[: max(2, np.count_nonzero(-table[:, 2] < _HOPELESS + count))]
        knot, value, slope = table[-1]
        table = np.r_[table, [[_LOG_LARGEST, value + slope * (_LOG_LARGEST - knot), slope]]]
        return cls(prior, count, CubicHermiteSpline(*table.T, extrapolate=False))

    def log_integral(self, sums: Array) -> Array:
        """log I at each sum of squares, and NaN where that is not finite."""
        return self.spline(_logs(sums))

    def precision(self, sums: Array) -> Array:
        """E[1/σ²] given each sum of squares."""
        logs = _logs(sums)
        slopes = self.spline(logs, 1)
        precisions = -2 * slopes * np.exp(-logs)
        # Where residuals are far smaller than the prior allows, the table is flat within its tolerance.
        flat = slopes > -1e3 * _TOLERANCE
        if flat.any():
            precisions[flat] = -2 * _integrate(self.prior, self.count, logs[flat])[1] * np.exp(-logs[flat])
        return precisions

    def draw(self, sums: Array, rng: np.random.Generator) -> Array:
        """A draw of σ given each sum of squares."""
        logs = np.fmin(_logs(sums), _FIRST_KNOTS[-1])
        anchors = np.unique(np.r_[np.quantile(logs, np.linspace(0, 1, _ANCHORS)), logs.max() + 1e-3])
        low, high = _bracket(self.prior, self.count, anchors)
        edges = np.linspace(low, high, _CELLS + 1, axis=1)
        heights = _log_integrand(self.prior, self.count, anchors, (edges[:, 1:] + edges[:, :-1]) / 2)
        shares = np.c_[np.zeros(len(anchors)), special.softmax(heights, axis=1).cumsum(axis=1)]
        scores = np.linspace(-5, 5, 201)
        quantiles = [np.interp(special.ndtr(scores), *row) for row in zip(shares, edges, strict=True)]
        interpolate = RegularGridInterpolator((anchors, scores), quantiles)
        return np.exp(interpolate(np.c_[logs, rng.standard_normal(len(logs)).clip(-5, 5)]))


def _logs(sums: Array) -> Array:
    return np.log(np.maximum(sums, np.exp(_FIRST_KNOTS[0] + 1)))


def _halve(prior: LevelPrior, count: int, table: Array, unsettled: Array) -> tuple[Array, Array]:
    """Add a knot in each unsettled interval, and say which halves are still so."""
    (intervals,) = np.nonzero(unsettled)
    widths = np.diff(table[:, 0])[intervals]
    middles = table[intervals, 0] + widths / 2
    values, slopes = _integrate(prior, count, middles)
    spline = CubicHermiteSpline(*table.T)
    errors = abs(spline(middles) - values) + abs(spline(middles, 1) - slopes) * widths / 4
    # Halving cuts the error 16 times. Against the prior, log I is so steep that a relative error will do.
    allowed = 16 * _TOLERANCE * (1 + 0.01 * np.maximum(0, -slopes - count))
    # log I is smooth on the scale of the likelihood's width in log S.
    again = (errors > allowed) & (widths > 0.1 / np.sqrt(count)) & (-table[intervals, 2] < _HOPELESS + count)
    unsettled = unsettled.copy()
    unsettled[intervals] = again
    table = np.insert(table, intervals + 1, np.c_[middles, values, slopes], axis=0)
    return table, np.insert(unsettled, intervals + 1, again)


def _log_integrand(prior: LevelPrior, count: int, log_sums: Array, log_sds: Array) -> Array:
    misfits = np.exp(np.minimum(log_sums[:, None] - 2 * log_sds, _FIRST_KNOTS[-1])) / 2
    return prior.log_density(log_sds) - count * log_sds - misfits


def _bracket(prior: LevelPrior, count: int, log_sums: Array) -> tuple[Array, Array]:
    """For each log S, the range of u that holds the integral, by zooming in on ever finer grids."""
    low, high = np.full(len(log_sums), prior.low), np.full(len(log_sums), prior.high)
    rows, last = np.arange(len(log_sums)), len(_ZOOM_GRID) - 1
    for _ in range(_MOST_ZOOMS):
        grid = low[rows, None] + (high - low)[rows, None] * _ZOOM_GRID
        heights = _log_integrand(prior, count, log_sums[rows], grid)
        kept = heights >= heights.max(axis=1, keepdims=True) - _DEPTH
        start = np.maximum(kept.argmax(axis=1) - 1, 0)
        stop = np.minimum(last + 1 - kept[:, ::-1].argmax(axis=1), last)
        low[rows], high[rows] = grid[np.arange(len(rows)), start], grid[np.arange(len(rows)), stop]
        rows = rows[stop - start <= last // 2]
        if not len(rows):
            break
    return low, high


def _integrate(prior: LevelPrior, count: int, log_sums: Array) -> tuple[Array, Array]:
    """log I and its derivative by log S."""
    low, high = _bracket(prior, count, log_sums)
    # The sine crowds Gauss's nodes toward the ends, where a bounded prior may be singular or cut off.
    nodes, weights = special.roots_legendre(80)
    halves = np.maximum(high - low, np.finfo(float).tiny)[:, None] / 2
    log_sds = low[:, None] + halves * (1 + np.sin(np.pi / 2 * nodes))
    terms = _log_integrand(prior, count, log_sums, log_sds)
    terms = np.fmax(terms, -1e300) + np.log(halves) + np.log(weights * np.pi / 2 * np.cos(np.pi / 2 * nodes))
    misfits = np.exp(np.minimum(log_sums[:, None] - 2 * log_sds, _FIRST_KNOTS[-1])) / 2
    return special.logsumexp(terms, axis=1), -(special.softmax(terms, axis=1) * misfits).sum(axis=1)
