"""Long rows of normal errors as a few sums, where each variance depends on one number at most."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ampc._support.arrays import Array
from ampc.noise.densities.binning import binned, binned_rows
from ampc.noise.series import Series
from ampc.noise.unknowns.conditional import Summary

# Up to this many distinct gaps are each summed apart, which is exact and allows a negative correlation.
_FEW_GAPS = 100


def by_variance(residuals: Array, keys: Array, variances_at: Callable[[Array, Array], Array]) -> Summary:
    """For independent errors, whose variance is `variances_at(key, values)`."""
    pairs = zip(np.broadcast_to(keys, residuals.shape), residuals, strict=True)
    knots, sums = binned_rows([binned(key, np.array([np.ones(len(row)), row * row])) for key, row in pairs])

    def factors(values: Array) -> Array:
        variances = variances_at(knots, values)
        return -0.5 * np.concatenate([np.log(variances), 1 / variances], axis=-1)

    return Summary(sums, factors)


def by_depth(depths: Array, variance: Callable[[Array], Array]) -> Summary:
    """For outputs that lie this far past their detection limits, under one variance."""
    knots, sums = binned_rows([binned(abs(row), np.array([row >= 0, row < 0])) for row in depths])
    return Summary(sums, lambda values: special.log_ndtr(np.r_[knots, -knots] / np.sqrt(variance(values))))


def by_gap(
    residuals: Array,
    series: Series,
    variance: Callable[[Array], Array],
    correlation: Callable[[Array], Array],
) -> Summary:
    """For correlated errors of one variance. What is new in each is its change + (1 - kept) · the last."""
    gaps, pieces = series.gaps, list[tuple[Array, Array]]()
    # The first of a column has an infinite gap, over which nothing is kept.
    keys = np.minimum(gaps, 1e12 * gaps[:-1].max(initial=0))[series.kinds] if len(gaps) > _FEW_GAPS else None
    for row in residuals:
        last = row[series.previous]
        change = row - last
        weights = np.array([np.ones(len(row)), change * change, change * last, last * last])
        pieces.append(
            (gaps, np.array([np.bincount(series.kinds, each) for each in weights], float))
            if keys is None
            else binned(keys, weights)
        )
    knots, sums = binned_rows(pieces)

    def factors(values: Array) -> Array:
        kept = correlation(values) ** knots
        fresh = variance(values) * (1 - kept * kept)
        terms = np.log(fresh), 1 / fresh, 2 * (1 - kept) / fresh, (1 - kept) ** 2 / fresh
        return -0.5 * np.concatenate(terms, axis=-1)

    return Summary(sums, factors)
