"""Choose, test, fit and sample, in the directions that the data inform."""

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array
from ampc.diagnostics.check import DISTANCE_LIMIT, Check
from ampc.diagnostics.history import Round
from ampc.evaluation.runs import Runs
from ampc.priors.reduction import Reduction
from ampc.samplers.base import Job, whole_batches
from ampc.samplers.default.informed.coordinates import Coordinates, reduced
from ampc.samplers.default.informed.descents import Descents
from ampc.samplers.default.informed.posterior import Posterior, noise_scales
from ampc.samplers.default.informed.runs import Lessons, Run, spread
from ampc.samplers.default.informed.subspaces import informed, leading_modes
from ampc.samplers.default.informed.trials import FEWEST_SHIFTS, Tests, tested
from ampc.samplers.default.informed.walkers import Walkers
from ampc.samplers.loop import Stage, Trial
from ampc.samplers.mcmc.chains import CHAINS, DRAWS
from ampc.surrogates.gradient_kriging.kriging import GradientKriging

# Descents from the prior's draws, beside that from its centre.
OTHER_STARTS = {"quick": 0, "standard": 3, "thorough": 12}
# Walkers for a round, and for the final draws.
WALKERS, FINAL_WALKERS = 32, 64
# With Jacobians, and without: a round's fewest runs, and its share of all so far.
ROUND = {True: (8, 0.3), False: (40, 0.2)}
# The runs after which the error must have fallen by PROGRESS since half as many, and the most of all.
PATIENCE, PROGRESS = {True: (300, 1500), False: (1500, 5000)}, 0.8
# The likelihood's power is set to keep the sd of Δ near this, and changes by at most these factors a round.
TOLERATED, COOLING, HEATING = 2.0, 8.0, 0.5
# The final draws get up to so many rounds of tests, while their bound is within this factor of its limit.
FINAL_ROUNDS, NEAR_MISS = 3, 1.15
# Past this many points, half the usual draws are made, so that a field's draws fit in memory.
_MANY_POINTS = 20_000


class InformedStage(Stage[Runs]):
    """It starts at the mode, or without Jacobians at the prior, and then raises the likelihood's power.

    Every run after that is at a whole draw from the surrogate's posterior, so it tests and then teaches.
    """

    def __init__(self, job: Job) -> None:
        self.job, self.prior, self.likelihood = job, job.problem.prior, job.problem.likelihood
        self.lessons, self.tests = Lessons(Coordinates(self.prior), self.likelihood), Tests()
        self.descents = Descents(self.likelihood, self._descend, [])
        self.rounds: list[Round] = []
        self.check, self.power = Check([], []), 1.0
        self.posterior: Posterior | None = None
        self.walkers: Walkers | None = None
        self.final: Array | None = None  # the chains, as short rows, if the surrogate is to be the last
        self.finished = False
        self._final_rounds = 0
        self._errors: list[tuple[int, float]] = []  # after so many runs, the usual square of Δ
        self._latest: list[Run] = []
        self._known = 0  # how many of the job's runs the stage has been handed
        self._modes: tuple[Reduction, Array] | None = None

    @property
    def has_slopes(self) -> bool:
        return bool(self.descents.each)

    def run(self, points: Array, phase: str = "refine") -> Runs:
        runs = self.job.evaluator.run(points, phase, jacobians=True)
        self._known = len(self.job.evaluator.runs)
        return runs

    def begin(self) -> None:
        """Make the first runs, and the first surrogate."""
        job, space = self.job, self.prior.space
        self.lessons.runs += filter(None, self.lessons.read(job.evaluator.runs))
        if job.evaluator.has_jacobians:
            given = job.options.start if len(job.options.start) else np.zeros((1, space.size))
            others = space.draw(OTHER_STARTS[job.options.search], job.rng)
            starts = np.array([self.lessons.coordinates.whole(point) for point in np.r_[given, others]])
            starts[:, list(self.prior.hidden)] = 0
            self.descents.go(starts)
        while not self.has_slopes and len(self._latest) < ROUND[False][0] / 2:
            points = np.r_[job.options.start, space.draw(self._round_size(), job.rng)]
            self._latest += filter(None, self.lessons.read(self.run(points, "survey")))
            if job.evaluator.spent > PATIENCE[False][0]:
                break
        self._start()

    def salvage(self) -> None:
        """Learn from the runs of a round that `max_runs` cut short."""
        if self.posterior is None:
            self._start()
        elif self.final is None and (
            fresh := list(filter(None, self.lessons.read(self.job.evaluator.runs, self._known)))
        ):
            self.lessons.runs += fresh
            self.fit()

    def _start(self) -> None:
        """The first surrogate, from whatever `begin` got to. There is none if no run was of use."""
        if self.has_slopes:
            self._latest = [self.descents.best.run]
        elif latest := self._latest or list(filter(None, self.lessons.read(self.job.evaluator.runs))):
            self._latest = latest
            self.power = TOLERATED / max(spread(np.array([run.fit for run in latest])), TOLERATED)
        else:
            return
        self.lessons.runs += self._latest
        self.fit()
        self.sample()

    def choose(self) -> Trial[Runs] | None:
        if self.finished or self.walkers is None or (self.final is None and self._has_stalled()):
            return None
        posterior, final, count = self.walkers.posterior, self.final, self._round_size()
        if final is None:
            rows = self.walkers.draws(-(-count // WALKERS), thin=2).transpose(1, 0, 2)
        else:
            count = whole_batches(max(ROUND[self.has_slopes][0], count // 3), self.job.options.batch)
            rows = self.job.rng.permutation(final.reshape(-1, final.shape[2]))
        points = posterior.reduction.whole(rows.reshape(-1, rows.shape[-1])[:count])
        points = points[self.prior.space.contains(points)]
        return Trial(points, lambda runs: self._test(posterior, final, runs)) if len(points) else None

    def _test(self, posterior: Posterior, final: Array | None, runs: Runs) -> None:
        job, read = self.job, self.lessons.read(runs)
        coordinates = self.lessons.coordinates
        tests = [
            tested(posterior, coordinates, *each, job.rng) for each in zip(runs.points, read, strict=True)
        ]
        differences = np.array([test.difference for test in tests])
        if fresh := list(filter(None, read)):
            self._latest = fresh
            self.lessons.runs += fresh
        if posterior.power == 1:
            self.tests.rounds.append(tests)
            self.check = self._pooled(FEWEST_SHIFTS)
        elif fresh:
            self.check = Check(differences, [test.output_error for test in tests])
        usual = spread(differences[np.isfinite(differences)]) if np.isfinite(differences).any() else np.inf
        self._errors.append((job.evaluator.spent, usual**2))
        if self.power < 1:
            factor = np.clip((TOLERATED / max(self.power * usual, 1e-9)) ** 2, HEATING, COOLING)
            self.power = min(1.0, self.power * float(factor))
        if final is not None and final is self.final:
            self._judge_final()
        error = Check(differences, differences).kl_divergence
        self.rounds.append(
            Round(runs=job.evaluator.spent, error=error, points=self.prior.to_user(runs.points))
        )
        job.progress.update(error=error)

    def _judge_final(self) -> None:
        """A near miss is mostly the bound's own margin, and more tests cost less than new draws."""
        self.finished = self.check.passed and self.check.runs >= FEWEST_SHIFTS
        self._final_rounds += 1
        near = self.check.passed or self.check.distance_upper < NEAR_MISS * DISTANCE_LIMIT
        if not self.finished and not (near and self._final_rounds < FINAL_ROUNDS):
            self.final, self._final_rounds = None, 0

    def fit(self) -> None:
        if self.final is not None:
            return
        self.job.progress.update("fit")
        runs, weights = self.lessons.weighted(self._latest, self.power)
        sloped = np.array([run.jacobian is not None for run in runs])
        if self.has_slopes and sloped.any():
            jacobians = [run.jacobian for run in runs if run.jacobian is not None]
            scales = noise_scales(self.likelihood, runs)
            reduction, relevance = (
                informed(self.prior, jacobians, weights[sloped], scales, self.job.rng),
                None,
            )
        else:
            reduction, relevance = self._modes = self._modes or leading_modes(self.prior, self.job.rng)
        fitted = Posterior.fit(
            self.likelihood, reduction, GradientKriging(_relevance=relevance), runs, weights
        )
        self.posterior = evolve(fitted, power=self.power)

    def sample(self) -> None:
        """A refit can bring a new false optimum, so the final draws are made before their own test."""
        if self.final is not None:
            return
        if self.walkers and self.tests.rounds and self._is_promising():
            self.final = self.draw()
        else:
            self.walkers = self._warmed(WALKERS)

    def draw(self) -> Array:
        """Chains of short rows. Each joins the paths of several walkers, end to end."""
        options = self.job.options
        self.job.progress.update("draw")
        usual = DRAWS // 2 if self.prior.size > _MANY_POINTS else DRAWS
        chains, draws = options.chains or CHAINS, options.draws or usual
        each = -(-FINAL_WALKERS // chains)
        self.walkers = self._warmed(chains * each)
        paths = self.walkers.draws(-(-draws // each), self.walkers.thinning())
        return paths.reshape(chains, -1, paths.shape[2])[:, :draws]

    def _descend(self, wholes: Array) -> list[Run | None]:
        """Runs where each field's settings are typical, so that a whole row is a point's normal scores."""
        points = self.prior.space.from_scores(wholes)
        allowed = self.prior.space.contains(points)
        read = iter(self.lessons.read(self.run(points[allowed], "search")) if allowed.any() else ())
        return [next(read) if each else None for each in allowed]

    def _warmed(self, count: int) -> Walkers:
        """Walkers start at true runs, so that they inherit no false optimum from the last surrogate."""
        assert self.posterior is not None
        best = sorted(self._latest, key=lambda run: -run.fit)[: 1 + 3 * len(self._latest) // 4]
        rows = reduced(self.posterior.reduction, np.array([run.whole for run in best]))
        step = self.walkers.step if self.walkers else 0.5
        rows = rows[self.job.rng.permutation(max(count, len(rows)))[:count] % len(rows)]
        walkers = Walkers(self.posterior, rows, step, self.job.rng, self.job.progress.update)
        walkers.warm_up()
        return walkers

    def _pooled(self, fewest: int) -> Check:
        assert self.walkers is not None
        return self.tests.check(self.walkers.posterior, self.walkers.linearised.root, fewest)

    def _is_promising(self) -> bool:
        """Whether the tests pass, or would with the few more that the final draws get."""
        fewest = FEWEST_SHIFTS - ROUND[True][0]
        return self.check.passed and self.check.runs >= fewest

    def _round_size(self) -> int:
        fewest, share = ROUND[self.has_slopes]
        return whole_batches(max(fewest, int(share * len(self.lessons.runs))), self.job.options.batch)

    def _has_stalled(self) -> bool:
        (patience, most), spent = PATIENCE[self.has_slopes], self.job.evaluator.spent
        earlier = [error for runs, error in self._errors if runs <= spent / 2][-2:]
        if spent < patience or not earlier:
            return False
        return spent >= most or not min(error for _, error in self._errors[-2:]) < PROGRESS * np.mean(earlier)
