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
from ampc.forecasting.stage import predicted, thinned, thinning
from ampc.forecasting.target import TRUSTED_ERROR
from ampc.inference.result import Result
from ampc.models.adapter import adapter_of
from ampc.noise.series import plain_autocorrelation
from ampc.problem import Problem
from ampc.result.forecast import Forecast
from ampc.result.marginals import prior_quantiles
from ampc.result.predictive import BestFit, Predictive
from ampc.samplers.base import Job, Outcome
from ampc.samplers.checking import run_fits


def conclude(job: Job, outcome: Outcome, forecasts: dict[str, Forecast], seed: int) -> Result:
    """Judge an outcome, raise its warnings, and keep of it what needs no model."""
    problem, prior = job.problem, job.problem.prior
    draws = np.concatenate([prior.to_user(outcome.points), outcome.levels], axis=-1)
    r_hats, sizes = r_hat(draws), effective_size(draws)
    verdict = judge(
        problem.names,
        r_hats,
        sizes,
        outcome.check,
        outcome.faults,
        outcome.out_of_runs,
        outcome.history.search,
    )
    predictive = _predictive(job, outcome)

    cautions = list(outcome.cautions)
    if adapter := adapter_of(problem.model):
        cautions += adapter._cautions(prior.with_fixed(draws[..., : prior.size].reshape(-1, prior.size)))

    notes = [*outcome.notes, *job.evaluator.notes()]
    for level in job.low_fidelity:
        notes += level.notes()
    if missing := problem.likelihood.missing:
        notes.append(f"Left out as missing: {missing:,} of the {problem.data.size:,} observations.")
    if verdict.converged:  # A surrogate that knows nothing yet would make every parameter look uninformed.
        notes += flat_directions(outcome.points.reshape(-1, prior.size), prior)
        notes += _untrusted(forecasts)
        cautions += _autocorrelated(problem, predictive)

    result = Result(
        draws=draws,
        names=tuple(problem.names),
        converged=verdict.converged,
        message=verdict.message,
        warnings=tuple(dict.fromkeys(cautions)),
        notes=tuple(dict.fromkeys(notes)),
        check=outcome.check,
        r_hat=r_hats,
        effective_size=sizes,
        log_evidence=float(outcome.log_evidence),
        log_evidence_error=math.hypot(outcome.log_evidence_error, prior.space.log_share_error),
        model_runs=job.evaluator.model_runs,
        low_fidelity_runs=sum(level.model_runs for level in job.low_fidelity),
        runs=job.evaluator.table(),
        history=outcome.history,
        data=problem.data,
        predictive=predictive,
        best_fit=_best_fit(job),
        prior_quantiles=prior_quantiles(prior),
        seed=int(seed),
        version=__version__,
        fixed=dict(prior.fixed),
        forecasts={
            key: evolve(each, trusted=each.trusted and verdict.converged) for key, each in forecasts.items()
        },
        _layout=problem._layout,
    )
    # Three frames up is the user's call of `sample`.
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    for caution in result.warnings:
        warnings.warn(caution, CalibrationWarning, stacklevel=3)
    return result


def _untrusted(forecasts: dict[str, Forecast]) -> list[str]:
    notes = []
    for key, forecast in forecasts.items():
        if forecast.trusted:
            continue
        if np.isnan(forecast.draws).all():
            reason = "too few runs gave a number for it"
        elif np.isinf(forecast.error):
            reason = "the model gives NaN for it at some draws, and the surrogate cannot tell at which"
        elif np.isnan(forecast.error):
            reason = "no run was left to test it"
        else:
            reason = f"its surrogate missed fresh runs by {forecast.error:.2g} of its sd"
            reason += "" if forecast.error > TRUSTED_ERROR else ", in too few tests or too far in rank"
        notes.append(
            f"The forecast {key!r} is not trusted: {reason}. Raise max_runs= if that cut the job short, or "
            "pass exact=True to take it from runs of the model."
        )
    return notes


def _autocorrelated(problem: Problem, predictive: Predictive) -> list[str]:
    """Warnings for the data sets whose residuals plainly follow one another, whatever their noise says."""
    likelihood = problem.likelihood
    residual = likelihood.residuals(predictive.outputs.mean(axis=(0, 1)).ravel())
    if not np.isfinite(residual).all() or (own := likelihood.independent_scores(residual)) is None:
        return []
    scores, sentences = np.full(problem.data.size, np.nan), []
    scores[likelihood.observed] = own
    for key, values in problem._layout.split_rows(scores).items():
        if found := plain_autocorrelation(values):
            axis, correlation = found
            which = f" of {key!r}" if problem._layout.keyed else ""
            sentences.append(
                f"The residuals{which} have a correlation of {correlation:.2f} with their neighbours"
                f"{f' along axis {axis}' if axis else ''}, but the noise takes them for independent, so the "
                "posterior is too narrow. Give GaussianNoise or LogNormalNoise autocorrelation=, such as "
                f"stats.uniform(0, 1){', with that axis first' if axis else ''}, or look for what the "
                "model lacks."
            )
    return sentences


def _predictive(job: Job, outcome: Outcome) -> Predictive:
    data, likelihood = job.problem.data, job.problem.likelihood
    chains, thin = len(outcome.points), thinning(outcome, data.size)
    points, levels = thinned(outcome.points, thin), thinned(outcome.levels, thin)

    def shaped(rows: Array) -> Array:
        return np.where(np.isnan(data), np.nan, rows.reshape(chains, -1, *data.shape))

    outputs = predicted(outcome, points)
    with np.errstate(all="ignore"):
        observations = likelihood.simulate(outputs, levels, job.rng)
        terms = likelihood.pointwise(outputs, levels)
    return Predictive(
        outputs=shaped(outputs),
        observations=None if observations is None else shaped(observations),
        log_likelihood=None if terms is None else shaped(terms),
        thin=thin,
        source="model" if outcome.check is None and _were_run(job, points, outputs) else "surrogate",
    )


def _were_run(job: Job, points: Array, outputs: Array) -> bool:
    """Whether these outputs are the true model's own at these points."""
    runs, observed = job.evaluator.runs, ~np.isnan(job.problem.data).ravel()
    index = {point.tobytes(): row for row, point in enumerate(runs.points)}
    rows = [index.get(point.tobytes(), -1) for point in points]
    return min(rows) >= 0 and np.array_equal(runs.outputs[rows][:, observed], outputs[:, observed])


def _best_fit(job: Job) -> BestFit | None:
    problem, runs = job.problem, job.evaluator.runs
    if runs.failed.all():
        return None
    fits = run_fits(job)
    best = np.argmax(fits)
    if not np.isfinite(fits[best]):
        return None
    return BestFit(
        parameters=problem.prior.to_user(runs.points[best]),
        outputs=runs.outputs[best].reshape(problem.data.shape),
        log_likelihood=float(fits[best]),
    )
