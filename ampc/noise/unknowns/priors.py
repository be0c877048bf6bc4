"""The priors of a noise's unknowns, as maps from normal scores to values."""

from typing import Self

import numpy as np
from attrs import field, frozen
from scipy import special
from scipy.interpolate import PchipInterpolator

from ampc._support.arrays import Array
from ampc.priors.distributions import Distribution

# SciPy's quantiles take a tenth of a millisecond a call, so they are interpolated between these scores.
_STEP = 0.02
_SCORES = np.r_[np.arange(-30, -8, 0.25), np.arange(-400, 401) * _STEP, np.arange(8.25, 30.1, 0.25)]
# Positive values run from 1e-139 to 1e139, so that their squares and inverse squares are floats.
_WIDEST_LOG = 320.0
# Data may outweigh a prior far beyond SciPy's quantiles. So the density gives the tails past this score,
# on cells that each grow by this share, out to a score whose square still has digits to spare.
_TAIL, _GROWTH, _FARTHEST = 4.0, 0.005, 1e5
# The density is summed on so many parts of each cell.
_PARTS = 8


@frozen(eq=False)
class Unknown:
    """One prior. `knots` are its quantiles at the `scores`, or the logs of those."""

    scores: Array
    knots: Array
    in_logs: bool
    _interpolate: PchipInterpolator = field(init=False)

    @_interpolate.default
    def _fit(self) -> PchipInterpolator:
        with np.errstate(all="ignore"):
            return PchipInterpolator(self.scores, self.knots)

    @classmethod
    def within(cls, prior: Distribution, low: float = -1e100, high: float = 1e100) -> Self:
        return cls(_SCORES, np.maximum.accumulate(prior.from_scores(_SCORES).clip(low, high)), False)

    @classmethod
    def positive(cls, prior: Distribution, power: int = 1) -> Self:
        """The unknown whose `power` has this prior: 2 gives an sd from the prior of a variance."""
        limit = power * _WIDEST_LOG
        scores, logs = _SCORES, np.log(cls.within(prior, np.exp(-limit), np.exp(limit)).knots)
        if prior.low <= 0:
            scores, logs = (-each[::-1] for each in _with_tail(prior, -scores[::-1], -logs[::-1], -1, limit))
        if prior.high == np.inf:
            scores, logs = _with_tail(prior, scores, logs, 1, limit)
        return cls(scores, logs / power, True)

    def values(self, scores: Array) -> Array:
        knots = self._interpolate(scores.clip(self.scores[0], self.scores[-1]))
        return np.exp(knots) if self.in_logs else knots

    def score(self, value: float) -> float:
        return float(np.interp(np.log(value) if self.in_logs else value, self.knots, self.scores))


def _with_tail(prior: Distribution, scores: Array, logs: Array, sign: int, limit: float) -> tuple[Array, ...]:
    """The table with its upper tail found by summing the density of sign · log(value) from the far end."""
    last = int(abs(scores - _TAIL).argmin())
    first_step = max(logs[last] - logs[last - 1], 1e-12)
    tail = logs[last] + first_step * np.expm1(_GROWTH * np.arange(0, 7000, 1 / _PARTS)) / _GROWTH
    tail = tail[tail < limit]
    heights = prior.log_density(np.exp(sign * tail)) + sign * tail
    alive = np.logical_and.accumulate(heights > -(_FARTHEST**2))
    if alive.sum() < 2:
        return scores, logs
    tail, heights = tail[alive], heights[alive]
    # The log density is taken for straight within each part.
    cells = np.maximum(heights[1:], heights[:-1]) + np.log(
        np.diff(tail) * special.exprel(-abs(np.diff(heights)))
    )
    beyond = np.logaddexp.accumulate(cells[::-1])[::-1][::_PARTS]
    far = -special.ndtri_exp(beyond - beyond[0] + special.log_ndtr(-scores[last]))
    far, kept = np.unique(far, return_index=True)
    return np.r_[scores[:last], far], np.r_[logs[:last], tail[kept * _PARTS]]


@frozen(eq=False)
class Unknowns:
    """Named priors. Values and scores have an entry for each along their last axis."""

    priors: dict[str, Unknown] = field(factory=dict)

    def __len__(self) -> int:
        return len(self.priors)

    def values(self, scores: Array) -> Array:
        values = np.empty(scores.shape)
        for column, prior in enumerate(self.priors.values()):
            values[..., column] = prior.values(scores[..., column])
        return values

    def scores(self, value: Array) -> dict[str, float]:
        return {name: self.priors[name].score(each) for name, each in zip(self.priors, value, strict=True)}
