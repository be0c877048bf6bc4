"""Letting a cheaper model do the searching and most of the training. True runs learn only the difference."""

from typing import Self

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array, Indices
from ampc._support.frame import Frame
from ampc.diagnostics.check import KL_LIMIT
from ampc.refinement.variance import VarianceReduction
from ampc.samplers.default.refine.fitting import Fitter
from ampc.samplers.default.refine.local_posterior import boundary_near, training_runs
from ampc.samplers.default.refine.mode import Mode
from ampc.samplers.default.refine.refinement import fair_chance
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.descent import Descender
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.search.multistart import Multistart
from ampc.samplers.default.search.tasks import completed
from ampc.surrogates.base import Surrogate

# A cheap model is used if its error varies over the survey by under this share of what the model does.
USEFUL = 0.5
# It must also work at this share of the points where the true one does.
WORKING = 0.7
# Shifting the cheap model onto the true one and descending again must settle within this many true runs.
MOST_SHIFTS = 6
# Between true rounds, cheap ones go on until their surrogate's error is this share of the limit.
CHEAP_SHARE, MOST_CHEAP_ROUNDS = 0.3, 10
# A difference that takes more true runs than this for each parameter (and two) is no easier than the model.
MOST_PER_PARAMETER, FEWEST_ROUNDS = 5, 4


class Unhelpful(Exception):
    """The cheap model does not help here, for the reason given."""


@frozen(eq=False)
class _Judged(Surrogate):
    """The corrected cheap model's surrogate, with the variance that true runs reduce: the correction's."""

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

    def _shortest_length(self) -> float:
        return min(self.surrogate._shortest_length(), self.correction._shortest_length())


@frozen(eq=False)
class TwoLevelFitter(Fitter):
    """Fits a mode to cheap runs plus a correction, and tests it on true runs as ever."""

    cheap: ScoredRuns

    def find_peaks(self, search: Multistart, start: Array) -> list[Peak]:
        """The true model's peaks, from a search of the cheap one."""
        self._screen()
        search.survey.begin(start)
        # The search should judge fits as the true model would, so the cheap one is shifted onto it first.
        if self.scored.complaint(self._shifted(self._descended(int(self.cheap.costs.argmin()))).index):
            self.cheap.correct(lambda points: np.zeros(1))  # a shift made in a poor mode would mislead
        search.begin(start)
        search.review([], [])
        best, peaks = search.best, list[Peak]()
        for peak in sorted(search.peaks, key=lambda peak: -peak.log_mass):
            if peak.rivals(best) and not any(known.covers(peak.scores) for known in peaks):
                peaks.append(self._shifted(peak.index))
        if self.scored.complaint():
            raise Unhelpful("it led to no plausible fit")
        return peaks

    def begin(self, peak: Peak, rivals: list[Frame]) -> Mode:
        self._shift_to(peak.index)
        # Its seeds were cheap runs, which test nothing.
        return self._corrected(evolve(self._inner.begin(peak, rivals), tests=()), rivals)

    def advance(self, mode: Mode, rivals: list[Frame]) -> Mode:
        most = max(MOST_PER_PARAMETER * (self.scored.space.size + 2), FEWEST_ROUNDS * self.scored.batch)
        if sum(test.runs for test in mode.tests) >= most:
            raise Unhelpful("its difference from the model is hard to learn")
        return self._corrected(self.tested(mode), rivals)

    @property
    def _inner(self) -> Fitter:
        return Fitter(self.cheap, self.surrogate, VarianceReduction(), self.rng)

    def _screen(self) -> None:
        """Run the cheap model at the survey's points, and refuse it unless it follows the true one there."""
        runs = np.flatnonzero(self.scored.usable)[: 2 * self.scored.space.size + 10]
        twins = self.cheap.run(self.scored.points[runs], "survey")
        runs, twins, surveyed = runs[self.cheap.usable[twins]], twins[self.cheap.usable[twins]], len(runs)
        if len(runs) < max(2, WORKING * surveyed):
            raise Unhelpful("it fails where the model works")
        true = self.scored.residuals(runs)
        changes, misses = (
            np.linalg.norm(np.diff(rows, axis=0), axis=1)
            for rows in (true, true - self.cheap.residuals(twins))
        )
        if not min(np.median(misses / (changes + 1e-300)), misses.sum() / (changes.sum() + 1e-300)) < USEFUL:
            raise Unhelpful("it does not follow the model across the prior")

    def _shifted(self, index: int) -> Peak:
        """The true peak near a cheap run, by defect correction."""
        record = np.inf
        for _ in range(MOST_SHIFTS):
            (true,) = self.scored.run(self.cheap.points[[index]], "search")
            if not self.scored.costs[true] < record:
                break
            record, best = self.scored.costs[true], int(true)
            self._shift_to(best)
            start, index = index, self._descended(index)
            if self.cheap.costs[start] - self.cheap.costs[index] < self.scored.space.size + 2:
                return evolve(Peak.at(self.cheap, start), index=best)
        raise Unhelpful("its best fit does not lead to the model's")

    def _descended(self, start: int) -> int:
        descender = Descender(self.cheap, self.rng, list(range(len(self.cheap))))
        return completed(descender.descend(start), self.cheap, "search")

    def _shift_to(self, index: int) -> None:
        (difference,) = self._differences(np.array([index]))
        self.cheap.correct(lambda points: difference)

    def _differences(self, runs: Indices) -> Array:
        twins = self.cheap.run(self.scored.points[runs], "refine")
        return self.scored.residuals(runs) - self.cheap.raw_residuals(twins)

    def _corrected(self, mode: Mode, rivals: list[Frame]) -> Mode:
        """Learn the difference from the true runs, and then the corrected cheap model from cheap ones."""
        frame = Frame.of(mode.heated)
        runs, weights = training_runs(self.scored, frame, fewest=1)
        differences = self._differences(runs)
        if not np.isfinite(differences).all():
            raise Unhelpful("it fails near the posterior")
        reduced = self.scored.likelihood.reduce(differences, weights)
        correction = self.surrogate.focus(mode.heated).fit(
            self.scored.points[runs], reduced.encode(differences), weights
        )
        self.cheap.correct(lambda points: reduced.decode(correction.predict(points)))

        inner = self._inner.refit(evolve(mode, tests=()), rivals)
        for _ in range(MOST_CHEAP_ROUNDS):
            inner = self._inner.advance(inner, rivals)
            if inner.check.kl_upper < CHEAP_SHARE * KL_LIMIT and inner.settled(1.0):
                break
            if len(inner.local.run_points) > fair_chance(self.cheap.space.size) and not inner.check.passed:
                raise Unhelpful("it is too rough to learn")
        local = evolve(
            inner.local,
            surrogate=_Judged(inner.local.surrogate, correction),
            boundary=boundary_near(self.scored, inner.local.frame),
            run_points=self.scored.points[runs],
        )
        return evolve(mode, mixture=inner.mixture).sampled(local, rivals, self.rng)
