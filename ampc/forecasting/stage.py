"""After any sampler: train and test a surrogate for each key of the outputs, with more runs if needed."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen
from scipy.spatial.distance import cdist

from ampc._support.arrays import Array, Indices
from ampc._support.layout import PLAIN
from ampc.evaluation.runs import OutOfRuns
from ampc.forecasting.regions import Region, regions
from ampc.forecasting.target import FEWEST_TESTS, TRUSTED_ERROR, Target
from ampc.refinement.base import RefinementState
from ampc.refinement.variance import VarianceReduction
from ampc.result.forecast import Forecast
from ampc.samplers.base import Job, Outcome, whole_batches

# 16 MB an array, so that a result stays cheap to make, hold and save whatever the number of outputs.
MOST_PREDICTIONS = 2_000_000
# A surrogate's memory grows with the points predicted at once, times its runs or terms.
_PREDICTED_AT_ONCE = 2048
# What the data do not have is trained to this share of the error that is trusted, as a margin for luck.
_AIM = 0.5
# A round has this many runs where they teach most, if a fit is poor, and this many plain draws as tests.
_ROUND = 6
# A forecast is given up once this many rounds have not cut its error to this share, or after this many runs.
_PATIENCE, _PROGRESS = 4, 0.8
_MOST_RUNS, _MOST_PER_PARAMETER = 100, 30
# The draws that show a forecast's spread.
_PROBES = 1000


def thinning(outcome: Outcome, size: int) -> int:
    """Every so many draws keep an array of this many outputs small."""
    chains, draws, _ = outcome.points.shape
    return math.ceil(draws / max(1, MOST_PREDICTIONS // (chains * max(size, 1))))


def thinned(values: Array, thin: int) -> Array:
    """Rows, from values shaped (chain, draw, column)."""
    kept = values[:, ::thin]
    return kept.reshape(kept.shape[0] * kept.shape[1], values.shape[2])


def predicted(outcome: Outcome, points: Array) -> Array:
    """The sampler's own flat outputs."""
    # The surrogate of a job cut short can predict anything, and the verdict has said so.
    with np.errstate(all="ignore"):
        blocks = np.array_split(points, math.ceil(len(points) / _PREDICTED_AT_ONCE))
        return np.concatenate([outcome.predict(block) for block in blocks])


def forecasts(job: Job, outcome: Outcome, spend_on_data: bool) -> dict[str, Forecast]:
    """One for each key. Only with `spend_on_data` are runs spent on outputs that the data have."""
    sound = not (outcome.out_of_runs or outcome.faults) and (outcome.check is None or outcome.check.passed)
    with np.errstate(all="ignore"):
        own = _samplers_own(job, outcome)
    found = {PLAIN: own} if own is not None and (own.trusted or not sound) else {}
    keys = [key for key in _keys(job) if key not in found]
    if not keys:
        return found
    # The stage has its own generator, so that whatever follows is the same with or without forecasts.
    stage = _Stage.of(job, outcome, job.rng.spawn(1)[0])
    targets = [stage.target(key) for key in keys]
    exact = {each.key: forecast for each in targets if (forecast := stage.looked_up(each))}
    targets = [each for each in targets if each.key not in exact]
    for target in targets:
        stage.test_on_earlier_runs(target)
    if sound:
        with contextlib.suppress(OutOfRuns):
            if own is not None and not own.trusted and spend_on_data and not targets[0].trusted:
                own = stage.retested(own)
                if own.trusted:
                    found[PLAIN], targets = own, targets[1:]
            stage.train([each for each in targets if spend_on_data or not _is_all_observed(job, each)])
    found |= exact | {each.key: stage.forecast(each) for each in targets}
    if own is not None and not found[PLAIN].trusted and not found[PLAIN].error < own.error:
        found[PLAIN] = own
    return {key: found[key] for key in _keys(job) if key in found}


def _keys(job: Job) -> list[str]:
    return [*job.problem._layout.shapes, *job.evaluator.extra_keys]


def _is_all_observed(job: Job, target: Target) -> bool:
    if target.observed is None or target.columns is None:
        return False
    return not np.isfinite(job.evaluator.runs.outputs[:, target.columns][:, ~target.observed]).any()


def _samplers_own(job: Job, outcome: Outcome) -> Forecast | None:
    """For plain data that have every output, the sampler's surrogate has been tested already."""
    problem, check = job.problem, outcome.check
    observed = problem.likelihood.observed
    if problem._layout.keyed or check is None or np.isfinite(job.evaluator.runs.outputs[:, ~observed]).any():
        return None
    thin = thinning(outcome, problem.data.size)
    draws = np.where(observed, predicted(outcome, thinned(outcome.points, thin)), np.nan)
    error = np.sqrt(np.mean(check.output_errors**2)) if check.runs else np.nan
    error = error and error / draws[:, observed].std(axis=0).max()
    trusted = check.passed and error <= TRUSTED_ERROR
    return Forecast(draws=draws.reshape(-1, *problem.data.shape), error=error, trusted=trusted, thin=thin)


@frozen(eq=False)
class _Stage:
    job: Job
    outcome: Outcome
    rng: np.random.Generator
    draws: Array
    regions: list[Region]
    homes: Indices

    @classmethod
    def of(cls, job: Job, outcome: Outcome, rng: np.random.Generator) -> "_Stage":
        draws = thinned(outcome.points, 1)
        return cls(job, outcome, rng, draws, *regions(draws))

    def target(self, key: str) -> Target:
        problem = self.job.problem
        columns = problem._layout.slices.get(key)
        observed = None if columns is None else problem.likelihood.observed[columns]
        none = self.draws[:0], self.homes[:0]
        target = Target(key, columns, observed, problem._layout.shapes.get(key), self.regions, none)
        size = target.known(self.job.evaluator.runs)[1].shape[1]
        some = self.rng.permutation(len(self.draws))[: np.clip(MOST_PREDICTIONS // max(size, 1), 20, _PROBES)]
        target.probes = self.draws[some], self.homes[some]
        return target

    def looked_up(self, target: Target) -> Forecast | None:
        """The model's own values, if it has run at every draw."""
        if self.outcome.check is not None:
            return None
        runs = self.job.evaluator.runs
        rows, values = target.known(runs)
        thin = thinning(self.outcome, values.shape[1])
        places = {point.tobytes(): place for place, point in enumerate(runs.points[rows])}
        chosen = [places.get(point.tobytes(), -1) for point in thinned(self.outcome.points, thin)]
        if min(chosen) < 0:
            return None
        draws = values[chosen].reshape(len(chosen), *(target.shape or ()))
        return Forecast(draws=draws, error=0.0, trusted=np.isfinite(draws).any(), thin=thin)

    def test_on_earlier_runs(self, target: Target) -> None:
        """Hold back the latest runs that lie among the draws, and predict them from the others."""
        runs = self.job.evaluator.runs
        rows = target.known(runs)[0][-10 * FEWEST_TESTS :]
        homes = self._homes_of(runs.points[rows])
        count = min(FEWEST_TESTS, len(rows) - 2 * self.draws.shape[1] - 2)
        if count > 0 and len(among := np.flatnonzero(homes >= 0)[-count:]):
            target.fit(runs, without=rows[among])
            target.test(runs, rows[among], homes[among])
        else:
            target.fit(runs)

    def retested(self, own: Forecast) -> Forecast:
        """The sampler's check speaks of its earlier surrogates too, so a few runs test the last one alone."""
        points = self.draws[self._new_draws(whole_batches(FEWEST_TESTS, self.job.options.batch))]
        runs, observed = self.job.evaluator.run(points, "forecast"), self.job.problem.likelihood.observed
        if len(runs) < FEWEST_TESTS or runs.failed.any():
            return own
        misses = (predicted(self.outcome, points) - runs.outputs)[:, observed]
        sds = own.draws.reshape(len(own.draws), -1)[:, observed].std(axis=0)
        error = np.sqrt(np.mean(misses**2, axis=0)).max() / sds.max()
        return evolve(own, error=error, trusted=error <= TRUSTED_ERROR)

    def train(self, targets: list[Target]) -> None:
        """A fit is kept for as long as it passes, so that the tests speak for the very one that is used."""
        evaluator, size, batch = self.job.evaluator, self.draws.shape[1], self.job.options.batch
        first = evaluator.spent
        for _ in range(_MOST_RUNS):
            targets = [each for each in targets if self._wants_runs(each)]
            if not targets or evaluator.spent - first >= _MOST_RUNS + _MOST_PER_PARAMETER * size:
                return
            poor = [each for each in targets if self._is_poor(each)]
            if poor:
                count = max(_ROUND, size, (evaluator.spent - first) // 8)
                evaluator.run(self._lessons(poor, whole_batches(count, batch)), "forecast")
            for target in poor:
                target.fit(evaluator.runs)
            count = min(_ROUND, max(each.lacks for each in targets))
            plain, known = self._new_draws(whole_batches(count, batch)), len(evaluator.runs)
            try:
                evaluator.run(self.draws[plain], "forecast")
            finally:
                new = np.arange(known, len(evaluator.runs))
                for target in targets:
                    target.test(evaluator.runs, new, self.homes[plain][: len(new)])

    def forecast(self, target: Target) -> Forecast:
        shape = target.shape or ()
        thin = thinning(self.outcome, math.prod(shape))
        homes = self.homes.reshape(self.outcome.points.shape[:2])[:, ::thin].ravel()
        draws = target.predict(thinned(self.outcome.points, thin), homes).reshape(len(homes), *shape)
        return Forecast(draws=draws, error=target.error, trusted=target.trusted, thin=thin)

    def _wants_runs(self, target: Target) -> bool:
        if target.is_blank or np.isinf(target.excess[-3:]).sum() == 3:
            return False
        if not self._is_poor(target):
            return target.lacks > 0
        past, lately = target.excess[1:-_PATIENCE], target.excess[-_PATIENCE:]
        stalled = bool(past) and np.median(lately) >= _PROGRESS * np.median(past[-_PATIENCE:])
        return not stalled

    def _is_poor(self, target: Target) -> bool:
        """Whether it needs another fit. A margin for luck is asked for only while that is cheap."""
        if not target.tests:
            return None in target.emulators
        lenient = _is_all_observed(self.job, target) or len(target.excess) > _PATIENCE
        return target.excess[-1] > (1 if lenient else _AIM)

    def _lessons(self, targets: list[Target], count: int) -> Array:
        """The draws where one of these forecasts is least sure, in each region."""
        target = targets[self.rng.integers(len(targets))]
        return np.concatenate([self.draws[:0], *self._lessons_by_region(target, count)])

    def _lessons_by_region(self, target: Target, count: int) -> Iterator[Array]:
        space = self.job.problem.prior.space
        for region, emulator in zip(self.regions, target.emulators, strict=True):
            if emulator is None:
                yield region.draws[
                    self.rng.choice(len(region.draws), min(len(region.draws), space.size + 2), False)
                ]
                continue
            state = RefinementState(
                draws=region.draws,
                surrogate=emulator.surrogate,
                run_points=emulator.points,
                centre=region.frame.centre,
                errors=(),
                count=math.ceil(count / len(self.regions)),
                space=space,
            )
            yield VarianceReduction().select(state, self.rng)

    def _new_draws(self, count: int) -> Indices:
        """Distinct draws at random, at which the model has not run."""
        seen, chosen = (
            {point.tobytes() for point in self.job.evaluator.runs.points},
            list[int](),
        )
        for row in self.rng.permutation(len(self.draws)):
            if len(chosen) < count and (key := self.draws[row].tobytes()) not in seen:
                seen.add(key)
                chosen.append(row)
        return np.array(chosen, np.intp)

    def _homes_of(self, points: Array) -> Indices:
        """The region of each point that has a draw as near to it as draws have, and otherwise -1."""
        homes = np.full(len(points), -1)
        for home, region in enumerate(self.regions):
            distinct = np.unique(region.draws[:: 1 + len(region.draws) // _PROBES], axis=0)
            whitened = region.frame.whiten(distinct)
            if len(whitened) > 1 and len(points):
                usual = np.quantile(np.partition(cdist(whitened, whitened), 1)[:, 1], 0.98)
                homes[cdist(region.frame.whiten(points), whitened).min(axis=1) <= usual] = home
        return homes
