"""After any sampler: a forecast for each key of the outputs, and more runs only for those asked for."""

import contextlib
import math
from collections import Counter
from functools import partial

import numpy as np
from attrs import Factory, define, evolve, frozen

from ampc._support.limits import MOST_PARAMETERS
from ampc._support.words import counted
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.failures import ModelError
from ampc.evaluation.runs import OutOfRuns
from ampc.forecasting.draws import MOST_PREDICTIONS, Draws, predicted_blocks, thinned
from ampc.forecasting.regions import homes_of
from ampc.forecasting.target import FEWEST_TESTS, TRUSTED_ERROR, Target
from ampc.forecasting.training import Training, is_poor
from ampc.models.adapter import adapter_of
from ampc.result.compact import Compact
from ampc.result.forecast import Forecast
from ampc.samplers.base import Job, Outcome, whole_batches
from ampc.samplers.loop import train

# Where no surrogate can follow a forecast, this many runs give its mean to an eighth of its sd.
_PLAIN_RUNS = 60
# The sampler's own predictions are kept to this share of their sd, in blocks of this many draws.
_KEPT_TO, _BLOCK = 1e-5, 250
# For more outputs than this they would take too long, and a surrogate of their main directions is fitted.
_MOST_OWN = 20_000


@frozen(eq=False)
class Forecasts:
    """What the stage found.

    Attributes:
        doubts: Why each forecast that the user will look at is not trusted, with a remedy.
        scenarios: The evaluator of each scenario.
        sources: The scenario of each forecast that has one.
    """

    found: dict[str, Forecast] = Factory(dict)
    doubts: dict[str, str] = Factory(dict)
    cautions: list[str] = Factory(list)
    scenarios: dict[str, Evaluator] = Factory(dict)
    sources: dict[str, str] = Factory(dict)


def forecasts(job: Job, outcome: Outcome) -> Forecasts:
    sound = not (outcome.out_of_runs or outcome.faults) and (outcome.check is None or outcome.check.passed)
    # The stage has its own generator, so that whatever follows is the same with or without forecasts.
    stage = partial(_Stage, job, Draws(outcome), job.rng.spawn(1)[0], sound)
    made, stages = Forecasts(), {"": stage(job.evaluator)}
    stages[""].forecast_model()
    for name in job.problem.scenarios:
        spent = job.evaluator.spent + sum(each.spent for each in made.scenarios.values())
        if not (sound or outcome.approximate) or spent >= (job.max_runs or math.inf):
            why = "max_runs= was spent" if sound else "the posterior is not finished"
            made.cautions.append(f"The scenario {name!r} did not run, since {why}.")
            continue
        made.scenarios[name] = job.scenario(name)
        stages[name] = stage(made.scenarios[name])
        try:
            stages[name].forecast_scenario()
        except (ModelError, ValueError) as error:  # The posterior must not be lost to a slip in a scenario.
            made.cautions.append(f"The scenario {name!r} gave no forecast. {error}")
        else:
            made.cautions.extend([f"The scenario {name!r} gave no forecast."] * (not stages[name].found))
    uses = Counter(key for each in stages.values() for key in each.found)
    for name, each in stages.items():
        for key, forecast in each.found.items():
            title = f"{key}[{name}]" if name and uses[key] > 1 else key
            made.found[title] = forecast
            if name:
                made.sources[title] = name
            if key in each.doubts and not forecast.trusted:
                made.doubts[title] = each.doubts[key]
    return made


@define(eq=False)
class _Stage:
    """The forecasts of one model. Only a `sound` posterior is worth more runs."""

    job: Job
    draws: Draws
    rng: np.random.Generator
    sound: bool
    evaluator: Evaluator
    found: dict[str, Forecast] = Factory(dict)
    doubts: dict[str, str] = Factory(dict)

    def forecast_model(self) -> None:
        problem = self.job.problem
        sets = [self._data_set(key) for key in problem._layout.shapes]
        hidden = getattr(adapter_of(problem.model), "_recorded", ())
        keys = dict.fromkeys([*problem._held_out, *self.evaluator.extra_keys])
        extras = [self._extra(key) for key in keys if key not in hidden]
        own = self._samplers_own([each for each in sets if self._is_all_observed(each) or self._is_rough])
        settled = {key for key, each in own.items() if each.trusted or self._is_rough or not self.sound}
        self._forecast([each for each in sets if each.asked or each.key not in settled] + extras, sets)
        for key, each in own.items():
            other = self.found.get(key)
            if other is None or not (other.trusted or key in self.doubts or other.error < each.error):
                self.found[key] = each
        self.found = {each.key: self.found[each.key] for each in (*sets, *extras)}

    def forecast_scenario(self) -> None:
        with contextlib.suppress(OutOfRuns):
            if self._is_rough:
                self._run_at(self.draws.leaving(_PLAIN_RUNS))
            else:
                count = whole_batches(
                    2 * self.draws.points.shape[1] + 2 + FEWEST_TESTS, self.job.options.batch
                )
                rows = self.rng.permutation(len(self.draws.points))[:count]
                self.evaluator.run(self.draws.whole(rows), "forecast")
        self._forecast([self._extra(key) for key in self.evaluator.extra_keys], [])
        # The posterior leaves out where the model fails, but knows nothing of where a scenario does.
        runs = self.evaluator.runs
        drawn = self._is_rough or homes_of(runs.points, self.draws.regions) >= 0
        if failures := int((runs.failed & drawn).sum()):
            for key, forecast in self.found.items():
                self.found[key] = evolve(forecast, trusted=False)
                self.doubts[key] = (
                    f"its scenario failed at {counted(failures, 'draw')}, and what happens at such draws is "
                    "a guess. Mend the scenario there."
                )

    @property
    def _is_rough(self) -> bool:
        """Whether there are too many parameters for a surrogate to see them all."""
        outcome = self.draws.outcome
        return bool(outcome.approximate or outcome.reduction) or outcome.points.shape[2] > MOST_PARAMETERS

    def _data_set(self, key: str) -> Target:
        """Blank rows after a series' last datum ask for a forecast. A gap within it does not."""
        problem = self.job.problem
        columns, shape = problem._layout.slices[key], problem._layout.shapes[key]
        observed = problem.likelihood.observed[columns]
        target = Target(key, self.draws, key in problem._annotations.limits, columns, observed, shape)
        if not self._is_all_observed(target):
            sites = problem._annotations.entries(key, shape).sites
            target.asked |= any(not observed[rows[-1]] for rows in sites.values())
        return target

    def _extra(self, key: str) -> Target:
        held, notes = self.job.problem._held_out, self.job.problem._annotations
        own = self.evaluator is self.job.evaluator
        compared = (own and key in held) or key in notes.candidates
        shape = held[key].data.shape if own and key in held else None
        return Target(key, self.draws, asked=key in notes.limits or not compared, shape=shape)

    def _is_all_observed(self, target: Target) -> bool:
        assert target.observed is not None
        return not np.isfinite(self.evaluator.runs.outputs[:, target.columns][:, ~target.observed]).any()

    def _forecast(self, targets: list[Target], sets: list[Target]) -> None:
        paid = [each for each in targets if each.asked or each not in sets]
        targets = [each for each in targets if not self._look_up(each)]
        if self._is_rough and (
            self.draws.outcome.reduction is None or self.evaluator is not self.job.evaluator
        ):
            self._from_runs(targets)
            return
        trained = [each for each in targets if each in paid]
        self._test_on_earlier_runs(trained)
        if self.sound and trained:
            space, batch = self.job.problem.prior.space, self.job.options.batch
            training = Training(
                evaluator=self.evaluator,
                draws=self.draws,
                targets=trained,
                space=space,
                batch=batch,
                rng=self.rng,
            )
            with contextlib.suppress(OutOfRuns):
                train(training, lambda points: self.evaluator.run(points, "forecast"))
        self._test_on_earlier_runs([each for each in targets if each not in paid])
        for target in targets:
            self.found[target.key] = target.forecast()
            if target in paid and (target.asked or is_poor(target) or not target.tests):
                self.doubts[target.key] = target.doubt
        if self._is_rough and self.sound:
            self._from_runs([each for each in trained if each.key in self.doubts and not each.trusted])

    def _test_on_earlier_runs(self, targets: list[Target]) -> None:
        runs = self.draws.located(self.evaluator.runs) if targets else self.evaluator.runs
        for target in targets:
            target.test_on_earlier_runs(runs)

    def _run_at(self, thin: int) -> None:
        self.evaluator.run(self.draws.whole(self.draws.kept(thin)), "forecast")

    def _from_runs(self, targets: list[Target]) -> None:
        """The model's own values at a few draws."""
        thin = self.draws.leaving(_PLAIN_RUNS)
        if targets and self.sound:
            with contextlib.suppress(OutOfRuns):
                self._run_at(thin)
        for target in targets:
            if self._look_up(target, thin):
                self.doubts[target.key] = (
                    f"no surrogate can follow it, so its draws are only {len(self.draws.kept(thin))} runs of "
                    "the model. They give its mean and sd roughly, and say little of its tails."
                )
            elif target.key not in self.found:
                target.known(self.evaluator.runs)
                nothing = Compact(len(self.draws.kept(thin)), math.prod(target.shape or ()), ())
                self.found[target.key] = Forecast(
                    draws=nothing, error=math.nan, trusted=False, thin=thin, _shape=target.shape or ()
                )
                self.doubts[target.key] = "no run was left for it. Raise max_runs=."

    def _look_up(self, target: Target, few: int | None = None) -> bool:
        """Take the model's own values, if it has run at every draw, or at every `few`-th."""
        if few is None and (self.draws.outcome.check is not None or self.draws.outcome.reduction):
            return False
        runs = self.evaluator.runs
        rows, values = target.known(runs)
        thin = few or self.draws.thinning(values.shape[1])
        places = {point.tobytes(): place for place, point in enumerate(runs.points[rows])}
        if few:  # A run that failed has no values.
            places = {point.tobytes(): len(values) for point in runs.points[runs.failed]} | places
        chosen = [places.get(point.tobytes(), -1) for point in self.draws.whole(self.draws.kept(thin))]
        if min(chosen) < 0:
            return False
        draws = np.r_[values, np.full((1, values.shape[1]), np.nan)][chosen].reshape(
            len(chosen), *(target.shape or ())
        )
        trusted = few is None and np.isfinite(draws).any()
        self.found[target.key] = Forecast(draws=draws, error=0.0, trusted=trusted, thin=thin)
        if target.asked:
            self.doubts[target.key] = "no run gave a number for it."
        return True

    def _samplers_own(self, sets: list[Target]) -> dict[str, Forecast]:
        """For the outputs that the data have, the sampler's surrogate has been tested already."""
        outcome, problem = self.draws.outcome, self.job.problem
        size, check = problem.data.size, outcome.check
        if not sets or (outcome.reduction is None and (check is None or size > _MOST_OWN)):
            return {}
        thin = self.draws.thinning(size)
        blocks = predicted_blocks(
            outcome, thinned(outcome.points, thin), min(_BLOCK, 1 + MOST_PREDICTIONS // size)
        )
        found = {}
        with np.errstate(all="ignore"):
            whole = Compact.of(
                (np.where(problem.likelihood.observed, each, np.nan) for each in blocks), _KEPT_TO
            )
            miss = np.sqrt(np.mean(check.output_errors**2)) if check and check.runs else np.nan
            for target in sets:
                assert target.columns is not None and target.shape is not None
                draws = whole.only(target.columns)
                # The check's miss is the largest of any set, so this may overstate the error.
                error = miss and np.divide(miss, draws.largest_sd)
                trusted = bool(check and check.passed and error <= TRUSTED_ERROR)
                found[target.key] = Forecast(
                    draws=draws, error=error, trusted=trusted, thin=thin, _shape=target.shape
                )
        return found
