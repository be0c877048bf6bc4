"""The loop that runs the model where the posterior lies, until the surrogate passes its check."""

import numpy as np

from ampc.diagnostics.check import KL_LIMIT
from ampc.diagnostics.history import Round
from ampc.samplers.base import Job
from ampc.samplers.checking import overlooked
from ampc.samplers.default.refine.fitting import Fitter
from ampc.samplers.default.refine.modes import Modes
from ampc.samplers.default.scored_runs import FORBIDDEN, ScoredRuns
from ampc.samplers.default.search.laplace import Peak

# Each mode gets FIRST_CHANCE + CHANCE_PER_PARAMETER · d runs, over FEWEST_ROUNDS or more. After that the
# loop gives up unless the error has fallen to PROGRESS of what it was at about half the runs.
FIRST_CHANCE, CHANCE_PER_PARAMETER, FEWEST_ROUNDS, PROGRESS = 100, 30, 8, 0.7
# A kernel surrogate's cost grows with the cube of its runs, and its gain ever more slowly.
MOST_RUNS = 5000
# Before exact chains a better surrogate pays for itself, as fewer of their runs are rejected.
EXACT_LIMIT = KL_LIMIT / 3


def fair_chance(size: int) -> int:
    return FIRST_CHANCE + CHANCE_PER_PARAMETER * size


class Refinement:
    """The modes as they grow. They stay whole when `max_runs` cuts a round short."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.modes = Modes()
        self.rounds: list[Round] = []
        self.waiting: list[Peak] = []
        self.peaks: list[Peak] = []
        self._limit = EXACT_LIMIT if job.options.exact else KL_LIMIT

    @property
    def finished(self) -> bool:
        return not self.waiting and self.modes.neediest(self._limit) is None

    def run(self, peaks: list[Peak], fitter: Fitter) -> None:
        """Refine each mode in turn, the greatest first, since its particles may reach other peaks too."""
        self.peaks = sorted([*self.peaks, *peaks], key=lambda peak: -peak.log_mass)
        self.waiting += [peak for peak in self.peaks if peak in peaks and peak.rivals(self.peaks[0])]
        self.go_on(fitter)

    def go_on(self, fitter: Fitter) -> None:
        while not self._stalled():
            if (index := self.modes.neediest(self._limit)) is not None:
                self._advance(index, fitter)
            elif self.waiting:
                self._admit(self.waiting[0], fitter)
                del self.waiting[0]
            elif stray := self._stray(fitter.scored):
                self.peaks.append(stray)
                self.waiting.append(stray)
            else:
                break

    def _advance(self, index: int, fitter: Fitter) -> None:
        job, known = self.job, len(fitter.scored)
        mode = fitter.advance(self.modes.each[index], self.modes.rivals(index))
        self.modes = self.modes.replaced(index, mode).pruned(job.rng)
        error, points = (
            self.modes.check.kl_divergence,
            job.problem.prior.to_user(
                fitter.scored.points[known:][fitter.scored.phases[known:] != FORBIDDEN]
            ),
        )
        self.rounds.append(Round(runs=job.evaluator.spent, error=error, points=points))
        job.progress.update(error=error)

    def _admit(self, peak: Peak, fitter: Fitter) -> None:
        known = self.modes.each
        if not any(mode.reaches(peak.scores) for mode in known):
            modes = Modes((*known, fitter.begin(peak, self.modes.rivals())))
            self.modes = modes.resampled(self.job.rng) if known else modes

    def _stray(self, scored: ScoredRuns) -> Peak | None:
        """A peak at the best run that fits well where neither the surrogate nor a known peak expects it."""
        draws = self.modes.each[int(self.modes.shares.argmax())].draws
        runs = scored.find(
            self.job.evaluator.runs.points[overlooked(self.job, self.modes.posterior.log_density, draws)]
        )
        for index in runs[np.argsort(scored.costs[runs])]:
            if not any(peak.covers(scored.scores[index]) for peak in self.peaks):
                return Peak.at(scored, index)
        return None

    def _stalled(self) -> bool:
        spent = np.cumsum([max(1, len(each.points)) for each in self.rounds])
        if len(spent) < FEWEST_ROUNDS or spent[-1] < fair_chance(self.job.problem.prior.size) * len(
            self.modes.each
        ):
            return False
        errors, shares = np.nan_to_num([each.error for each in self.rounds], nan=np.inf), spent / spent[-1]
        earlier, lately = (
            np.median(errors[(shares > 0.25) & (shares <= 0.6)]),
            np.median(errors[shares > 0.7]),
        )
        return spent[-1] > MOST_RUNS or not lately < PROGRESS * earlier
