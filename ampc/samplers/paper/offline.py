"""The paper's offline stage: a surrogate fitted over the whole prior."""

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc._support.limits import MOST_PARAMETERS, refuse_beyond_memory
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.runs import OutOfRuns, Runs
from ampc.problem import Problem
from ampc.samplers.base import Job
from ampc.surrogates.base import Surrogate
from ampc.surrogates.chaos.design import RUNS_PER_TERM, design_size, prior_design
from ampc.surrogates.chaos.expansion import PolynomialChaos
from ampc.surrogates.multi_fidelity import MultiFidelity


@frozen(eq=False)
class Offline:
    surrogate: Surrogate
    points: Array  # of the runs that it was fitted to
    notes: tuple[str, ...]


def check_size(problem: Problem, order: int, surrogate: Surrogate | None = None) -> None:
    if (size := problem.prior.size) > MOST_PARAMETERS:
        raise ValueError(
            f"prior has {size:,} parameters, and an expansion takes at most {MOST_PARAMETERS}: use the "
            "default sampler for a field, or sampler=ampc.EnsembleSmoother()"
        )
    order = _design_order(order, surrogate)
    runs = design_size(problem.prior.size, order)
    what = f"the {runs:,} runs of order={order}"
    refuse_beyond_memory(what, runs * problem.data.size, "use a lower order, or the default sampler")


def fit_offline(job: Job, order: int) -> Offline:
    """The user's surrogate, or an expansion, fitted to the low-fidelity model if there is one."""
    space = job.problem.prior.space
    surrogate = (job.options.surrogate or PolynomialChaos(order)).for_prior(space)
    order = _design_order(order, surrogate)
    design = _design(job, order)
    notes: tuple[str, ...] = ()
    if job.low_fidelity:
        points, outputs = successes(job.low_fidelity[-1].run(design, "offline"))
        if len(points) * RUNS_PER_TERM >= len(design):
            return Offline(surrogate.fit(points, outputs), points, notes)
        notes = ("The low-fidelity model failed in most of its runs, so the model itself was run offline.",)
    points, outputs = successes(_run(job.evaluator, design))
    while not len(points):  # The evaluator raises if the model keeps failing.
        points, outputs = successes(_run(job.evaluator, _design(job, order)))
    return Offline(surrogate.fit(points, outputs), points, notes)


def successes(runs: Runs) -> tuple[Array, Array]:
    """The runs that worked, with 0 for any output that is not finite where the data are missing."""
    return runs.points[~runs.failed], np.nan_to_num(runs.outputs[~runs.failed], posinf=0, neginf=0)


def _design(job: Job, order: int) -> Array:
    space = job.problem.prior.space
    points = prior_design(space, order, job.rng)
    if (outside := ~space.allows(points)).any():
        points[outside] = space.draw(int(outside.sum()), job.rng)
    return points


def _run(evaluator: Evaluator, design: Array) -> Runs:
    try:
        return evaluator.run(design, "offline")
    except OutOfRuns:  # The next request raises it again.
        return evaluator.runs


def _design_order(order: int, surrogate: object) -> int:
    if isinstance(surrogate, MultiFidelity):
        return _design_order(order, surrogate.low_fidelity)
    return max(order, surrogate.order) if isinstance(surrogate, PolynomialChaos) else order
