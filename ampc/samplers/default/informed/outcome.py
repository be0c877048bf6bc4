"""From the stage to draws."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array, Indices
from ampc._support.limits import MOST_PARAMETERS
from ampc.diagnostics.history import History, Search
from ampc.diagnostics.mixing import FEWEST_EFFECTIVE, R_HAT_LIMIT, effective_size, r_hat
from ampc.evaluation.runs import OutOfRuns
from ampc.priors.reduction import Reduction
from ampc.problem import Problem
from ampc.samplers.base import Job, Options, Outcome
from ampc.samplers.default.drawing import prior_outcome
from ampc.samplers.default.informed import messages
from ampc.samplers.default.informed.coordinates import from_short
from ampc.samplers.default.informed.descents import cost
from ampc.samplers.default.informed.evidence import log_evidence
from ampc.samplers.default.informed.exact import corrected
from ampc.samplers.default.informed.stage import InformedStage
from ampc.samplers.loop import train

# Up to this many parameters, the search for modes and a surrogate at each are affordable.
FEW = 30
# The chains' mixing is judged along this many of each field's informed directions.
_JUDGED = 40
_ROWS_AT_ONCE = 256


def is_informed(problem: Problem, options: Options) -> bool:
    """Whether this stage takes the job. The others cannot follow a length, which moves in steps."""
    prior = problem.prior
    if options.surrogate or options.proposal or options.refinement:
        if prior.size > MOST_PARAMETERS:
            raise ValueError(
                f"surrogate=, proposal= and refinement= take up to {MOST_PARAMETERS} parameters, and with "
                f"its fields this prior has {prior.size:,}: leave them out"
            )
        return False
    if any(block.map.unknown[2:].any() for block in prior.fields.values()):
        return True
    return prior.size > FEW and (bool(prior.fields) or problem._jacobian is not None)


def informed_outcome(job: Job) -> Outcome:
    stage, out_of_runs = InformedStage(job), False
    try:
        stage.begin()
        train(stage, stage.run)
    except OutOfRuns:
        out_of_runs = True
        stage.salvage()
    if stage.posterior is None:
        return prior_outcome(job)
    chains = stage.draw() if stage.final is None else stage.final
    outcome = _of_surrogate(stage, chains, out_of_runs)
    reduction = stage.posterior.reduction
    if job.options.exact:
        judged = np.r_[: len(stage.prior.scalars), *(_judged(own) for own in reduction.columns.values())]
        outcome = corrected(job, stage.posterior, outcome, judged)
    exact = outcome.check is None
    faults = [
        *messages.rivals(stage),
        *([] if exact else messages.unconfirmed(stage, out_of_runs)),
        *outcome.faults,
    ]
    return evolve(
        outcome,
        points=outcome.points if reduction.subspaces else outcome.points[..., :-1],
        reduction=reduction if reduction.subspaces else None,
        faults=(*faults, *_unmixed(reduction, outcome.points)),
        basis=f"{messages.shown(outcome.check)}. {messages.searched(stage)}",
    )


def _of_surrogate(stage: InformedStage, chains: Array, out_of_runs: bool) -> Outcome:
    assert stage.walkers is not None
    posterior, likelihood, rng = stage.walkers.posterior, stage.likelihood, stage.job.rng
    rows = from_short(posterior.reduction, chains.reshape(-1, chains.shape[2]))
    levels = np.empty((len(rows), 0))
    if likelihood.level_names:
        blocks = np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE)
        levels = np.concatenate(
            [posterior.density.draw_levels(posterior.residuals(each), rng) for each in blocks]
        )
    evidence, error = log_evidence(stage.walkers, rows, rng) if posterior.power == 1 else (np.nan, np.nan)
    # The surrogate shifts the log evidence by its mean error, which is at most its root mean square.
    square_error = np.mean(stage.check.differences**2) if stage.check.runs else np.inf
    best = max(stage.lessons.runs, key=lambda run: run.fit)
    return Outcome(
        points=chains,
        levels=levels.reshape(*chains.shape[:2], levels.shape[1]),
        predict=lambda short: likelihood.outputs(posterior.residuals(from_short(posterior.reduction, short))),
        check=stage.check,
        history=History(tuple(stage.rounds), search=_search(stage)),
        cautions=() if out_of_runs else tuple(filter(None, [likelihood.misfit(best.residual)])),
        notes=messages.notes(stage),
        out_of_runs=out_of_runs,
        log_evidence=evidence,
        log_evidence_error=float(np.sqrt(error**2 + square_error)),
    )


def _search(stage: InformedStage) -> Search | None:
    if not (descents := stage.descents).each:
        return None
    return Search(
        depth=stage.job.options.search,
        settled=descents.settled,
        costs=tuple(cost(each.run) for each in descents.each),
        modes=tuple(0 if descents.best.reaches(each) else -1 for each in descents.each),
        masses=(1.0,),
    )


def _judged(columns: slice) -> Indices:
    return np.arange(columns.start, columns.stop)[:_JUDGED]


def _unmixed(reduction: Reduction, chains: Array) -> Iterator[str]:
    """The verdict itself judges only the scalars."""
    for name, columns in reduction.columns.items():
        own = chains[..., _judged(columns)]
        worst, fewest = r_hat(own).max(), effective_size(own).min()
        if worst >= R_HAT_LIMIT or fewest < FEWEST_EFFECTIVE:
            yield (
                f"The chains of the field {name!r} have not mixed: R-hat is {worst:.3f}, and must be under "
                f"{R_HAT_LIMIT}, and the effective size is {fewest:.0f}, and must be at least "
                f"{FEWEST_EFFECTIVE}. Raise draws."
            )
