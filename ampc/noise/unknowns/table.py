"""The integral over a normal noise's level, tabulated.

For n residuals whose squares sum to S, the integral I(S) = ∫ σ⁻ⁿ exp(-S / 2σ²) p(σ) dσ depends on
nothing else. So the quadrature is done once, and log I is interpolated in log S.
"""

from typing import Self

import numpy as np
from attrs import frozen
from scipy import special
from scipy.interpolate import CubicHermiteSpline, RegularGridInterpolator

from ampc._support.arrays import Array, Indices, Mask
from ampc.noise.unknowns import quadrature
from ampc.noise.unknowns.priors import Unknown
from ampc.priors.space import log_normal

# The table spans sums of squares from 1e-260 to 1e260, and its last slope runs on to the largest float.
_FIRST_KNOTS, _LOG_LARGEST = np.linspace(-600.0, 600.0, 121), 710.0
# It ends sooner where the prior denies the residuals by this much: only the order of such fits matters.
_HOPELESS = 1e8
# The error allowed in log I, which no number of draws could reveal.
_TOLERANCE = 1e-5
# Bounds the work for a prior with kinks, whose quadrature is too rough for that tolerance.
_MOST_KNOTS = 2000
# The nodes of the quadrature, and the sums of squares between whose quantiles levels are drawn.
_NODES, _ANCHORS = 128, 48


@frozen(eq=False)
class LevelTable:
    """log I for one prior and one number of residuals."""

    prior: Unknown
    count: int
    spline: CubicHermiteSpline

    @classmethod
    def of(cls, prior: Unknown, count: int) -> Self:
        table = np.c_[_FIRST_KNOTS, *_integrate(prior, count, _FIRST_KNOTS)[:2]]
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
        # Where residuals are far smaller than the prior allows, the table is flat within its tolerance.
        if (flat := slopes > -1e3 * _TOLERANCE).any():
            slopes[flat] = _integrate(self.prior, self.count, logs[flat])[1]
        return -2 * slopes * np.exp(-logs)

    def draw(self, sums: Array, rng: np.random.Generator) -> Array:
        """A draw of σ given each sum of squares."""
        logs = np.fmin(_logs(sums), _FIRST_KNOTS[-1])
        anchors = np.unique(np.r_[np.quantile(logs, np.linspace(0, 1, _ANCHORS)), logs.max() + 1e-3])
        *_, sds, shares = _integrate(self.prior, self.count, anchors)
        scores, below = np.linspace(-5, 5, 201), shares.cumsum(axis=1) - shares / 2
        quantiles = [np.interp(special.ndtr(scores), *row) for row in zip(below, np.log(sds), strict=True)]
        interpolate = RegularGridInterpolator((anchors, scores), quantiles)
        return np.exp(interpolate(np.c_[logs, rng.standard_normal(len(logs)).clip(-5, 5)]))


def _logs(sums: Array) -> Array:
    return np.log(np.maximum(sums, np.exp(_FIRST_KNOTS[0] + 1)))


def _halve(prior: Unknown, count: int, table: Array, unsettled: Mask) -> tuple[Array, Mask]:
    """Add a knot in each unsettled interval, and say which halves are still so."""
    (intervals,) = np.nonzero(unsettled & (-table[:-1, 2] < _HOPELESS + count))
    widths = np.diff(table[:, 0])[intervals]
    middles = table[intervals, 0] + widths / 2
    values, slopes, *_ = _integrate(prior, count, middles)
    spline = CubicHermiteSpline(*table.T)
    errors = abs(spline(middles) - values) + abs(spline(middles, 1) - slopes) * widths / 4
    # Halving cuts the error 16 times. Against the prior, log I is so steep that a relative error will do.
    allowed = 16 * _TOLERANCE * (1 + 0.01 * np.maximum(0, -slopes - count))
    # log I is smooth on the scale of the likelihood's width in log S.
    unsettled = np.zeros(len(unsettled), dtype=bool)
    unsettled[intervals] = again = (errors > allowed) & (widths > 0.1 / np.sqrt(count))
    table = np.insert(table, intervals + 1, np.c_[middles, values, slopes], axis=0)
    return table, np.insert(unsettled, intervals + 1, again)


def _integrate(prior: Unknown, count: int, log_sums: Array) -> tuple[Array, Array, Array, Array]:
    """For each log S: log I, its derivative by log S, and the σ at each node with its share of I."""

    def misfits(rows: Indices, sds: Array) -> Array:
        return np.minimum(np.exp(log_sums[rows, None]) / (2 * sds * sds), 1e260)

    def integrand(rows: Indices, scores: Array) -> Array:
        sds = prior.values(scores[..., 0])
        return log_normal(scores) - count * np.log(sds) - misfits(rows, sds)

    with np.errstate(all="ignore"):
        peaks = quadrature.found(integrand, len(log_sums), prior.scores[::8, None], count)
        logs, scores, shares = quadrature.summed(integrand, quadrature.refined(integrand, peaks, 2), _NODES)
        sds = prior.values(scores[..., 0])
        return logs, -(shares * misfits(np.arange(len(logs)), sds)).sum(axis=1), sds, shares
