"""Letting cheaper models do the searching and most of the training. Each level learns only a difference."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import define, evolve, field, frozen

from ampc._support.arrays import Array, Indices
from ampc._support.frame import Frame
from ampc.diagnostics.check import KL_LIMIT
from ampc.evaluation.evaluator import Evaluator
from ampc.refinement.variance import VarianceReduction
from ampc.samplers.default.boundary import Boundary
from ampc.samplers.default.checks import Tests
from ampc.samplers.default.local_posterior import LocalPosterior, training_runs
from ampc.samplers.default.refine.fitting import Fitter
from ampc.samplers.default.refine.mode import Mode
from ampc.samplers.default.refine.refinement import Refinement, allowance
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.search.multistart import Multistart
from ampc.samplers.default.search.tasks import completed
from ampc.surrogates.base import Surrogate
from ampc.surrogates.kriging.kriging import Kriging

# A cheap model is used if its error varies over the survey by under this share of what the model does.
USEFUL = 0.5
# It must also work at this share of the points where the finer one does.
WORKING = 0.7
# Shifting the cheap model onto the finer one and descending again must settle within this many shifts.
MOST_SHIFTS = 6
# Between a level's rounds, the cheaper level is refined until its error is this share of the limit.
CHEAP_SHARE = 0.3
# A difference that takes more runs than this for each parameter (and two) is no easier than the model.
MOST_PER_PARAMETER, FEWEST_ROUNDS = 5, 4


class Unhelpful(Exception):
    """A cheap model does not help here."""

    def __init__(self, cheap: ScoredRuns, reason: str) -> None:
        self.cheap, self.reason = cheap, reason


def ladder_of(true: Fitter, cheap: Sequence[Evaluator]) -> "CorrectingFitter":
    """A fitter of the true model that corrects the last cheap model, which corrects the one before."""
    scored, surrogate, rng = true.scored, true.surrogate, true.rng
    levels = [ScoredRuns(each, scored.likelihood, scored.space, scored.batch) for each in cheap]
    fitter = Fitter(levels[0], surrogate, VarianceReduction(), rng, workers=levels[0])
    for level in levels[1:]:
        fitter = CorrectingFitter(level, surrogate, VarianceReduction(), rng, workers=level, coarser=fitter)
    return CorrectingFitter(scored, surrogate, true.policy, rng, workers=scored, coarser=fitter)


@frozen(eq=False)
class _Corrected(Surrogate):
    """The corrected cheap model's surrogate, with the variance that finer runs reduce: the correction's."""

    surrogate: Surrogate
    correction: Surrogate

    def fit(self, points: Array, outputs: Array, weights: Array | None = None) -> Surrogate:
        return self.surrogate.fit(points, outputs, weights)

    def focus(self, draws: Array) -> Self:
        return evolve(self, surrogate=self.surrogate.focus(draws))

    def predict(self, points: Array) -> Array:
        return self.surrogate.predict(points)

    def variance(self, points: Array, run_points: Array) -> Array:
        return self.correction.variance(points, run_points)

    def covariance(self, points: Array, run_points: Array) -> Array:
        return self.correction.covariance(points, run_points)

    @property
    def reliable_variance(self) -> bool:
        return self.surrogate.reliable_variance and self.correction.reliable_variance


@define(eq=False)
class CorrectingFitter(Fitter):
    """Fits a mode to a cheaper model's runs plus a correction, and tests it on its own model's runs."""

    coarser: Fitter = field(kw_only=True)
    # For each mode's tests, those of its cheap surrogate, which a new correction hardly changes.
    _cheap_tests: dict[Tests, Tests] = field(init=False, factory=dict)

    @property
    def coarsest(self) -> ScoredRuns:
        return self.coarser.coarsest

    def find_peaks(self, search: Multistart, start: Array) -> list[Peak]:
        """This model's peaks, from a search of the coarsest one."""
        fitter: Fitter = self
        while isinstance(fitter, CorrectingFitter):
            fitter._screen()
            fitter = fitter.coarser
        coarsest = self.coarsest
        completed(search.survey.begin(start), search.scored, "survey")
        # The search should judge fits as the true model would, so the cheap one is shifted onto it first.
        if self.scored.complaint(self.descend(fitter.descend(coarsest.best_point).model.centre).index):
            coarsest.correct(lambda points: np.zeros(1))  # a shift made in a poor mode would mislead
        search.begin(start)
        search.review([], [])
        best, peaks = search.best, list[Peak]()
        for peak in sorted(search.peaks, key=lambda peak: -peak.log_mass):
            if peak.rivals(best) and not any(known.covers(peak.scores) for known in peaks):
                peaks.append(self.descend(peak.model.centre))
        if self.scored.complaint():
            raise Unhelpful(coarsest, "it led to no plausible fit")
        return peaks

    def descend(self, point: Array) -> Peak:
        """By defect correction: shift the cheap model onto a run of this one, and descend on that."""
        scored, cheap, record = self.scored, self.coarser.scored, np.inf
        for _ in range(MOST_SHIFTS):
            (run,) = scored.run(point[None], "search")
            if not scored.costs[run] < record:
                break
            record = scored.costs[run]
            self._shift_to(run)
            peak = self.coarser.descend(point)
            if record - cheap.costs[peak.index] < scored.space.size + 2:
                return evolve(peak, index=int(run))
            point = cheap.points[peak.index]
        raise Unhelpful(cheap, "its best fit does not lead to the model's")

    def begin(self, peak: Peak, rivals: list[Frame]) -> Mode:
        twin = self._shift_to(peak.index)
        # The first fit's tests were cheap runs, which say nothing of this model.
        mode = evolve(self.coarser.begin(evolve(peak, index=twin), rivals), tests=Tests(self.scored))
        return mode.sampled(self.fit(mode, rivals), rivals, self.rng)

    def fit(self, mode: Mode, rivals: list[Frame]) -> LocalPosterior:
        """Learn the difference from this model's runs, and then the corrected cheap model from its own."""
        scored, cheap = self.scored, self.coarser.scored
        most = max(MOST_PER_PARAMETER * (scored.space.size + 2), FEWEST_ROUNDS * scored.batch)
        if scored.jitter or (mode.tests.runs > most and not mode.check.passed):
            raise Unhelpful(cheap, "its difference from the model is hard to learn")
        runs, weights = training_runs(scored, Frame.of(mode.heated), fewest=1)
        differences = self._differences(runs)
        reduced = scored.likelihood.reduce(differences, weights)
        correction = Kriging(space=scored.space).focus(mode.heated)
        correction = correction.fit(scored.points[runs], reduced.encode(differences), weights)
        cheap.correct(lambda points: reduced.decode(correction.predict(points)))

        inner = Refinement(self.coarser, CHEAP_SHARE * KL_LIMIT, others=rivals)
        tests = self._cheap_tests.setdefault(mode.tests, Tests(cheap))
        inner.resume(evolve(mode, tests=tests))
        if tests.runs > allowance(cheap.space.size) and not inner.modes.check.passed:
            raise Unhelpful(cheap, "it is too rough to learn")
        local = inner.modes.each[0].local
        return evolve(
            local,
            surrogate=_Corrected(local.surrogate, correction),
            boundary=Boundary.near(scored, local.frame),
            run_points=scored.points[runs],
        )

    def _screen(self) -> None:
        """Run the cheap model at the survey's points, and refuse it unless it follows this one there."""
        scored, cheap = self.scored, self.coarser.scored
        runs = np.flatnonzero(scored.usable)[: 2 * scored.space.size + 10]
        twins = cheap.run(scored.points[runs], "survey")
        runs, twins, surveyed = runs[cheap.usable[twins]], twins[cheap.usable[twins]], len(runs)
        if len(runs) < max(2, WORKING * surveyed):
            raise Unhelpful(cheap, "it fails where the model works")
        own = scored.residuals(runs)
        changes, misses = (
            np.linalg.norm(np.diff(rows, axis=0), axis=1) for rows in (own, own - cheap.residuals(twins))
        )
        if not min(np.median(misses / (changes + 1e-300)), misses.sum() / (changes.sum() + 1e-300)) < USEFUL:
            raise Unhelpful(cheap, "it does not follow the model across the prior")

    def _shift_to(self, run: int) -> int:
        """Make the cheap model agree with this run, and give its own run there."""
        cheap, (difference,) = self.coarser.scored, self._differences(np.array([run]))
        cheap.correct(lambda points: difference)
        return int(cheap.find(self.scored.points[[run]])[0])

    def _differences(self, runs: Indices) -> Array:
        cheap = self.coarser.scored
        twins = cheap.run(self.scored.points[runs], "refine")
        if not cheap.usable[twins].all():
            raise Unhelpful(cheap, "it fails near the posterior")
        return self.scored.residuals(runs) - cheap.raw_residuals(twins)
