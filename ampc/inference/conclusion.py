"""From a sampler's outcome to the user's result."""

import math
import warnings

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array
from ampc._support.version import __version__
from ampc._support.warning_types import CalibrationWarning, ConvergenceWarning
from ampc.diagnostics.identifiability import flat_directions
from ampc.diagnostics.mixing import effective_size, r_hat
from ampc.diagnostics.verdict import judge
from ampc.forecasting.draws import MOST_PREDICTIONS, Draws, thinned
from ampc.forecasting.portable import samples_of
from ampc.forecasting.stage import Forecasts
from ampc.inference.predictions import Predictions, comparisons
from ampc.inference.remarks import Remarks, is_on_the_fit
from ampc.inference.result import Result
from ampc.models.adapter import adapter_of
from ampc.priors.reduction import split_draws
from ampc.problem import Problem
from ampc.result.fields import Field
from ampc.result.marginals import prior_quantiles
from ampc.result.predictive import BestFit
from ampc.samplers.base import Job, Outcome
from ampc.samplers.checking import run_fits


def conclude(job: Job, outcome: Outcome, forecasts: Forecasts, seed: int) -> Result:
    """Judge an outcome, raise its warnings, and keep of it what needs no model."""
    problem, prior = job.problem, job.problem.prior
    scalars, sources = split_draws(prior, outcome.points, outcome.reduction)
    fields = {name: Field(each) for name, each in sources.items()}
    draws, names = (
        np.concatenate([scalars, outcome.levels], axis=-1),
        prior.scalar_names + problem.likelihood.level_names,
    )
    r_hats, sizes = _mixing(draws, outcome)
    predictions, best = Predictions.kept(job, outcome), _best_fit(job)
    remarks = Remarks(problem, comparisons(job, outcome, predictions, scalars, fields, forecasts))
    faults, cautions = (
        remarks.naming_rows(each, best, outcome.levels) for each in (outcome.faults, outcome.cautions)
    )
    verdict = judge(
        names,
        r_hats,
        sizes,
        outcome.check,
        faults,
        outcome.out_of_runs,
        outcome.history.search,
        basis=outcome.basis,
        approximate=outcome.approximate,
    )
    notes = [*outcome.notes, *(note for each in (job.evaluator, *job.low_fidelity) for note in each.notes())]
    notes += [
        f"In the scenario {name!r}: {note}"
        for name, each in forecasts.scenarios.items()
        for note in each.notes()
    ]
    if missing := problem.likelihood.missing:
        notes.append(f"Left out as missing: {missing:,} of the {problem.data.size:,} observations.")
    more = [*_adapter_cautions(problem, outcome), *forecasts.cautions]
    compared = remarks.comparisons
    # A surrogate that knows nothing yet would make every parameter look uninformed, and every datum odd.
    if verdict.converged:
        notes += _flat_directions(problem, outcome)
        notes += [f"The forecast {key!r} is not trusted: {doubt}" for key, doubt in forecasts.doubts.items()]
        notes += remarks.notes()
        more += _unknown_names(problem, forecasts)
    else:
        compared = {key: evolve(each, reliable=each.reliable & False) for key, each in compared.items()}
    if verdict.converged or (outcome.approximate and not outcome.out_of_runs):
        # What is particular comes first, since it is often the cause of a poor fit.
        poor_fit = any(map(is_on_the_fit, cautions + faults))
        cautions = (*remarks.outliers(poor_fit), *remarks.patterns(predictions.outputs), *cautions)
        more += remarks.validation()

    result = Result(
        draws=draws,
        names=names,
        converged=verdict.converged,
        message=verdict.message,
        warnings=tuple(dict.fromkeys([*cautions, *more])),
        notes=tuple(dict.fromkeys(notes)),
        check=outcome.check,
        r_hat=r_hats,
        effective_size=sizes,
        log_evidence=float(outcome.log_evidence),
        log_evidence_error=math.hypot(outcome.log_evidence_error, prior.space.log_share_error),
        model_runs=sum(each.model_runs for each in (job.evaluator, *forecasts.scenarios.values())),
        low_fidelity_runs=sum(level.model_runs for level in job.low_fidelity),
        runs=job.evaluator.table(),
        history=outcome.history,
        data=problem.data,
        predictive=predictions.predictive(job, outcome),
        best_fit=best,
        prior_quantiles=prior_quantiles(prior.without_points() if fields else prior),
        seed=int(seed),
        version=__version__,
        fixed=dict(prior.fixed),
        forecasts={
            key: evolve(each, trusted=each.trusted and verdict.converged)
            for key, each in forecasts.found.items()
        },
        _layout=problem._layout,
        _annotations=evolve(
            problem._annotations,
            scenarios=forecasts.sources,
            ties={name: (each.leader, each.factor) for name, each in prior.tied.items()},
        ),
        _comparisons=compared,
        _columns=np.array(prior.scalars),
        _fields=fields,
        _samples=samples_of(job, outcome),
        _scenario_runs={name: len(each.table()) for name, each in forecasts.scenarios.items()},
        _approximate=bool(outcome.approximate),
    )
    # Three frames up is the user's call of `sample`.
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    for caution in result.warnings:
        warnings.warn(caution, CalibrationWarning, stacklevel=3)
    return result


def _mixing(draws: Array, outcome: Outcome) -> tuple[Array, Array]:
    """R-hat and the effective size. The members of an ensemble are no chain, and count as independent."""
    if outcome.approximate or not draws.size:
        return np.full(draws.shape[2], np.nan), np.full(draws.shape[2], float(math.prod(draws.shape[:2])))
    return r_hat(draws), effective_size(draws)


def _flat_directions(problem: Problem, outcome: Outcome) -> tuple[str, ...]:
    prior, rows = problem.prior, thinned(outcome.points, 1)
    if not prior.fields:
        return flat_directions(rows, prior)
    columns = prior.scalars if outcome.reduction is None else np.arange(len(prior.scalars))
    return flat_directions(rows[:, columns], prior.without_points()) if len(columns) else ()


def _adapter_cautions(problem: Problem, outcome: Outcome) -> tuple[str, ...]:
    if not (adapter := adapter_of(problem.model)):
        return ()
    prior, draws = problem.prior, Draws(outcome)
    rows = draws.kept(draws.leaving(max(20, MOST_PREDICTIONS // max(prior.size, len(prior.all_names)))))
    return adapter._cautions(prior.with_fixed(prior.to_user(draws.whole(rows))))


def _unknown_names(problem: Problem, forecasts: Forecasts) -> list[str]:
    """Only the runs show which keys the model returns, and how large each is."""
    stated, found, sentences = problem._annotations, forecasts.found, []
    for argument, keys in (("limits", stated.limits), ("candidates", stated.candidates)):
        if unknown := [key for key in keys if key not in found]:
            sentences.append(f"{argument}= has {unknown}, which no run gave. The outputs are {list(found)}.")
    for key, entries in stated.labels.items():
        if key in found and found[key]._size != len(entries) and np.isfinite(found[key].error):
            sentences.append(
                f"{key!r} has {found[key]._size:,} entries, so its {len(entries):,} labels are not used."
            )
    return sentences


def _best_fit(job: Job) -> BestFit | None:
    problem, runs = job.problem, job.evaluator.runs
    if runs.failed.all():
        return None
    fits = run_fits(job)
    best = np.argmax(fits)
    if not np.isfinite(fits[best]):
        return None
    parameters = problem.prior.to_user(runs.points[best])
    return BestFit(
        parameters=parameters,
        outputs=runs.outputs[best].reshape(problem.data.shape),
        log_likelihood=float(fits[best]),
        inputs=problem.prior.with_fixed(parameters),
        extras=dict(runs.extras[best]),
    )
