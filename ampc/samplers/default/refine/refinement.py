"""The first stage: a surrogate for each mode, refined where its posterior lies until it passes its check."""

from collections.abc import Callable, Sequence

import numpy as np

from ampc._support.arrays import Array, Indices
from ampc._support.frame import Frame
from ampc.samplers.default import missed_mass
from ampc.samplers.default.local_posterior import LocalPosterior
from ampc.samplers.default.pace import Pace
from ampc.samplers.default.refine.fitting import Fitter
from ampc.samplers.default.refine.mode import TESTS_ENOUGH, Mode
from ampc.samplers.default.refine.modes import Modes
from ampc.samplers.default.roughness import is_too_noisy, may_be_noisy, measure_jitter
from ampc.samplers.default.scored_runs import MOST_RUNS
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.loop import Stage, Trial, train

# A mode is allowed so many runs, and so many for each parameter up to a limit, before it must show progress.
ALLOWED, ALLOWED_PER_PARAMETER, MOST_ALLOWED = 100, 30, 1550
# Where annealing can take over, it does better than a refinement that needs so many times that allowance.
SLOW = 2.5
# From this share up, the mass found outside the modes makes a whole arm, which takes annealing.
ARM = 0.2
# A look that found none is repeated only once the runs of refinement have grown by this factor.
LOOK_AGAIN = 1.5
# Solver noise shifts the mean at random. This divergence for each parameter seldom moves a CDF by 0.05.
SHIFT = 0.002
# A finer model's mode gets so many rounds at a time from a cheap one.
MOST_CHEAP_ROUNDS = 10


def allowance(size: int) -> int:
    return min(ALLOWED + ALLOWED_PER_PARAMETER * size, MOST_ALLOWED)


class Refinement(Stage[Indices]):
    """`record` is told of each round: the runs known before it, and the divergence after it.

    With `others`, it refines one mode for a finer model, which has those other modes and looks for more.
    """

    needs_every_round = False  # It ends only when the rounds that have tested suffice, or more will not help.

    def __init__(
        self,
        fitter: Fitter,
        limit: float,
        record: Callable[[int, float], None] = lambda known, error: None,
        others: Sequence[Frame] | None = None,
    ) -> None:
        self.fitter, self.scored, self.modes = fitter, fitter.scored, Modes(others=tuple(others or ()))
        self.peaks: list[Peak] = []
        self.has_arms = False  # whether runs have shown mass that the modes cannot hold
        self._limit, self._record, self._pace = limit, record, Pace()
        self._waiting: list[Peak] = []
        self._index = self._known = 0  # this round's mode, and the runs before it
        self._fitted: LocalPosterior | None = None
        self._is_whole = others is None
        self._missed = 0.0  # the mass that all looks outside the modes have found
        self._has_looked = False
        self._cleared = 0  # the runs spent when a surrogate that had passed was last found to miss nothing

    @property
    def finished(self) -> bool:
        blocked = self._waiting or self.has_arms or is_too_noisy(self.scored)
        return not blocked and self.modes.neediest(self.limit) is None

    @property
    def limit(self) -> float:
        return min(self._limit, SHIFT * self.scored.space.size) if self.scored.jitter else self._limit

    def run(self, peaks: Sequence[Peak] = ()) -> None:
        """Refine each mode in turn, the greatest first, since its particles may reach other peaks too."""
        self.peaks = sorted([*self.peaks, *peaks], key=lambda peak: -peak.log_mass)
        self._waiting += [peak for peak in self.peaks if peak in peaks and peak.rivals(self.peaks[0])]
        train(self, self.fitter.run, self.fitter.overlap)

    def resume(self, mode: Mode) -> None:
        """Refine a mode whose model has been corrected since."""
        rivals, rng = self.modes.rivals(), self.fitter.rng
        self.modes = self.modes.joined_by(mode.sampled(self.fitter.fit(mode, rivals), rivals, rng), rng)
        self.run()

    def choose(self) -> Trial[Indices] | None:
        while not (self.modes.each and self._has_stalled):
            index = self.modes.neediest(self.limit)
            passed = index is None and not self._waiting
            if self.modes.each and self._is_time_to_look(passed):
                self._look_for_missed_mass(passed)
            elif index is not None:
                self._index, self._known = index, len(self.scored)
                return self.fitter.trial(self.modes.each[index])
            elif self._waiting:
                self._admit(self._waiting[0])
                del self._waiting[0]
            elif self._is_whole and (stray := self.modes.overlooked_run(self.scored, self.peaks)):
                self.peaks.append(stray)
                self._waiting.append(stray)
            else:
                break
        return None

    def fit(self) -> None:
        self._fitted = self.fitter.fit(self.modes.each[self._index], self.modes.rivals(self._index))

    def sample(self) -> None:
        assert self._fitted is not None
        index, rng = self._index, self.fitter.rng
        mode = self.modes.each[index].sampled(self._fitted, self.modes.rivals(index), rng)
        self.modes = self.modes.replaced(index, mode).pruned(rng)
        check = self.modes.check
        self._pace.enter(len(self.scored) - self._known, check.kl_upper / self.limit)
        self._record(self._known, check.kl_divergence)
        if not mode.check.passed and may_be_noisy(mode.local, mode.tests.errors):
            measure_jitter(self.scored, mode.local.frame, rng)

    def widen(self, draws: Array) -> None:
        """Give the nearest mode particles among these draws, and so tests there."""
        self.modes = self.modes.widened(draws, self.fitter.rng)

    @property
    def _allowed(self) -> float:
        return allowance(self.scored.space.size) * (1 + len(self.modes.each)) / 2

    @property
    def _is_small(self) -> bool:
        return self.scored.space.size <= missed_mass.MOST_PARAMETERS

    @property
    def _has_stalled(self) -> bool:
        if self.has_arms or is_too_noisy(self.scored):
            return True
        if not self._is_whole:
            return len(self._pace.runs) >= MOST_CHEAP_ROUNDS
        most = SLOW * self._allowed if self._is_small and not self.scored.jitter else MOST_RUNS
        return self.modes.neediest(self.limit) is not None and self._pace.has_stalled(self._allowed, most)

    @property
    def _refining_runs(self) -> int:
        return int(np.count_nonzero(self.fitter.coarsest.phases == "refine"))

    def _is_time_to_look(self, passed: bool) -> bool:
        """Once when refinement proves slow, since it may be polishing a part, and when it has passed."""
        if not (self._is_whole and self._is_small):
            return False
        if passed:  # One that passes at once has found the model nearly linear, with no room for arms.
            return self._refining_runs > max(TESTS_ENOUGH, LOOK_AGAIN * self._cleared)
        return not self._has_looked and self._pace.spent > self._allowed / 3

    def _look_for_missed_mass(self, passed: bool) -> None:
        fitter, clouds = self.fitter, [(mode.heated, mode.draws) for mode in self.modes.each]
        # Once particles have been sent outside, only mass that the surrogates themselves lack is news.
        shown = self.modes.posterior.log_density if self._missed else None
        share, draws = missed_mass.missed_mass(fitter.coarsest, clouds, fitter.rng, shown)
        self._has_looked, self._missed = True, self._missed + share
        if passed and not share:
            self._cleared = self._refining_runs
        self.has_arms = self._missed > ARM
        if share and not self.has_arms:
            self.widen(draws)

    def _admit(self, peak: Peak) -> None:
        fitter, rng = self.fitter, self.fitter.rng
        if self.modes.reaches(peak.scores):
            return
        point = self.scored.points[[peak.index]]
        for index, mode in enumerate(self.modes.each):
            if not mode.local.overshoot(point)[0]:
                rivals = self.modes.rivals(index)
                mode = mode.sampled(
                    fitter.fit(mode, rivals), rivals, rng
                )  # the peak's runs may be news to it
                if mode.adjoins(point, mode.local.log_density):
                    self.modes = self.modes.replaced(index, mode).extended(index, peak.shape, rng)
                    return
        self.modes = self.modes.joined_by(fitter.begin(peak, self.modes.rivals()), rng)
