"""The loop that runs the model where the posterior lies, until the surrogate passes its check."""

import numpy as np

from ampc.history import Round
from ampc.samplers.base import Job
from ampc.samplers.checking import overlooked
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.atlas import Atlas
from ampc.samplers.default.fitting import Fitter
from ampc.samplers.default.laplace import Peak
from ampc.surrogates.reml import X

# A mode is given up once it has had FIRST_CHANCE + CHANCE_PER_PARAMETER · d runs, and its error has not
# fallen by PROGRESS while their number doubled. Nor does any job go on past MOST_RUNS, unless told to.
FIRST_CHANCE, CHANCE_PER_PARAMETER, PROGRESS = 100, 30, 0.7
MOST_RUNS = 5000
DEBUG = X("DEBUG", 0)


def fair_chance(size: int) -> int:
    return FIRST_CHANCE + CHANCE_PER_PARAMETER * size


class Refinement:
    """The atlas as it grows. It stays whole when `max_runs` cuts a round short."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.atlas = Atlas()
        self.waiting: list[Peak] = []
        self._seen: list[Peak] = []
        self.rounds: list[Round] = []

    @property
    def finished(self) -> bool:
        return bool(self.atlas.modes) and not self.waiting and self.atlas.neediest() is None

    def run(self, peaks: list[Peak], fitter: Fitter) -> None:
        """Refine each mode in turn, the greatest first, since its particles may reach other peaks too."""
        peaks = sorted(peaks, key=lambda peak: -peak.log_mass)
        self.waiting = [peak for peak in peaks if peak.rivals(peaks[0])]
        rng, ledger = self.job.rng, fitter.ledger
        self._seen = list(peaks)
        while not (self.finished and self._overlooks_nothing(ledger)) and not self._stalled():
            index, known = self.atlas.neediest(), len(ledger)
            if index is None:
                self._admit(fitter)
                continue
            mode = fitter.advance(self.atlas.modes[index], self.atlas.rivals(index))
            self.atlas = self.atlas.replaced(index, mode)
            if DEBUG:
                m = mode
                print(len(ledger), index, len(m.patch.run_points), self.atlas.shares.round(3), f"mass {m.log_mass:.2f} drift {m.drift:.3f} growth {m.growth:.1f} upper {m.check.kl_upper:.3f}/{m.check.runs} wall {np.mean(m.patch.overshoot(m.heated) > 0):.3f} margin {m.in_margin:.3f}", m.tests[-1].differences.round(2)[:12] if m.tests else "")
            self.atlas = self.atlas.pruned(rng)
            error, points = self.atlas.check.kl_divergence, self.job.problem.prior.to_user(ledger.points[known:])
            self.rounds.append(Round(runs=self.job.evaluator.spent, error=error, points=points))
            self.job.progress.update(error=error)

    def _overlooks_nothing(self, ledger: Ledger) -> bool:
        """Queues a peak at the best run that fits well where the surrogate says it should not, if there is one."""
        draws = self.atlas.modes[int(self.atlas.shares.argmax())].draws
        points = self.job.evaluator.runs.points[overlooked(self.job, self.atlas.quilt.log_density, draws)]
        runs = ledger.run(points, "refine") if len(points) else np.empty(0, dtype=np.intp)  # all known already
        for index in runs[np.argsort(ledger.costs[runs])]:
            if not any(peak.covers(ledger.scores[index]) for peak in self._seen):
                self._seen.append(Peak.at(ledger, index))
                self.waiting.append(self._seen[-1])
                return False
        return True

    def _admit(self, fitter: Fitter) -> None:
        peak, modes = self.waiting[0], self.atlas.modes
        if not any(mode.mixture.covers(peak.scores) for mode in modes):
            self.atlas = Atlas((*modes, fitter.begin(peak, self.atlas.rivals())))
            if modes:
                self.atlas = self.atlas.resampled(self.job.rng)
        del self.waiting[0]

    def _stalled(self) -> bool:
        spent = np.cumsum([max(1, len(each.points)) for each in self.rounds])
        chance = fair_chance(self.job.problem.prior.size)
        if len(spent) < 8 or spent[-1] < chance * len(self.atlas.modes):
            return False
        errors = np.nan_to_num([each.error for each in self.rounds], nan=np.inf)
        earlier, lately = (errors[(spent > a * spent[-1]) & (spent <= b * spent[-1])] for a, b in ((0.25, 0.5), (0.7, 1)))
        return spent[-1] > MOST_RUNS or not np.median(lately) < PROGRESS * np.median(earlier)
