"""A copy of a job's surrogate that needs nothing but numbers, whatever the surrogate was.

A result keeps the surrogate's outputs at some hundreds of points, in and around the posterior and over the
prior. Kriging through them gives the outputs anywhere else.
"""

import contextlib
from typing import Self

import numpy as np
from attrs import frozen
from scipy import interpolate, special

from ampc._support.arrays import Array
from ampc._support.limits import MOST_PARAMETERS
from ampc.forecasting.draws import MOST_PREDICTIONS, predicted_blocks, thinned
from ampc.forecasting.emulator import Emulator
from ampc.forecasting.regions import Region, regions
from ampc.priors.space import Space
from ampc.result.compact import Compact
from ampc.result.marginals import SCORES
from ampc.result.record import Record, Samples
from ampc.samplers.base import Job, Outcome

# The points around the posterior, or so many for each parameter if that is more, and half as many elsewhere.
_POINTS, _PER_PARAMETER = 300, 4
# Every other point is moved this many times as far from its centre, so that they cover the tails.
_SPREAD = 1.7
# The outputs are kept to this share of their sd.
_KEPT_TO = 1e-6
# The first block of points gives those sds.
_LEAST_BLOCK = 8
# The emulator of the whole prior is rough, so it takes over only at this many times a region's reach.
_FAR = 2
# Every so many points are held back at first, to measure the copy's error.
_HELD_BACK = 15


def samples_of(job: Job, outcome: Outcome) -> Samples | None:
    """None where there are too many parameters for kriging."""
    prior, size = job.problem.prior, job.problem.data.size
    if prior.fields or prior.size > MOST_PARAMETERS:
        return None
    space, rng, draws = prior.space, np.random.default_rng(0), thinned(outcome.points, 1)
    count = max(
        min(max(_POINTS, _PER_PARAMETER * prior.size), 4 * MOST_PREDICTIONS // size), 2 * prior.size + 8
    )

    def kept(points: Array) -> tuple[Array, Compact]:
        blocks = predicted_blocks(outcome, points, max(_LEAST_BLOCK, MOST_PREDICTIONS // size))
        observed = job.problem.likelihood.observed
        with np.errstate(all="ignore"):
            outputs = Compact.of((np.where(observed, each, np.nan) for each in blocks), _KEPT_TO)
        return prior.to_user(points), outputs

    near = draws[rng.permutation(len(draws))[:count]]
    # Where the chains ran on the model, there may be no surrogate to ask anywhere else.
    if outcome.check is not None:
        # A user's surrogate may refuse points far from its runs, which must not cost the job its result.
        with contextlib.suppress(Exception):
            return Samples(near=kept(_spread(near, draws, space)), far=kept(space.draw(count // 2, rng)))
    return Samples(near=kept(near), far=None)


def _spread(near: Array, draws: Array, space: Space) -> Array:
    points = near.copy()
    for region in regions(draws[:: 1 + len(draws) // 1000])[0]:
        inside = np.flatnonzero(region.reach(near) < 1)[::2]
        moved = region.frame.centre + _SPREAD * (near[inside] - region.frame.centre)
        points[inside] = np.where(space.contains(moved)[:, None], moved, near[inside])
    return points


@frozen(eq=False)
class Copy:
    """An emulator for each part of the posterior, and last one for the rest of the prior.

    Attributes:
        error: The miss on points held back from the first ones, as a share of the largest sd among them.
    """

    quantiles: Array
    emulators: list[Emulator]
    has_far: bool
    error: float

    @classmethod
    def of(cls, samples: Samples, prior_quantiles: Array) -> Self:
        points, values = _coordinates(samples.near[0], prior_quantiles), samples.near[1].whole()
        points, firsts = np.unique(points, axis=0, return_index=True)
        values, (clouds, _) = values[firsts], regions(points)
        held = np.arange(len(points)) % _HELD_BACK == _HELD_BACK // 2
        near = [each for cloud in clouds if (each := Emulator.fit(cloud, points[~held], values[~held], True))]
        if not near:
            raise ValueError("this job ended before it had a surrogate: raise max_runs")
        misses = cls(prior_quantiles, near, False, 0.0)._predict(points[held]) - values[held]
        error = np.fmax.reduce(np.sqrt(np.mean(misses**2, axis=0)) / np.fmax.reduce(values.std(axis=0)))
        far = None
        if samples.far is not None:
            wide = _coordinates(samples.far[0], prior_quantiles)
            some = slice(None, None, 4 * len(clouds))
            far = Emulator.fit(
                Region.of(wide), np.r_[points[some], wide], np.r_[values[some], samples.far[1].whole()], True
            )
        return cls(prior_quantiles, near + ([far] if far else []), far is not None, float(error))

    @staticmethod
    def samples_in(result: Record) -> Samples:
        """For a file of format 1 or 2, which has the surrogate's outputs only at the draws."""
        size, made = result.prior_quantiles.shape[1], result.predictive
        parameters = thinned(result.draws, made.thin)[:, :size]
        some = slice(None, None, 1 + len(parameters) // max(_POINTS, _PER_PARAMETER * size))
        outputs = Compact.of([made.outputs.reshape(len(parameters), -1)[some]], _KEPT_TO)
        return Samples(near=(parameters[some], outputs), far=None)

    def predict(self, parameters: Array) -> Array:
        return self._predict(_coordinates(parameters, self.quantiles))

    def _predict(self, points: Array) -> Array:
        reaches = np.array([each.region.reach(points) for each in self.emulators])
        if self.has_far:
            reaches[-1] = _FAR
        homes = reaches.argmin(axis=0)
        parts = tuple(
            each.predict(points, rows)
            for home, each in enumerate(self.emulators)
            if len(rows := np.flatnonzero(homes == home))
        )
        return Compact(len(points), len(self.emulators[0].scaling.means), parts).whole()


def _coordinates(parameters: Array, quantiles: Array) -> Array:
    """Each parameter's normal score under its prior, or the parameter itself where that is uniform."""
    points = np.empty(parameters.shape)
    for column, (values, table) in enumerate(zip(parameters.T, quantiles.T, strict=True)):
        if np.allclose((table - table[0]) / (table[-1] - table[0]), special.ndtr(SCORES), atol=1e-6):
            points[:, column] = (values - table[0]) / (table[-1] - table[0])
            continue
        if table[0] > 0 and table[-1] > 2 * table[0]:
            values, table = np.log(values.clip(table[0])), np.log(table)
        distinct = np.r_[np.diff(table) > 0, True] & np.isfinite(table)
        curve = interpolate.PchipInterpolator(table[distinct], SCORES[distinct])
        points[:, column] = curve(values.clip(*table[distinct][[0, -1]]))
    return points
