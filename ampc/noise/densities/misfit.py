"""Whether even the best fit is implausible."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from ampc._support.arrays import Array, Indices
from ampc.noise.densities.squares import members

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


def against_priors(
    unknowns: Mapping[str, float], scores: Array, groups: Indices, residual: Array | None = None
) -> str | None:
    """For the unknowns that set the noise's size: each group's level, and then any that all groups share.

    Each comes with its prior's normal score at the value that suits this fit best, which is high where the
    noise is large. `scores` are the residuals in units of that noise, which stay large if a prior is bounded.
    """
    columns: list[Indices | slice] = [*members(groups), *[slice(None)] * len(unknowns)]
    for (name, score), own in zip(unknowns.items(), columns, strict=False):
        if special.ndtr(-score) < _UNLIKELY or against_known_noise(scores[own]):
            size = "an amount" if residual is None else f"{np.sqrt(np.mean(residual[own] ** 2)):.3g},"
            return (
                f"Even the best fit misses the data by {size} which the prior of {name} all but rules "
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
