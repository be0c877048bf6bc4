"""From a finished surrogate to checked draws, for the paper's samplers."""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array
from ampc.diagnostics.check import Check
from ampc.evaluation.runs import OutOfRuns
from ampc.samplers.base import Job, Outcome
from ampc.samplers.checking import SAMPLE, check_draws, overlooked, run_fits, tail_level
from ampc.samplers.default.missed_mass import MOST_PARAMETERS, missed_mass
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.mcmc.chains import draw_chains
from ampc.samplers.mcmc.delayed_acceptance import exact_outcome
from ampc.samplers.mcmc.metropolis import LogDensity
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.samplers.posterior import blocks, surrogate_posterior
from ampc.surrogates.base import Surrogate

_CUT = (
    "The model failed where the surrogate puts posterior mass, and this sampler cannot keep out of such a "
    "region. Use the default sampler or exact=True, or narrow the prior."
)
_MISSED = (
    "An earlier run fits the data well at a point to which the surrogate gives too little mass, so the draws "
    "miss part of the posterior. Raise the order, pass exact=True, or use the default sampler."
)
_MISSING = (
    "The job's own runs show a part of the posterior that the draws lack, such as another mode. "
    "Use the default sampler, which searches for modes and weighs them."
)
_SUSPECTED = (
    "The job's runs suggest a part of the posterior that the draws lack, and none were left to test it."
)
# So many of a job's runs are enough to show another mode.
MOST_FITTED = 300
_LOOK_ELSEWHERE = "Give a start= near a good fit, or use the default sampler."


def finish(job: Job, surrogate: Surrogate, proposal: Proposal, starts: Array) -> Outcome:
    """Draw afresh from the surrogate's posterior, and check it, or go on to the true one with `exact`."""
    options = job.options
    log_density = surrogate_posterior(job.problem, surrogate, starts)
    chains = draw_chains(log_density, proposal, starts, job.rng, options.chains, options.draws)
    draws = chains.points.reshape(-1, starts.shape[1])
    outcome = Outcome(
        points=chains.points,
        levels=noise_levels(job, chains.points, surrogate.predict),
        predict=surrogate.predict,
        check=Check([], []),
        faults=chains.faults,
    )
    if options.exact:
        outcome = exact_outcome(job, outcome, log_density, proposal)
    else:
        check, out_of_runs = check_draws(job, draws, surrogate.predict)
        faults = outcome.faults + _contradictions(job, log_density, draws, check)
        outcome = evolve(outcome, check=check, out_of_runs=out_of_runs, faults=faults)
    return with_what_runs_show(job, outcome)


def with_what_runs_show(job: Job, outcome: Outcome) -> Outcome:
    """With a fault if the job's own runs show a poor fit, or mass that the draws lack."""
    if outcome.out_of_runs:
        return outcome
    faults = outcome.faults + _misfit(job)
    if not faults and (outcome.check is None or outcome.check.passed):
        try:
            faults = _missing_mode(job, outcome.points.reshape(-1, outcome.points.shape[2]))
        except OutOfRuns:
            return evolve(outcome, faults=(_SUSPECTED,), out_of_runs=True)
    return evolve(outcome, faults=faults)


def _missing_mode(job: Job, draws: Array) -> tuple[str, ...]:
    """Runs are made only where a surrogate of the job's own runs shows mass outside the draws."""
    space, runs = job.problem.prior.space, job.evaluator.runs
    if space.size > MOST_PARAMETERS:
        return ()
    # The first runs lie all over the prior, and the later ones crowd together.
    rows = np.unique(np.geomspace(1, len(runs), MOST_FITTED).round().astype(int) - 1)
    rows = np.union1d(rows, np.arange(min(len(runs), MOST_FITTED // 2)))
    scored = ScoredRuns(job.evaluator, job.problem.likelihood, space, job.options.batch, rows)
    draws = job.rng.permutation(draws)[:SAMPLE]
    if not scored.usable.any() or not missed_mass(scored, [(draws, draws)], job.rng)[0]:
        return ()
    return (_MISSING,)


def noise_levels(job: Job, points: Array, predict: Callable[[Array], Array]) -> Array:
    """A draw of the unknown noise levels for each point of some chains."""
    likelihood = job.problem.likelihood
    if not likelihood.level_names:
        return np.empty((*points.shape[:2], 0))
    rows = blocks(points.reshape(-1, points.shape[2]), job.problem)
    levels = [likelihood.draw_levels(likelihood.residuals(predict(block)), job.rng) for block in rows]
    return np.concatenate(levels).reshape(*points.shape[:2], -1)


def _misfit(job: Job) -> tuple[str, ...]:
    """A fault if even the best run fits badly, since the chains may then sit in a false mode."""
    likelihood, outputs = job.problem.likelihood, job.evaluator.runs.outputs
    fits = run_fits(job)
    if not np.isfinite(fits).any():
        return (f"The data are impossible under every run of the model. {_LOOK_ELSEWHERE}",)
    sentence = likelihood.misfit(likelihood.residuals(outputs[[fits.argmax()]])[0])
    return () if sentence is None else (f"{sentence} {_LOOK_ELSEWHERE}",)


def _contradictions(job: Job, log_density: LogDensity, draws: Array, check: Check) -> tuple[str, ...]:
    """Faults that the job's earlier runs show, and that a few runs at the surrogate's own draws can miss."""
    runs, faults = job.evaluator.runs, []
    if runs.failed.any() and log_density(runs.points[runs.failed]).max() >= tail_level(log_density, draws):
        faults.append(_CUT)
    if check.passed and overlooked(job, log_density, draws, np.median(check.differences)).any():
        faults.append(_MISSED)
    return tuple(faults)
