"""Whether even the best fit is implausible."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ampc._support.arrays import Array, Indices
from ampc.noise.densities.levels import Levels, members

# A right model is accused in one job of ten thousand.
_UNLIKELY = 1e-4
# Residuals this large beside the data's own spread leave over a third of its variance unexplained.
_POOR_SHARE = 0.6
# Fewer observations than this say too little of their own spread.
_FEWEST_OBSERVATIONS = 8


def against_known_noise(scores: Array, ratio: float | None = None) -> str | None:
    """For scores that are standard normal under the stated noise. `ratio` is the misfit, if not their RMS."""
    total = float(np.einsum("i,i", scores, scores))
    if not special.chdtrc(len(scores), total) < _UNLIKELY:
        return None
    ratio = ratio or np.sqrt(total / len(scores))
    return (
        f"Even the best fit misses the data by {ratio:.3g} times the stated noise, so "
        "the posterior may be too narrow or in the wrong place: check the noise, the model and the prior's "
        "range, or let the noise level be inferred."
    )


def against_unknown_noise(residual: Array, observations: Array, levels: Levels) -> str | None:
    """For residuals and observations on one scale, whose noise levels have priors."""
    for name, prior, columns in zip(levels.names, levels.priors, members(levels.groups), strict=True):
        total = float(np.einsum("i,i", residual[columns], residual[columns]))
        size = np.sqrt(total / len(columns))
        least_sd = np.sqrt(total / special.chdtri(len(columns), _UNLIKELY))
        if special.ndtr(-prior.score(least_sd)) < _UNLIKELY:
            return (
                f"Even the best fit misses the data by {size:.3g}, which the prior of {name} all but rules "
                "out: widen that prior, or check the model."
            )
    return explains_little(residual, observations, levels.groups)


def outside_prior(names: Sequence[str], scores: Array) -> str | None:
    """For the normal scores of the unknowns that suit a fit best, which are high where the noise is large."""
    for name, score in zip(names, scores, strict=False):
        if special.ndtr(-score) < _UNLIKELY:
            return (
                f"Even the best fit misses the data by so much that the prior of {name} all but rules it "
                "out: widen that prior, or check the model."
            )
    return None


def explains_little(
    residual: Array, observations: Array, groups: Indices, poor_share: float = _POOR_SHARE
) -> str | None:
    """For residuals and observations on one scale, where the noise may be of any size."""
    shares, counts = [], []
    for columns in members(groups):
        if spread := observations[columns].std():
            size = np.sqrt(np.einsum("i,i", residual[columns], residual[columns]) / len(columns))
            shares.append(min(size / spread, 1e6))
            counts.append(len(columns) - 1)
    if sum(counts) + 1 < _FEWEST_OBSERVATIONS:
        return None
    share = np.sqrt(np.average(np.square(shares), weights=counts))
    if not share > poor_share:
        return None
    return (
        f"The best fit explains little of the data: its residuals are {share:.0%} of the data's own spread. "
        "If the data are not that noisy, check the model and the prior's range, or give a better start=."
    )
