"""Spending the runs: search and refinement in turn, until neither has more to do."""

import numpy as np

from ampc._support.arrays import Array
from ampc.diagnostics.history import History, Search
from ampc.refinement.variance import VarianceReduction
from ampc.samplers.base import Job, Outcome
from ampc.samplers.default.annealing.annealing import MOST_PARAMETERS, Annealing
from ampc.samplers.default.drawing import draw
from ampc.samplers.default.low_fidelity import TwoLevelFitter, Unhelpful
from ampc.samplers.default.refine.audit import Audit
from ampc.samplers.default.refine.fitting import Fitter
from ampc.samplers.default.refine.local_posterior import CombinedPosterior, best_run, nearest
from ampc.samplers.default.refine.refinement import FEW, Refinement
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.multistart import Multistart
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.surrogates.kriging.kriging import Kriging
from ampc.surrogates.ridges import Ridges

# Each audit costs a set of chains, and a second seldom finds anything.
AUDITS = 3
# Under this key a store tells later jobs on the problem to go straight to annealing.
ANNEALED = "annealed"


class Training:
    """Its parts stay whole when `max_runs` cuts it short."""

    def __init__(self, job: Job) -> None:
        options, prior = job.options, job.problem.prior
        self.job, self.notes = job, list[str]()
        self.scored = ScoredRuns(job.evaluator, job.problem.likelihood, prior.space, options.batch)
        surrogate = (options.surrogate or Kriging()).for_prior(prior.space)
        self.search = Multistart(self.scored, prior, options.search, job.rng)
        policy = options.refinement or VarianceReduction()
        ridges = Ridges() if prior.size > MOST_PARAMETERS and not options.surrogate else None
        self.fitter = Fitter(self.scored, surrogate, policy, job.rng, workers=self.search, challenger=ridges)
        self.refinement = Refinement(job)
        self.annealing: Annealing | None = None

    def run(self) -> tuple[Outcome, Proposal]:
        """The surrogate's draws, and a proposal that suits them."""
        scored, search, refinement = self.scored, self.search, self.refinement
        search.begin(self.job.options.start)
        if self.job.low_fidelity:
            try:
                return self._on_two_levels()
            except Unhelpful as reason:
                self.notes.append(f"The low-fidelity model was set aside: {reason}.")
                self.search = search
        search.go_on(overlap=True)
        refinement.incomplete = bool(self.job.evaluator.recalled(ANNEALED))
        audit = None
        if scored.space.size <= FEW and not self.job.options.surrogate:
            audit = Audit(lambda: self._annealing().beyond_modes(), scored.batch)
        while peaks := [peak for peak in search.peaks if peak not in refinement.peaks]:
            refinement.run(peaks, self.fitter, audit)
            modes = refinement.modes.each
            regions = [mode.reaches for mode in modes]
            if not refinement.finished:  # the modes are then pieces of one posterior, as far as anyone knows
                regions, modes = [refinement.modes.reaches], modes[:1]
            search.review(regions, [best_run(scored, mode.local.frame) for mode in modes])
        if refinement.finished:
            outcome, proposal = self._audited(self.fitter)
            # Chains that cannot mix show arms too, unless the proposal is the user's own.
            if refinement.finished and (self.job.options.proposal or not outcome.faults):
                return outcome, proposal
        if refinement.noisy or scored.space.size > MOST_PARAMETERS:
            return self.draw()
        self.job.evaluator.remember(ANNEALED, True)
        self.annealing = self._annealing()
        return self.annealing.run()

    def draw(self) -> tuple[Outcome, Proposal]:
        return self.annealing.draw() if self.annealing else draw(self.job, self.refinement.modes)

    @property
    def finished(self) -> bool:
        return (self.annealing or self.refinement).finished

    @property
    def posterior(self) -> CombinedPosterior:
        return (self.annealing or self.refinement.modes).posterior

    def history(self, draws: Array) -> History:
        search, frames = self.search, self.refinement.modes.rivals()
        shares = np.bincount(nearest(frames, draws), minlength=len(frames)) / len(draws)
        order = [index for index in np.argsort(-shares) if shares[index]]
        frames, ends = [frames[index] for index in order], [each.peak for each in search.descents]
        labels = [
            int(nearest(frames, search.scored.points[[end.index]])[0]) if end.rivals(search.best) else -1
            for end in ends
        ]
        record = Search(
            depth=self.job.options.search,
            settled=search.settled and search.idle,
            costs=tuple(float(search.scored.costs[end.index]) for end in ends),
            modes=tuple(labels),
            masses=tuple(shares[order].tolist()),
        )
        return History(tuple(self.refinement.rounds), search=record)

    def _annealing(self) -> Annealing:
        return Annealing(self.job, self.fitter, self.refinement.modes, self.refinement.rounds)

    def _on_two_levels(self) -> tuple[Outcome, Proposal]:
        job, fitter, scored = self.job, self.fitter, self.scored
        cheap = ScoredRuns(job.low_fidelity[-1], scored.likelihood, scored.space, scored.batch)
        two_level = TwoLevelFitter(scored, fitter.surrogate, fitter.policy, job.rng, cheap)
        self.search = Multistart(cheap, job.problem.prior, job.options.search, job.rng)
        self.refinement.run(two_level.find_peaks(self.search, job.options.start), two_level)
        return self._audited(two_level)

    def _audited(self, fitter: Fitter) -> tuple[Outcome, Proposal]:
        """Draws that the tests speak for: if the chains find untested mass, refinement goes on there."""
        job, refinement = self.job, self.refinement
        for _ in range(AUDITS):
            outcome, proposal = draw(job, refinement.modes, audited=refinement.finished)
            draws = outcome.points.reshape(-1, outcome.points.shape[2])
            if not (refinement.finished and refinement.modes.misses(draws)):
                return outcome, proposal
            refinement.modes = refinement.modes.widened(draws[refinement.modes.uncovered(draws)], job.rng)
            refinement.go_on(fitter)
        return draw(job, refinement.modes)
