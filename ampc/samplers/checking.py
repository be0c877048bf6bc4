"""Testing a finished surrogate on fresh runs."""

from collections.abc import Callable

import numpy as np

from ampc._support.arrays import Array, Mask
from ampc.diagnostics.check import Check
from ampc.evaluation.runs import OutOfRuns
from ampc.noise.likelihood import Likelihood
from ampc.samplers.base import Job, whole_batches
from ampc.samplers.mcmc.metropolis import LogDensity
from ampc.samplers.posterior import blocks

# With no predictive variance to aim them, this many runs miss a bad tenth of the mass one time in 23.
CHECK_RUNS = 30
# A point belongs to the posterior if its density is above that of this share of some 2,000 draws.
TAIL, SAMPLE = 0.01, 2000
# A surrogate whose log density is this much too low at such a point has cut off a tail or a mode.
SHORTFALL = 1.5

TIMED_OUT = "Runs timed out at the edge of the posterior, and slow is not impossible. Raise timeout=."


def check_draws(job: Job, points: Array, predict: Callable[[Array], Array]) -> tuple[Check, bool]:
    """The check at some of these draws, and whether `max_runs` cut it short."""
    count = min(len(points), whole_batches(CHECK_RUNS, job.options.batch))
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


def tail_level(log_density: LogDensity, draws: Array) -> float:
    """The log density at the posterior's edge."""
    return float(np.quantile(log_density(draws[:: 1 + len(draws) // SAMPLE]), TAIL, method="lower"))


def overlooked(job: Job, log_density: LogDensity, draws: Array, offset: float = 0.0) -> Mask:
    """Which of the job's runs lie in the true posterior, where the surrogate gives too little mass.

    Runs at the surrogate's own draws cannot show that. `offset` is its usual error, which does no harm.
    """
    points = job.evaluator.runs.points
    true = job.problem.prior.space.log_density(points) + run_fits(job) + offset
    return (true >= tail_level(log_density, draws)) & (true > log_density(points) + SHORTFALL)


def run_fits(job: Job) -> Array:
    """The true log likelihood of each of the job's runs."""
    rows = blocks(job.evaluator.runs.outputs, job.problem)
    return np.concatenate([job.problem.likelihood.log_likelihood(block) for block in rows])
