"""Spending the runs: search and refinement in turn, and annealing where refinement is not enough."""

import numpy as np

from ampc._support.arrays import Array
from ampc.diagnostics.check import KL_LIMIT
from ampc.diagnostics.history import History, Round, Search
from ampc.refinement.variance import VarianceReduction
from ampc.samplers.base import Job, Outcome
from ampc.samplers.default import messages
from ampc.samplers.default.annealing.annealing import MOST_PARAMETERS, Annealing
from ampc.samplers.default.drawing import draw
from ampc.samplers.default.local_posterior import CombinedPosterior, nearest
from ampc.samplers.default.low_fidelity import Unhelpful, ladder_of
from ampc.samplers.default.refine.fitting import Fitter
from ampc.samplers.default.refine.refinement import Refinement
from ampc.samplers.default.roughness import is_too_noisy
from ampc.samplers.default.scored_runs import FORBIDDEN, ScoredRuns
from ampc.samplers.default.search.multistart import Multistart
from ampc.samplers.loop import train
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.surrogates.kriging.kriging import Kriging
from ampc.surrogates.ridges import Ridges

# Chains that find untested mass are run again after more refinement, up to so many times.
MOST_REDRAWS = 3
# Before exact chains a better surrogate pays for itself, as fewer of their runs are rejected.
EXACT_LIMIT = KL_LIMIT / 3
# A surrogate holds a job back if its misses are this many times those of the default.
LAGGING = 1.5
# Under this key a store tells later jobs on the problem to go straight to annealing.
ANNEALED = "annealed"


class Training:
    """Its parts stay whole when `max_runs` cuts it short."""

    def __init__(self, job: Job) -> None:
        options, prior = job.options, job.problem.prior
        self.job, self._notes, self._rounds = job, list[str](), list[Round]()
        self.scored = ScoredRuns(job.evaluator, job.problem.likelihood, prior.space, options.batch)
        self.search = Multistart(self.scored, prior, options.search, job.rng)
        self.fitter = Fitter(
            self.scored,
            (options.surrogate or Kriging()).for_prior(prior.space),
            options.refinement or VarianceReduction(),
            job.rng,
            workers=self.search,
            challenger=Ridges() if prior.size > MOST_PARAMETERS else None,
        )
        self.refinement = self._refinement(self.fitter)
        self.annealing: Annealing | None = None

    def run(self) -> tuple[Outcome, Proposal]:
        """The surrogate's draws, and a proposal that suits them."""
        job, scored = self.job, self.scored
        self.search.begin(job.options.start)
        if answer := self._with_cheap_models():
            return answer
        self._search_and_refine()
        if self.refinement.finished:
            outcome, proposal = self._tested_draws()
            # Chains that cannot mix show arms too, unless the proposal is the user's own.
            if self.refinement.finished and (job.options.proposal or not outcome.faults):
                return outcome, proposal
        # Annealing asks more of a surrogate, so it cannot help one that is too simple even for a mode.
        may_help = self.refinement.modes.check.passed or not self.surrogate_lag
        if may_help and not is_too_noisy(scored) and scored.space.size <= MOST_PARAMETERS:
            job.evaluator.remember(ANNEALED, True)
            self.annealing = Annealing(job, self.fitter, self.refinement.modes, self._record)
            train(self.annealing, lambda points: scored.run(points, "refine"), self.search.overlap)
        return self.draw()

    def draw(self) -> tuple[Outcome, Proposal]:
        return self.annealing.draw() if self.annealing else draw(self.job, self.refinement.modes)

    @property
    def finished(self) -> bool:
        return (self.annealing or self.refinement).finished

    @property
    def posterior(self) -> CombinedPosterior:
        return (self.annealing or self.refinement.modes).posterior

    @property
    def surrogate_lag(self) -> float:
        """How many times the default surrogate's misses those of the user's own are, or 0 if not many."""
        modes, local = self.refinement.modes, self.annealing.posterior.pieces[0] if self.annealing else None
        mode = modes.each[int(modes.shares.argmax())]
        if self.job.options.surrogate is None or self.fitter.replaced or len(mode.tests) < 2:
            return 0.0
        own, default = (
            (local or mode.local).miss_when_held_back(each, mode.heated)
            for each in (self.fitter.surrogate, Kriging(space=self.scored.space))
        )
        return own / (default + 1e-12) * (own > LAGGING * default)

    @property
    def notes(self) -> list[str]:
        replaced = self.fitter.replaced and self.job.options.surrogate is not None
        return self._notes + [messages.REPLACED] * replaced

    def history(self, draws: Array) -> History:
        search, modes = self.search, self.refinement.modes
        frames, parts = modes.rivals(), modes.parts(self.posterior)
        shares = np.bincount(parts[nearest(frames, draws)], minlength=len(frames)) / len(draws)
        order = [part for part in np.argsort(-shares) if shares[part]]
        ends = [each.peak for each in search.descents]
        homes = [parts[nearest(frames, search.scored.points[[end.index]])[0]] for end in ends]
        record = Search(
            depth=self.job.options.search,
            settled=search.settled and search.idle,
            costs=tuple(float(search.scored.costs[end.index]) for end in ends),
            modes=tuple(
                order.index(home) if end.rivals(search.best) and home in order else -1
                for end, home in zip(ends, homes, strict=True)
            ),
            masses=tuple(shares[order].tolist()),
        )
        return History(tuple(self._rounds), search=record)

    def _search_and_refine(self) -> None:
        search, refinement = self.search, self.refinement
        search.go_on(overlap=True)
        refinement.has_arms = bool(self.job.evaluator.recalled(ANNEALED))
        while peaks := [peak for peak in search.peaks if peak not in refinement.peaks]:
            refinement.run(peaks)
            # Until they pass, the modes are pieces of one posterior, as far as anyone knows.
            parts = refinement.modes.separated() if refinement.finished else [refinement.modes]
            centres = [part.each[0].local.best_run(self.scored) for part in parts]
            search.review([part.reaches for part in parts], centres)

    def _with_cheap_models(self) -> tuple[Outcome, Proposal] | None:
        """The answer from a ladder of cheap models, without any that prove unhelpful."""
        job, own_search, cheap = self.job, self.search, dict(enumerate(self.job.low_fidelity))
        while cheap:
            fitter = ladder_of(self.fitter, list(cheap.values()))
            self.search = Multistart(fitter.coarsest, job.problem.prior, job.options.search, job.rng)
            self.refinement = self._refinement(fitter)
            try:
                self.refinement.run(fitter.find_peaks(self.search, job.options.start))
                if self.refinement.finished and (answer := self._tested_draws()) and self.refinement.finished:
                    return answer
                raise Unhelpful(fitter.coarser.scored, "the posterior's shape takes runs of the model itself")
            except Unhelpful as error:
                place = next(place for place, each in cheap.items() if each is error.cheap.evaluator)
                self._notes.append(messages.set_aside(place, len(job.low_fidelity), error.reason))
                del cheap[place]
        self.search, self.refinement = own_search, self._refinement(self.fitter)
        return None

    def _tested_draws(self) -> tuple[Outcome, Proposal]:
        """Draws that the tests speak for: if the chains find untested mass, refinement goes on there."""
        refinement = self.refinement
        for _ in range(MOST_REDRAWS):
            outcome, proposal = draw(self.job, refinement.modes, audited=refinement.finished)
            draws = outcome.points.reshape(-1, outcome.points.shape[2])
            if not (refinement.finished and refinement.modes.misses(draws)):
                return outcome, proposal
            refinement.widen(draws[refinement.modes.uncovered(draws)])
            refinement.run()
        return draw(self.job, refinement.modes)

    def _refinement(self, fitter: Fitter) -> Refinement:
        return Refinement(fitter, EXACT_LIMIT if self.job.options.exact else KL_LIMIT, self._record)

    def _record(self, known: int, error: float) -> None:
        """Keep a round that began with `known` runs, and show it as progress."""
        job, scored = self.job, self.scored
        job.progress.update(error=error)
        points = job.problem.prior.to_user(scored.points[known:][scored.phases[known:] != FORBIDDEN])
        self._rounds.append(Round(runs=job.evaluator.spent, error=error, points=points))
