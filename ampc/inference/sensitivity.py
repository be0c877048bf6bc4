"""The one call from a model and a prior to Sobol indices."""

import os
import warnings
from contextlib import closing
from typing import Any

import numpy as np
from attrs import evolve

from ampc._support import arguments
from ampc._support.arrays import Array, own_arithmetic
from ampc._support.limits import refuse_beyond_memory
from ampc._support.warning_types import CalibrationWarning
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.progress import Progress
from ampc.evaluation.runners.placement import Placement
from ampc.evaluation.runners.threads import OneThread
from ampc.evaluation.runs import Runs
from ampc.evaluation.standalone import without_data
from ampc.evaluation.stored.replay import run_or_replay
from ampc.evaluation.stored.session import Session
from ampc.inference.result import Result
from ampc.models.adapter import bind
from ampc.models.base import ForwardModel
from ampc.priors.prior import Prior
from ampc.problem import Problem
from ampc.store.identity import identity
from ampc.store.store import Store
from ampc.surrogates.base import Surrogate
from ampc.surrogates.chaos.basis import term_count
from ampc.surrogates.chaos.design import induced_design
from ampc.surrogates.chaos.expansion import PolynomialChaos
from ampc.surrogates.chaos.sobol import NOT_OVER_PRIOR, Sensitivity

# With the paper's two runs a term, the leave-one-out error is itself too noisy to rely on.
_RUNS_PER_TERM, _SPARE_RUNS = 3, 10
# An expansion that misses more than this share of the variance may rank the parameters wrongly.
_LARGEST_ERROR = 0.05

_UNCUT = (
    "Sobol indices need independent parameters, so these are for the prior without its constraint. The model "
    "ran only inside the constraint, and outside it the expansion extrapolates."
)


def sensitivity(
    model: Any,
    prior: Any = None,
    *,
    order: int = 3,
    runs: int | None = None,
    rng: Any = None,
    progress: bool = True,
    workers: int | None = None,
    executor: Any = None,
    timeout: float | None = None,
    store: str | os.PathLike[str] | None = None,
) -> Sensitivity:
    """Sobol indices, mean and variance of a model's outputs, from an expansion fitted over the prior.

    Args:
        model: A model as for `Problem`, which is run once more to learn its outputs' shape, or a `Problem`.
        prior: As for `Problem`. Leave it out if `model` is one.
        order: The expansion's total degree.
        runs: The runs to fit it to. The default is three for each term, and ten more.
        rng: A seed or a Generator.
        progress: Whether to show the runs so far.
        workers: As for `sample`.
        executor: As for `sample`.
        timeout: As for `sample`.
        store: As for `sample`. A calibration of the same model may share it, and trains on its runs.

    Warns:
        CalibrationWarning: Runs failed, or the leave-one-out error is over 5% of an output's variance.

    Examples:
        >>> import ampc
        >>> from scipy import stats
        >>> prior = {"a": stats.norm(), "b": stats.norm()}
        >>> found = ampc.sensitivity(lambda a, b: a + 2 * b, prior, order=1, rng=0, progress=False)
        >>> print(found.total.round(2))
        [0.2 0.8]
    """
    problem = model if isinstance(model, Problem) else None
    given, (model, prior) = model, _model_and_prior(model, prior)
    order = arguments.count(order, "order")
    terms = term_count(prior.size, order)
    runs = arguments.optional_count(runs, "runs", terms + 1) or _RUNS_PER_TERM * terms + _SPARE_RUNS
    refuse_beyond_memory(f"runs={runs:,} at order={order}", runs * terms, "lower either")
    seed, shown = arguments.seed_of(rng), Progress(arguments.flag(progress, "progress"), None)
    placement, kept = Placement(workers, executor, timeout), None if store is None else Store(store)

    def run(evaluator: Evaluator, _: object, rng: np.random.Generator) -> tuple[Runs, int]:
        points = prior.space.allowed_of(lambda: induced_design(prior.space, order, runs, rng), runs)
        return evaluator.run(points, "offline"), evaluator.model_runs

    with OneThread() as threads, closing(placement.runner(model, "model", threads)) as runner:
        problem, probes = without_data(given, prior, runner) if problem is None else (problem, 0)
        refuse_beyond_memory(f"runs={runs:,}", runs * problem.data.size, "lower it, or return fewer outputs")
        session = Session(
            problem=problem,
            runner=runner,
            store=kept,
            identity=identity("sensitivity", prior.fingerprint(), order, runs),
            seed=seed,
            seeded=rng is not None,
            max_runs=None,
            timeout=placement.timeout,
            progress=shown,
        )
        design, calls = run_or_replay(session, run)
    found = _analysed(problem, design, order)
    cautions = _cautions(found, design) + ([_UNCUT] if prior.space.constrained else [])
    for caution in cautions:
        warnings.warn(caution, CalibrationWarning, stacklevel=2)
    return evolve(found, model_runs=probes + calls, notes=(*found.notes, *cautions))


@own_arithmetic
def _model_and_prior(model: Any, prior: Any) -> tuple[ForwardModel, Prior]:
    if isinstance(model, Result | Surrogate):
        raise TypeError(f"model is a {type(model).__name__}. {NOT_OVER_PRIOR}")
    if isinstance(model, Problem) != (prior is None):
        raise TypeError("sensitivity takes a model and a prior, or a Problem alone")
    if prior is None:
        return model.model, model.prior
    prior = Prior.of(prior)
    return bind(model, "model", prior, None), prior


@own_arithmetic
def _analysed(problem: Problem, design: Runs, order: int) -> Sensitivity:
    points, outputs = design.points[~design.failed], design.outputs[~design.failed]
    # Where the data are missing, a model may return NaN without failing.
    known = np.isfinite(outputs).all(axis=0)
    found = Sensitivity.of(PolynomialChaos(order, space=problem.prior.space).fit(points, outputs[:, known]))

    def shaped(values: Array) -> Array:
        full = np.full((*values.shape[:-1], known.size), np.nan)
        full[..., known] = values
        return full.reshape((*values.shape[:-1], *problem.data.shape))

    arrays: dict[str, Any] = {
        name: shaped(getattr(found, name)) for name in ("mean", "variance", "first_order", "total", "error")
    }
    gaps = () if known.all() else ("Outputs that the model left as NaN have NaN for every figure.",)
    return evolve(found, names=problem.prior.names, notes=found.notes + gaps, **arrays)


def _cautions(found: Sensitivity, design: Runs) -> list[str]:
    cautions = []
    if failed := np.count_nonzero(design.failed):
        cautions.append(
            f"The model failed at {failed:,} of {len(design):,} points, where the expansion only "
            "extrapolates: narrow the prior to where the model runs."
        )
    if (error := np.nanmax(found.error)) > _LARGEST_ERROR:
        cautions.append(
            f"The leave-one-out error is {error:.0%} of an output's variance, so its indices are rough: "
            "raise order= or runs=."
        )
    return cautions
