"""The paper's first baseline: MCMC on the true model."""

import math
from collections.abc import Iterator

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array
from ampc._support.limits import refuse_beyond_memory
from ampc._support.validators import whole
from ampc.evaluation.runs import OutOfRuns
from ampc.problem import Problem
from ampc.samplers.base import Job, Options, Outcome, Sampler, whole_batches
from ampc.samplers.checking import TIMED_OUT
from ampc.samplers.mcmc.chains import CHAINS
from ampc.samplers.mcmc.metropolis import metropolis_hastings
from ampc.samplers.mcmc.proposals.walks import AdaptiveMetropolis
from ampc.samplers.paper.finishing import noise_levels, with_what_runs_show

# The paper keeps this many states.
_KEPT = 30_000
# Steps between adaptations, and the most that `max_runs` can cut off unused.
_WINDOW = 25
# Without a start, each chain begins at one of the best of this many prior draws a chain.
_SURVEY = 10
# Chains that still travel would take their own path for the posterior's shape. So for this share of the
# warm-up, adaptation recalls only the last few steps for each parameter. After that it forgets nothing.
_TRAVEL, _RECALLED = 0.7, 10
# About this many of a chain's states show that shape.
_SHOWN = 500


@frozen
class DirectMCMC(Sampler):
    """The paper's Algorithm 1 on the true model, at up to one run a step.

    By default four chains take 20,000 steps of warm-up and 30,000 that are kept between them, as in
    the paper. `draws=` and `chains=` change the second figure.

    Args:
        warm_up: The steps, over all chains, that tune the proposal and are dropped.
    """

    warm_up: int = field(default=20_000, validator=whole(0))

    def _validate(self, problem: Problem, options: Options) -> None:
        for name in ("surrogate", "refinement"):
            if (part := getattr(options, name)) is not None:
                raise ValueError(f"DirectMCMC has no surrogate: leave out {name}={part!r}")
        runs = self.warm_up + math.prod(_shape(options))
        remedy = "lower draws= and warm_up=, or use the default sampler"
        refuse_beyond_memory(f"the {runs:,} runs of DirectMCMC", runs * problem.data.size, remedy)

    def _run(self, job: Job) -> Outcome:
        if job.low_fidelity:
            raise ValueError("DirectMCMC runs only the true model: leave out low_fidelity=")
        chains, draws = _shape(job.options)
        dropped = _WINDOW * math.ceil(self.warm_up / chains / _WINDOW)
        windows, warm_runs, out_of_runs = [], 0, False
        try:
            for window in _walk(job, chains, dropped, draws):
                windows.append(window)
                if len(windows) * _WINDOW == dropped:
                    warm_runs = len(job.evaluator.runs)
        except OutOfRuns:
            out_of_runs = True
        states = np.concatenate(windows or [_best_runs(job, chains)[:, None]], axis=1)
        points = states[:, min(dropped, states.shape[1] // 2) if out_of_runs else dropped :]

        def predict(rows: Array) -> Array:
            """The evaluator knows these points, so nothing is run."""
            return job.evaluator.run(rows, "chain").outputs

        # A chain takes a slow run for an impossible one, which bends the answer once warm-up is over.
        slow = (TIMED_OUT,) if job.evaluator.runs.timed_out[warm_runs:].any() else ()
        outcome = Outcome(
            points=points,
            levels=noise_levels(job, points, predict),
            predict=predict,
            check=None,
            faults=() if out_of_runs else slow,
            out_of_runs=out_of_runs,
        )
        return with_what_runs_show(job, outcome)


def _shape(options: Options) -> tuple[int, int]:
    """The chains, which step side by side and so fill a batch, and the draws of each."""
    chains = options.chains or whole_batches(CHAINS, options.batch)
    return chains, options.draws or math.ceil(_KEPT / chains)


def _walk(job: Job, chains: int, dropped: int, draws: int) -> Iterator[Array]:
    """The chains' states, a window at a time."""
    space, rng = job.problem.prior.space, job.rng

    def log_density(points: Array) -> Array:
        densities = space.log_density(points)
        if (inside := np.isfinite(densities)).any():
            outputs = job.evaluator.run(points[inside], "chain").outputs
            densities[inside] += job.problem.likelihood.log_likelihood(outputs)
        return densities

    points = job.options.start
    if len(points):
        points = points[np.isfinite(log_density(points))]
    while not len(points):  # The evaluator raises if the model keeps failing.
        if not job.evaluator.run(space.draw(_SURVEY * chains, rng), "survey").failed.all():
            points = _best_runs(job, chains)
    points = points[np.arange(chains) % len(points)]
    proposal = job.options.proposal or AdaptiveMetropolis()
    warm = np.empty((chains, dropped, space.size))
    for done in range(0, dropped + draws, _WINDOW):
        trace = metropolis_hastings(log_density, proposal, points, min(_WINDOW, dropped + draws - done), rng)
        points, end = trace.last, done + _WINDOW
        yield trace.points
        if end <= dropped:
            warm[:, done:end] = trace.points
            first = max(end // 2, min(end - _WINDOW - _RECALLED * space.size, int(_TRAVEL * dropped)))
            recent = warm[:, first : end : 1 + (end - first) // _SHOWN]
            proposal = proposal.adapt(recent.reshape(-1, space.size), trace.acceptance)


def _best_runs(job: Job, count: int) -> Array:
    """The points of highest density among the runs that worked, repeated if they are too few."""
    runs, problem = job.evaluator.runs, job.problem
    points, outputs = runs.points[~runs.failed], runs.outputs[~runs.failed]
    order = np.argsort(-problem.prior.space.log_density(points) - problem.likelihood.log_likelihood(outputs))
    return points[order[np.arange(count) % len(order)]]
