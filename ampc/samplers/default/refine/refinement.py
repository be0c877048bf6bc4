"""The loop that runs the model where the posterior lies, until the surrogate passes its check."""

import numpy as np

from ampc.diagnostics.check import KL_LIMIT
from ampc.diagnostics.history import Round
from ampc.samplers.base import Job
from ampc.samplers.checking import overlooked
from ampc.samplers.default.refine.audit import Audit
from ampc.samplers.default.refine.fitting import Fitter
from ampc.samplers.default.refine.mode import Mode
from ampc.samplers.default.refine.modes import Modes
from ampc.samplers.default.roughness import jitter
from ampc.samplers.default.scored_runs import FORBIDDEN, ScoredRuns
from ampc.samplers.default.search.laplace import Peak

# The modes get FIRST_CHANCE + CHANCE_PER_PARAMETER · d runs, over FEWEST_ROUNDS or more. After that the
# loop ends unless the error has fallen to PROGRESS of what it was at about half the runs.
FIRST_CHANCE, CHANCE_PER_PARAMETER, FEWEST_ROUNDS, PROGRESS = 100, 30, 8, 0.7
# With over MANY parameters no affordable number of runs fixes even a quadratic, so a divergence that is still
# HOPELESS after so many runs will not pass.
MANY, CHANCE_WITH_MANY, HOPELESS = 70, 1550, 10 * KL_LIMIT
# With up to FEW parameters, annealing does better than a loop that takes SLOW times its chance.
FEW, SLOW = 15, 1.5
# Annealing takes hundreds of runs, so a loop that is this close to passing gets PATIENT times its chance.
CLOSE, PATIENT = 2 * KL_LIMIT, 2.5
# So many rounds in a row without a run end it too.
IDLE = 3
# A surrogate that misses its own runs by this share of what it misses new ones by may be fitting noise.
UNLEARNED = 0.3
# Noise in the model of over this share of the data's, for each output, is not averaged out.
MOST_JITTER = 0.4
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
        self.noisy = False  # whether the model is too noisy to go on
        self.incomplete = False  # whether true runs have shown mass that the modes do not hold
        self._measured = False
        self._limit = EXACT_LIMIT if job.options.exact else KL_LIMIT

    @property
    def finished(self) -> bool:
        return (
            not (self.waiting or self.noisy or self.incomplete) and self.modes.neediest(self._limit) is None
        )

    def run(self, peaks: list[Peak], fitter: Fitter, audit: Audit | None = None) -> None:
        """Refine each mode in turn, the greatest first, since its particles may reach other peaks too."""
        self.peaks = sorted([*self.peaks, *peaks], key=lambda peak: -peak.log_mass)
        self.waiting += [peak for peak in self.peaks if peak in peaks and peak.rivals(self.peaks[0])]
        self.go_on(fitter, audit)

    def go_on(self, fitter: Fitter, audit: Audit | None = None) -> None:
        while not (self.modes.each and self._stalled()):
            if audit and audit.is_due_early(
                len(self.rounds), self._spent / fair_chance(fitter.scored.space.size)
            ):
                self._look_beyond(audit)
            elif (index := self.modes.neediest(self._limit)) is not None:
                self._advance(index, fitter)
            elif self.waiting:
                self._admit(self.waiting[0], fitter)
                del self.waiting[0]
            elif stray := self._stray(fitter.scored):
                self.peaks.append(stray)
                self.waiting.append(stray)
            elif audit and audit.is_due_at_end(len(self.rounds)):
                self._look_beyond(audit)
            else:
                break

    @property
    def _spent(self) -> int:
        return sum(len(each.points) for each in self.rounds)

    def _look_beyond(self, audit: Audit) -> None:
        draws, self.incomplete = audit.findings(len(self.rounds))
        if len(draws) and not self.incomplete:
            self.modes = self.modes.widened(draws, self.job.rng)

    def _advance(self, index: int, fitter: Fitter) -> None:
        job, known = self.job, len(fitter.scored)
        mode = fitter.advance(self.modes.each[index], self.modes.rivals(index))
        self.modes = self.modes.replaced(index, mode).pruned(job.rng)
        self.rounds.append(round_of(job, fitter.scored, known, self.modes.check.kl_divergence))
        if not self._measured and not mode.check.passed and _may_be_noisy(mode):
            fitter.scored.jitter, self._measured = jitter(fitter.scored, mode.local.frame, job.rng), True
            self.noisy = fitter.scored.jitter > MOST_JITTER * np.sqrt(fitter.scored.likelihood.size)

    def _admit(self, peak: Peak, fitter: Fitter) -> None:
        known, rng = self.modes.each, self.job.rng
        if self.modes.reaches(peak.scores):
            return
        for index, mode in enumerate(known):
            if not mode.local.overshoot(fitter.scored.points[[peak.index]])[0]:
                mode = fitter.refit(mode, self.modes.rivals(index))  # the peak's runs may be news to it
                if mode.adjoins(peak.scores):
                    self.modes = self.modes.replaced(index, mode).extended(index, peak.shape, rng)
                    return
        modes = Modes((*known, fitter.begin(peak, self.modes.rivals())))
        self.modes = modes.resampled(rng) if known else modes

    def _stray(self, scored: ScoredRuns) -> Peak | None:
        """A peak at the best run that fits well where neither the surrogate nor a known peak expects it."""
        draws = self.modes.each[int(self.modes.shares.argmax())].draws
        runs = scored.find(
            self.job.evaluator.runs.points[
                overlooked(self.job, self.modes.posterior.log_density, draws, -3 * scored.cost_jitter)
            ]
        )
        for index in runs[np.argsort(scored.costs[runs])]:
            if not any(peak.covers(scored.scores[index]) for peak in self.peaks):
                return Peak.at(scored, index)
        return None

    def _stalled(self) -> bool:
        progress = [(len(each.points), each.error) for each in self.rounds]
        size, spent = self.job.problem.prior.size, self._spent
        chance = fair_chance(size) * (1 + len(self.modes.each)) // 2
        if self.noisy or self.incomplete:
            return True
        if self.modes.check.kl_upper < CLOSE and spent < PATIENT * chance and progress and progress[-1][0]:
            return False
        if has_stalled(progress, chance):
            return True
        if size > MANY and spent > CHANCE_WITH_MANY:
            return progress[-1][1] > HOPELESS
        return (
            size <= FEW
            and len(progress) >= FEWEST_ROUNDS
            and spent > SLOW * chance
            and self.modes.neediest(self._limit) is not None
        )


def has_stalled(progress: list[tuple[int, float]], chance: int) -> bool:
    """Whether more runs have stopped helping, given each round's runs and error."""
    counts = [count for count, _ in progress]
    if len(counts) >= IDLE and not any(counts[-IDLE:]):
        return True
    if len(counts) < FEWEST_ROUNDS or sum(counts) < chance:
        return False
    errors, shares = (
        np.nan_to_num([error for _, error in progress], nan=np.inf),
        np.cumsum(counts) / sum(counts),
    )
    earlier, lately = np.median(errors[(shares > 0.25) & (shares <= 0.6)]), np.median(errors[shares > 0.7])
    return sum(counts) > MOST_RUNS or not lately < PROGRESS * earlier


def round_of(job: Job, scored: ScoredRuns, known: int, error: float) -> Round:
    """The record of a round that began with `known` runs, which is shown as progress too."""
    job.progress.update(error=error)
    points = scored.points[known:][scored.phases[known:] != FORBIDDEN]
    return Round(runs=job.evaluator.spent, error=error, points=job.problem.prior.to_user(points))


def _may_be_noisy(mode: Mode) -> bool:
    """Whether the surrogate bends sharply or misses its own runs, and a round has not halved its misses."""
    if len(mode.errors) < 2 or mode.errors[-1] < mode.errors[-2] / 2:
        return False
    return mode.local.rough or mode.local.own_miss > UNLEARNED * mode.errors[-1]
