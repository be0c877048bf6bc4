"""Each datum beside its prediction, and what leaving it out would change, from the draws alone.

Dividing the posterior by one datum's likelihood gives the posterior without it, so reweighted draws stand
in for a refit (Gelfand, Dey and Chang, 1992). That fails where a few draws take all the weight. There the
formulas of a linear model with normal noise take over, and the datum is marked as not reliable.
"""

from typing import Self

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array, Mask
from ampc.result.compact import column_blocks

QUANTILES = (0.025, 0.5, 0.975)
# One right datum in 2,000 has a greater surprise than this.
RARE = 3.5
# Weights with a tail index over 0.5 have no variance, and over 0.7 are of no use (Vehtari and others, 2024).
_HEAVIEST_TAIL = 0.6
# Fewer draws have no tail to measure.
_FEWEST_DRAWS = 100
# A leverage is a variance, which is known to √(2 / draws). It must be this many such errors under 1.
_CLEAR_OF_ONE = 2.0
# A datum that is this many sds off even when it is fitted is surprising, whatever its leverage.
_FAR = 2.0
# Influence is judged on at most this many parameters.
_MOST_PARAMETERS = 600


@frozen(eq=False, kw_only=True)
class Comparison:
    """One data set. Each array ends in its flattened entries, and is NaN where it cannot be told.

    Attributes:
        outputs: The `QUANTILES` of the model's outputs.
        observations: The same with noise.
        reliable: Whether `surprise` and `influence` are measured, and not extrapolated.
    """

    data: Array
    fitted: bool
    outputs: Array
    observations: Array
    surprise: Array
    influence: Array
    reliable: Mask

    @classmethod
    def of(
        cls,
        data: Array,
        outputs: Array,
        observations: Array | None,
        *,
        scores: Array | None = None,
        terms: Array | None = None,
        parameters: Array | None = None,
    ) -> Self:
        """All but `data` have a row for each draw. Without `parameters`, the data were not fitted.

        Args:
            scores: Each datum's normal score, given the draw and the other data.
            terms: Its log likelihood, given the same.
        """
        standard = None if parameters is None else _standardised(parameters)
        found = np.full((9, data.size), np.nan)
        for block in column_blocks(len(outputs), data.size):
            seen = block.start + np.flatnonzero(~np.isnan(data.ravel()[block]))
            # From here on each datum has a row, which sorts and sums faster.
            bare, noisy, own, logs = (
                None if each is None else np.ascontiguousarray(each[:, seen].T)
                for each in (outputs, observations, scores, terms)
            )
            assert bare is not None
            with np.errstate(all="ignore"):
                found[:3, seen] = _quantiles(bare)
                if noisy is not None:
                    found[3:6, seen] = _quantiles(noisy)
                    if own is None or np.isnan(own).all():
                        own = _scores_among(data.ravel()[seen, None] - bare, noisy - bare)
                own = np.full(bare.shape, np.nan) if own is None else own
                if standard is None:
                    found[6:, seen] = _held_out(own)
                elif logs is not None:
                    found[6:, seen] = _left_out(own, logs, standard)
                else:
                    found[6:8, seen] = _linearised(own, standard)
        return cls(
            data=data,
            fitted=parameters is not None,
            outputs=found[:3],
            observations=found[3:6],
            surprise=found[6],
            influence=found[7],
            reliable=found[8] == 1,
        )


def _standardised(parameters: Array) -> Array:
    some = parameters[:, :: 1 + parameters.shape[1] // _MOST_PARAMETERS]
    with np.errstate(all="ignore"):
        return np.nan_to_num((some - some.mean(axis=0)) / some.std(axis=0), posinf=0, neginf=0)


def _quantiles(rows: Array) -> Array:
    ordered = np.sort(rows, axis=1)  # NumPy sorts faster than it finds three quantiles.
    # At these places a new draw falls under each quantile with just that chance, however few the draws.
    places = (np.array(QUANTILES) * (rows.shape[1] + 1) - 1).clip(0, rows.shape[1] - 1)
    lower, upper = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
    return np.where(np.isnan(ordered[:, -1:]), np.nan, lower + places % 1 * (upper - lower)).T


def _scores_among(misses: Array, noise: Array) -> Array:
    """Normal scores by rank among simulated errors, and by their sd beyond the range of those."""
    noise, scores = np.sort(noise, axis=1), np.empty(misses.shape)
    ranks = special.ndtri((np.arange(noise.shape[1]) + 0.5) / noise.shape[1])
    for row, (own, errors) in enumerate(zip(misses, noise, strict=True)):
        scores[row] = np.interp(own, errors, ranks) + (own - own.clip(errors[0], errors[-1])) / errors.std()
    return scores


def _mixed(scores: Array, log_weights: Array | float) -> Array:
    """The normal score under the weighted mixture of the draws' predictions, taken in the smaller tail."""
    signs = np.where(np.median(scores[:, :: 1 + scores.shape[1] // 50], axis=1) < 0, -1.0, 1.0)
    logs = log_weights + special.log_ndtr(-signs[:, None] * scores)
    top = logs.max(axis=1)
    tails = top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
    return -signs * special.ndtri_exp(np.minimum(tails, 0))


def _held_out(scores: Array) -> Array:
    count = scores.shape[1]
    surprise, middle = _mixed(scores, -np.log(count)), scores.mean(axis=1)
    # Far out, the mixture's tail is that of the one nearest draw, so it falls too fast.
    normal = middle / np.sqrt(1 + scores.var(axis=1))
    beyond = abs(middle) * scores.std(axis=1) / (1 + scores.var(axis=1)) > -special.ndtri(10 / max(count, 20))
    return np.array([np.where(beyond, normal, surprise), np.zeros(len(scores)), np.isfinite(surprise)])


def _left_out(scores: Array, terms: Array, standard: Array) -> Array:
    """Rows of the surprise, the influence, and whether reweighting gave them."""
    count = terms.shape[1]
    logs = terms.min(axis=1, keepdims=True) - terms
    weights = np.exp(logs)
    totals = weights.sum(axis=1, keepdims=True)
    influence = abs(weights / totals @ standard).max(axis=1, initial=0)
    reliable = _tail_index(logs) < _HEAVIEST_TAIL if count >= _FEWEST_DRAWS else np.zeros(len(logs), bool)
    found = np.array([_mixed(scores, logs - np.log(totals)), influence, reliable])
    found[:2, ~reliable] = _linearised(scores[~reliable], standard)
    return found


def _tail_index(log_weights: Array) -> Array:
    """Hill's estimate, from as many of the largest weights as Pareto smoothing takes."""
    count = log_weights.shape[1]
    first = count - 1 - int(min(count / 5, 3 * np.sqrt(count)))
    tail = np.partition(log_weights, first, axis=1)[:, first:]
    return tail[:, 1:].mean(axis=1) - tail[:, 0]


def _linearised(scores: Array, standard: Array) -> Array:
    """A datum's leverage is the posterior variance of its score, and its miss grows by 1 / (1 - that)."""
    count = scores.shape[1]
    miss, left = scores.mean(axis=1), 1 - scores.var(axis=1)
    least = min(1.0, _CLEAR_OF_ONE * np.sqrt(2 / count))
    left = np.where((left < least) & (abs(miss) < _FAR), np.nan, np.maximum(left, least))
    slopes = abs(scores @ standard / count).max(axis=1, initial=0)
    return np.array([miss / np.sqrt(left), slopes * abs(miss) / left])
