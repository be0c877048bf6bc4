"""More runs for the forecasts, until each has passed its tests or has stopped improving."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from attrs import Factory, define

from ampc._support.arrays import Array, Indices
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.runs import Runs
from ampc.forecasting.draws import Draws
from ampc.forecasting.target import Target
from ampc.priors.space import Space
from ampc.refinement.base import RefinementState
from ampc.refinement.variance import VarianceReduction
from ampc.samplers.base import whole_batches
from ampc.samplers.loop import Stage, Trial

# A forecast is trained to this share of the error that is trusted, as a margin for luck.
_AIM = 0.5
# An output that is only compared with measurements may miss by this many times that error, since a miss of
# 0.3 sd adds under a tenth to its variance.
_ROUGHLY = 3.0
# A round has this many runs where they teach most, if a fit is poor, and this many plain draws as tests.
_ROUND = 6
# A forecast is given up once this many rounds have not cut its error to this share, or after this many runs.
_PATIENCE, _PROGRESS = 4, 0.8
_MOST_RUNS, _MOST_PER_PARAMETER = 100, 30


@define(eq=False, kw_only=True)
class Training(Stage[Runs]):
    """A fit is kept for as long as it passes, so that the tests speak for the very one that is used."""

    evaluator: Evaluator
    draws: Draws
    targets: list[Target]
    space: Space
    batch: int
    rng: np.random.Generator
    _asked_for: int = 0
    _waiting: bool = False  # Each trial depends on the one before, so only one is open.
    _taught: list[Target] = Factory(list)  # since the last tests
    _unfitted: list[Target] = Factory(list)

    def choose(self) -> Trial[Runs] | None:
        size = self.draws.points.shape[1]
        wanting = [each for each in self.targets if each in self._taught or wants_runs(each)]
        spent = self._asked_for >= _MOST_RUNS + _MOST_PER_PARAMETER * size and not self._taught
        if self._waiting or spent or not wanting:
            return None
        if not self._taught and (poor := [each for each in wanting if is_poor(each)]):
            count = whole_batches(max(_ROUND, size, self._asked_for // 8), self.batch)
            points = np.concatenate(list(self._lessons(poor[self.rng.integers(len(poor))], count)))
            trial: Trial[Runs] = Trial(points, partial(self._learn, poor))
        else:
            count = min(_ROUND, max(each.lacks for each in wanting))
            rows = self.new_draws(whole_batches(count, self.batch))
            trial = Trial(self.draws.whole(rows), partial(self._test, wanting, rows))
        self._asked_for += len(trial.points)
        self._waiting = len(trial.points) > 0
        return trial if self._waiting else None

    def fit(self) -> None:
        while self._unfitted:
            self._unfitted.pop().fit(self.draws.located(self.evaluator.runs))

    def sample(self) -> None:
        """The draws are the sampler's, and stay as they are."""

    def new_draws(self, count: int) -> Indices:
        """Distinct draws at random, at which the model has not run."""
        seen, chosen = {point.tobytes() for point in self.evaluator.runs.points}, list[int]()
        for row in self.rng.permutation(len(self.draws.points)):
            if len(chosen) < count and (key := self.draws.points[row].tobytes()) not in seen:
                seen.add(key)
                chosen.append(row)
        return np.array(chosen, np.intp)

    def _learn(self, targets: list[Target], _: Runs) -> None:
        self._taught, self._unfitted, self._waiting = targets, targets[:], False

    def _test(self, targets: list[Target], rows: Indices, runs: Runs) -> None:
        self._taught, self._waiting = [], False
        for target in targets:
            target.test(self.draws.located(runs), np.arange(len(runs)), self.draws.homes[rows])

    def _lessons(self, target: Target, count: int) -> Iterator[Array]:
        """The draws where this forecast is least sure, in each region."""
        for region, emulator in zip(self.draws.regions, target.emulators, strict=True):
            if emulator is None:
                few = min(len(region.draws), self.space.size + 2)
                yield region.draws[self.rng.choice(len(region.draws), few, False)]
                continue
            state = RefinementState(
                draws=region.draws,
                surrogate=emulator.surrogate,
                run_points=emulator.points,
                centre=region.frame.centre,
                errors=(),
                count=math.ceil(count / len(self.draws.regions)),
                space=self.space,
            )
            yield VarianceReduction().select(state, self.rng)


def wants_runs(target: Target) -> bool:
    if target.is_blank or target.is_stepped or np.isinf(target.excess[-3:]).sum() == 3:
        return False
    if not is_poor(target):
        return target.lacks > 0 if target.asked else not target.tests
    if target.draws.outcome.reduction is not None:  # It depends on scales that no surrogate sees.
        return False
    past, lately = target.excess[1:-_PATIENCE], target.excess[-_PATIENCE:]
    stalled = bool(past) and np.median(lately) >= _PROGRESS * np.median(past[-_PATIENCE:])
    return not stalled


def is_poor(target: Target) -> bool:
    """Whether it needs another fit. A margin for luck is asked for only while that is cheap."""
    if not target.tests:
        return None in target.emulators
    lenient = len(target.excess) > _PATIENCE or target.draws.outcome.reduction is not None
    return target.excess[-1] > (_ROUGHLY if not target.asked else 1 if lenient else _AIM)
