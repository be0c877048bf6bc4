"""Find the posterior, refine a surrogate there until it passes its check, and draw from it."""

from attrs import evolve, frozen

from ampc.evaluation.runs import OutOfRuns
from ampc.history import History
from ampc.refinement.variance import VarianceReduction
from ampc.samplers.base import Job, Outcome, Sampler
from ampc.samplers.checking import TIMED_OUT
from ampc.samplers.default import findings
from ampc.samplers.default.atlas import Atlas
from ampc.samplers.default.drawing import draw, prior_outcome
from ampc.samplers.default.exploring import Explorer
from ampc.samplers.default.fidelity import TwoLevelFitter, Unhelpful
from ampc.samplers.default.fitting import Fitter
from ampc.samplers.default.hunting import doubtful, hunt
from ampc.samplers.default.laplace import Peak
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.refining import Refinement
from ampc.samplers.delayed_acceptance import exact_outcome
from ampc.samplers.proposals.base import Proposal
from ampc.surrogates.kriging import Kriging

# Each audit costs a set of chains, and a second seldom finds anything.
AUDITS = 3


@frozen
class DefaultSampler(Sampler):
    def _run(self, job: Job) -> Outcome:
        options = job.options
        ledger = Ledger(job.evaluator, job.problem.likelihood, job.problem.prior.space, options.batch)
        surrogate = (options.surrogate or Kriging())._under(ledger.space)
        fitter = Fitter(ledger, surrogate, options.refinement or VarianceReduction(), job.rng)
        explorer, refinement = Explorer(ledger, job.rng), Refinement(job)
        try:
            outcome, proposal, notes = _train(job, explorer, fitter, refinement)
        except OutOfRuns:
            return _cut_short(job, fitter, refinement)

        atlas = refinement.atlas
        cut, timed_out = findings.bordering_failures(ledger, atlas, outcome.points)
        if options.exact:
            outcome = exact_outcome(job, outcome, atlas.quilt.log_density, proposal)
        elif not refinement.finished:
            outcome = evolve(outcome, faults=(findings.why_stalled(ledger), *outcome.faults))
        doubts = _true({findings.DOUBTFUL: doubtful(explorer), TIMED_OUT: timed_out})
        return evolve(
            outcome,
            history=History(tuple(refinement.rounds)),
            faults=tuple(dict.fromkeys([*outcome.faults, *doubts])),
            cautions=(*filter(None, [ledger.complaint()]), *_true({findings.CUT: cut})),
            notes=(*notes, *findings.mode_notes(atlas)),
        )


def _train(
    job: Job, explorer: Explorer, fitter: Fitter, refinement: Refinement
) -> tuple[Outcome, Proposal, tuple[str, ...]]:
    """Spend the runs. Returns the surrogate's draws, their proposal, and any notes for the summary."""
    ledger, notes = fitter.ledger, tuple[str, ...]()
    explorer.survey(job.options.start)
    if job.low_fidelity is not None:
        cheap = Ledger(job.low_fidelity, ledger.likelihood, ledger.space, ledger.batch)
        two_level = TwoLevelFitter(ledger, fitter.surrogate, fitter.policy, job.rng, cheap)
        try:
            refinement.run(two_level.find_peaks(job.options.start), two_level)
            return *_audited(job, refinement, two_level), notes
        except Unhelpful as reason:
            notes = (f"The low-fidelity model was set aside: {reason}.",)
    explorer.find_first()
    if not refinement.atlas.modes and hunt(explorer):  # with modes, the cheap model has done the hunting
        notes += (findings.RUGGED,)
    refinement.run([*explorer.peaks, *refinement.waiting], fitter)
    return *_audited(job, refinement, fitter), notes


def _audited(job: Job, refinement: Refinement, fitter: Fitter) -> tuple[Outcome, Proposal]:
    """Draws that the tests speak for: if the chains find untested mass, refinement goes on there."""
    for _ in range(AUDITS):
        outcome, proposal = draw(job, refinement.atlas, audited=refinement.finished)
        draws = outcome.points.reshape(-1, outcome.points.shape[2])
        if not (refinement.finished and refinement.atlas.misses(draws)):
            return outcome, proposal
        refinement.atlas = refinement.atlas.widened(draws, job.rng)
        refinement.go_on(fitter)
    return draw(job, refinement.atlas)


def _cut_short(job: Job, fitter: Fitter, refinement: Refinement) -> Outcome:
    """The best answer that the runs so far allow."""
    ledger, atlas = fitter.ledger, refinement.atlas
    if not ledger.usable.any():
        return prior_outcome(job)
    if not atlas.modes:
        atlas = Atlas((fitter.sketch(Peak.at(ledger, int(ledger.costs.argmin())), []),))
    outcome = draw(job, atlas)[0]
    # A check that has not passed speaks for itself.
    faults = (*_true({findings.UNFINISHED: atlas.check.passed}), *outcome.faults)
    return evolve(outcome, history=History(tuple(refinement.rounds)), faults=faults, out_of_runs=True)


def _true(sentences: dict[str, bool]) -> list[str]:
    return [sentence for sentence, holds in sentences.items() if holds]
