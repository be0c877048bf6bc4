"""Find the posterior, refine a surrogate there until it passes its check, and draw from it."""

from attrs import evolve, frozen

from ampc.diagnostics.history import History
from ampc.evaluation.runs import OutOfRuns
from ampc.refinement.variance import VarianceReduction
from ampc.samplers.base import Job, Outcome, Sampler
from ampc.samplers.checking import TIMED_OUT
from ampc.samplers.default import messages
from ampc.samplers.default.drawing import draw, prior_outcome
from ampc.samplers.default.low_fidelity import TwoLevelFitter, Unhelpful
from ampc.samplers.default.refine.fitting import Fitter
from ampc.samplers.default.refine.modes import Modes
from ampc.samplers.default.refine.refinement import Refinement
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.explorer import Explorer
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.search.multistart import doubtful, multistart
from ampc.samplers.mcmc.delayed_acceptance import exact_outcome
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.surrogates.kriging.kriging import Kriging

# Each audit costs a set of chains, and a second seldom finds anything.
AUDITS = 3


@frozen
class DefaultSampler(Sampler):
    def _run(self, job: Job) -> Outcome:
        options = job.options
        scored = ScoredRuns(job.evaluator, job.problem.likelihood, job.problem.prior.space, options.batch)
        surrogate = (options.surrogate or Kriging())._under(scored.space)
        fitter = Fitter(scored, surrogate, options.refinement or VarianceReduction(), job.rng)
        explorer, refinement = Explorer(scored, job.rng), Refinement(job)
        try:
            outcome, proposal, notes = _train(job, explorer, fitter, refinement)
        except OutOfRuns:
            return _cut_short(job, fitter, refinement)

        modes = refinement.modes
        cut, timed_out = messages.bordering_failures(scored, modes, outcome.points)
        if options.exact:
            outcome = exact_outcome(job, outcome, modes.posterior.log_density, proposal)
        elif not refinement.finished:
            outcome = evolve(outcome, faults=(messages.why_stalled(scored), *outcome.faults))
        doubts = _true({messages.DOUBTFUL: doubtful(explorer), TIMED_OUT: timed_out})
        return evolve(
            outcome,
            history=History(tuple(refinement.rounds)),
            faults=tuple(dict.fromkeys([*outcome.faults, *doubts])),
            cautions=(*filter(None, [scored.complaint()]), *_true({messages.CUT: cut})),
            notes=(*notes, *messages.mode_notes(modes)),
        )


def _train(
    job: Job, explorer: Explorer, fitter: Fitter, refinement: Refinement
) -> tuple[Outcome, Proposal, tuple[str, ...]]:
    """Spend the runs. Returns the surrogate's draws, their proposal, and any notes for the summary."""
    scored, notes = fitter.scored, tuple[str, ...]()
    explorer.survey(job.options.start)
    if job.low_fidelity is not None:
        cheap = ScoredRuns(job.low_fidelity, scored.likelihood, scored.space, scored.batch)
        two_level = TwoLevelFitter(scored, fitter.surrogate, fitter.policy, job.rng, cheap)
        try:
            refinement.run(two_level.find_peaks(job.options.start), two_level)
            return *_audited(job, refinement, two_level), notes
        except Unhelpful as reason:
            notes = (f"The low-fidelity model was set aside: {reason}.",)
    explorer.find_first()
    if not refinement.modes.each and multistart(explorer):  # or the cheap model has searched
        notes += (messages.RUGGED,)
    refinement.run([*explorer.peaks, *refinement.waiting], fitter)
    return *_audited(job, refinement, fitter), notes


def _audited(job: Job, refinement: Refinement, fitter: Fitter) -> tuple[Outcome, Proposal]:
    """Draws that the tests speak for: if the chains find untested mass, refinement goes on there."""
    for _ in range(AUDITS):
        outcome, proposal = draw(job, refinement.modes, audited=refinement.finished)
        draws = outcome.points.reshape(-1, outcome.points.shape[2])
        if not (refinement.finished and refinement.modes.misses(draws)):
            return outcome, proposal
        refinement.modes = refinement.modes.widened(draws, job.rng)
        refinement.go_on(fitter)
    return draw(job, refinement.modes)


def _cut_short(job: Job, fitter: Fitter, refinement: Refinement) -> Outcome:
    """The best answer that the runs so far allow."""
    scored, modes = fitter.scored, refinement.modes
    if not scored.usable.any():
        return prior_outcome(job)
    if not modes.each:
        modes = Modes((fitter.sketch(Peak.at(scored, int(scored.costs.argmin())), []),))
    outcome = draw(job, modes)[0]
    # A check that has not passed speaks for itself.
    faults = (*_true({messages.UNFINISHED: modes.check.passed}), *outcome.faults)
    return evolve(outcome, history=History(tuple(refinement.rounds)), faults=faults, out_of_runs=True)


def _true(sentences: dict[str, bool]) -> list[str]:
    return [sentence for sentence, holds in sentences.items() if holds]
