"""From a sampler's outcome to the user's result."""

import math
import warnings

import numpy as np

from ampc._support.arrays import Array
from ampc._support.version import __version__
from ampc._support.warning_types import CalibrationWarning, ConvergenceWarning
from ampc.diagnostics.identifiability import flat_directions
from ampc.diagnostics.mixing import effective_size, r_hat
from ampc.diagnostics.verdict import judge
from ampc.models.adapter import adapter_of
from ampc.result.marginals import prior_quantiles
from ampc.result.predictive import BestFit, Predictive
from ampc.result.result import Result
from ampc.samplers.base import Job, Outcome
from ampc.samplers.checking import run_fits

# 16 MB an array, so that a result stays cheap to make, hold and save whatever the number of outputs.
MOST_PREDICTIONS = 2_000_000
# A surrogate's memory grows with the points predicted at once, times its runs or terms.
_PREDICTED_AT_ONCE = 2048


def conclude(job: Job, outcome: Outcome, seed: int) -> Result:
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
    if job.low_fidelity is not None:
        notes += job.low_fidelity.notes()
    if missing := problem.likelihood.missing:
        notes.append(f"Left out as missing: {missing:,} of the {problem.data.size:,} observations.")
    if verdict.converged:  # A surrogate that knows nothing yet would make every parameter look uninformed.
        notes += flat_directions(prior.space.to_scores(outcome.points.reshape(-1, prior.size)), prior.names)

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
        low_fidelity_runs=0 if job.low_fidelity is None else job.low_fidelity.model_runs,
        runs=job.evaluator.table(),
        history=outcome.history,
        data=problem.data,
        predictive=predictive,
        best_fit=_best_fit(job),
        prior_quantiles=prior_quantiles(prior),
        seed=int(seed),
        version=__version__,
    )
    # Three frames up is the user's call of `sample`.
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    for caution in result.warnings:
        warnings.warn(caution, CalibrationWarning, stacklevel=3)
    return result


def _predictive(job: Job, outcome: Outcome) -> Predictive:
    data, likelihood = job.problem.data, job.problem.likelihood
    chains, draws, size = outcome.points.shape
    thin = math.ceil(draws / max(1, MOST_PREDICTIONS // (chains * data.size)))
    points = outcome.points[:, ::thin].reshape(-1, size)
    levels = outcome.levels[:, ::thin].reshape(len(points), -1)

    def shaped(rows: Array) -> Array:
        return np.where(np.isnan(data), np.nan, rows.reshape(chains, -1, *data.shape))

    # The surrogate of a job cut short can predict anything, and the verdict has said so.
    with np.errstate(all="ignore"):
        blocks = np.array_split(points, math.ceil(len(points) / _PREDICTED_AT_ONCE))
        outputs = np.concatenate([outcome.predict(block) for block in blocks])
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
