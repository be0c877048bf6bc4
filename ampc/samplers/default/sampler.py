"""Find the posterior, refine a surrogate there until it passes its check, and draw from it."""

from attrs import evolve, frozen

from ampc._support.limits import MOST_PARAMETERS
from ampc.diagnostics.check import Check
from ampc.evaluation.runs import OutOfRuns
from ampc.problem import Problem
from ampc.samplers.base import Job, Options, Outcome, Sampler
from ampc.samplers.checking import TIMED_OUT
from ampc.samplers.default import messages
from ampc.samplers.default.drawing import prior_outcome
from ampc.samplers.default.informed.outcome import informed_outcome, is_informed
from ampc.samplers.default.refine.modes import Modes
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.training import Training
from ampc.samplers.mcmc.delayed_acceptance import exact_outcome


@frozen
class DefaultSampler(Sampler):
    def _validate(self, problem: Problem, options: Options) -> None:
        if (count := len(problem.prior.scalars)) > MOST_PARAMETERS:
            raise ValueError(
                f"prior has {count:,} parameters, and the limit is {MOST_PARAMETERS}: fix those that matter "
                "least, describe them by a RandomField, or pass sampler=ampc.EnsembleSmoother()"
            )
        is_informed(problem, options)

    def _run(self, job: Job) -> Outcome:
        if is_informed(job.problem, job.options):
            return informed_outcome(job)
        training = Training(job)
        try:
            outcome, proposal = training.run()
        except OutOfRuns:
            return _cut_short(job, training)

        scored, posterior = training.scored, training.posterior
        draws = outcome.points.reshape(-1, scored.space.size)
        history = training.history(draws)
        cut, timed_out = messages.bordering_failures(scored, posterior, draws)
        faults = [*messages.search_faults(training.search), *_true({TIMED_OUT: timed_out})]
        if job.options.exact:
            outcome = exact_outcome(job, outcome, posterior.log_density, proposal)
        elif not training.finished:
            check = outcome.check or Check([], [])
            faults.append(messages.why_stalled(scored, check, draws, training.surrogate_lag))
        return evolve(
            outcome,
            history=history,
            faults=tuple(dict.fromkeys([*faults, *outcome.faults])),
            cautions=(*filter(None, [scored.complaint()]), *_true({messages.CUT: cut})),
            notes=(*training.notes, *messages.notes(scored, history)),
        )


def _cut_short(job: Job, training: Training) -> Outcome:
    """The best answer that the runs so far allow."""
    scored, refinement = training.scored, training.refinement
    if not scored.usable.any():
        return prior_outcome(job)
    if not refinement.modes.each:
        refinement.modes = Modes((training.fitter.sketch(Peak.at(scored, int(scored.costs.argmin())), []),))
    outcome = training.draw()[0]
    history = training.history(outcome.points.reshape(-1, scored.space.size))
    assert history.search is not None
    # A check that has not passed speaks for itself.
    searched, passed = history.search.settled, bool(outcome.check and outcome.check.passed)
    lag = 0.0 if passed else training.surrogate_lag
    faults = _true(
        {
            messages.UNSEARCHED: not searched,
            messages.UNFINISHED: searched and passed,
            messages.lagging(lag): lag > 0,
        }
    )
    notes = (*training.notes, *messages.notes(scored, history))
    return evolve(outcome, history=history, faults=(*faults, *outcome.faults), notes=notes, out_of_runs=True)


def _true(sentences: dict[str, bool]) -> list[str]:
    return [sentence for sentence, holds in sentences.items() if holds]
