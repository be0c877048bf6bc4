"""Testing a finished surrogate on fresh runs."""

import math
from collections.abc import Callable

import numpy as np

from ampc._arrays import Array
from ampc.diagnostics.check import Check
from ampc.evaluation.runs import OutOfRuns
from ampc.likelihood.base import Likelihood
from ampc.samplers.base import Job

# With no predictive variance to aim them, this many runs miss a bad tenth of the mass one time in 23.
CHECK_RUNS = 30


def check_draws(job: Job, points: Array, predict: Callable[[Array], Array]) -> tuple[Check, bool]:
    """The check at some of these draws, and whether `max_runs` cut it short."""
    batch = job.options.batch
    count = min(len(points), batch * math.ceil(CHECK_RUNS / batch))
    chosen = points[job.rng.choice(len(points), count, replace=False)]
    try:
        outputs = job.evaluator.run(chosen, "check").outputs
    except OutOfRuns:
        return Check([], []), True
    return compare(job.problem.likelihood, predict(chosen), outputs), False


def compare(likelihood: Likelihood, predicted: Array, outputs: Array) -> Check:
    """The errors of predicted outputs. A failed run, whose outputs are NaN, has an infinite one."""
    true = likelihood.log_likelihood(outputs)
    with np.errstate(invalid="ignore"):
        differences = np.where(np.isfinite(true), likelihood.log_likelihood(predicted) - true, np.inf)
    errors = np.fmax.reduce(abs(predicted - outputs), axis=1)
    return Check(differences, np.where(np.isnan(errors), np.inf, errors))
