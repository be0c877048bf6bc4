"""Draws corrected by true runs: the surrogate's draws are the proposals of independence Metropolis chains."""

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array, Indices
from ampc.diagnostics.mixing import FEWEST_EFFECTIVE, R_HAT_LIMIT, effective_size, r_hat
from ampc.evaluation.runs import OutOfRuns
from ampc.samplers.base import Job, Outcome
from ampc.samplers.default.informed.coordinates import from_short
from ampc.samplers.default.informed.posterior import Posterior

# Each chain takes this many proposals between two looks at their mixing.
_BETWEEN_LOOKS = 50


def corrected(job: Job, posterior: Posterior, outcome: Outcome, judged: Indices) -> Outcome:
    """The chains go on until they have mixed in the judged columns, or have used up the surrogate's draws."""
    likelihood, reduction, rng = posterior.likelihood, posterior.reduction, job.rng
    chains, length, width = outcome.points.shape
    proposals = rng.permutation(outcome.points.reshape(-1, width))
    weights, residuals = np.empty(0), np.empty((0, likelihood.size))
    thresholds, out_of_runs = -rng.exponential(size=(length, chains)), False
    states = np.empty((chains, 0), dtype=np.intp)
    while len(weights) < len(proposals):
        rows = proposals[len(weights) :][: chains * max(_BETWEEN_LOOKS, job.options.batch)]
        try:
            true = likelihood.residuals(job.evaluator.run(reduction.whole(rows), "chain").outputs)
        except OutOfRuns:
            out_of_runs = True
            break
        guesses = posterior.log_likelihood(from_short(reduction, rows))
        weights, residuals = np.r_[weights, likelihood.log_density(true) - guesses], np.r_[residuals, true]
        states = _states(weights.reshape(-1, chains), thresholds)
        watched = proposals[:, judged][states]
        mixed = r_hat(watched).max() < R_HAT_LIMIT and effective_size(watched).min() >= FEWEST_EFFECTIVE
        if mixed and job.options.draws is None:
            break
    if not states.size:
        fault = "No run was left for the exact chains, so the draws are the surrogate's."
        return evolve(outcome, faults=(*outcome.faults, fault), out_of_runs=out_of_runs)
    levels = likelihood.draw_levels(residuals[states.ravel()], rng)
    return evolve(
        outcome,
        points=proposals[states],
        levels=levels.reshape(*states.shape, levels.shape[1]),
        check=None,
        out_of_runs=out_of_runs,
    )


def _states(weights: Array, thresholds: Array) -> Indices:
    """Each chain's states as indices of the proposals, from the step at which every chain has a good one."""
    steps, chains = weights.shape
    own, current = np.arange(chains), np.zeros((steps, chains), dtype=int)
    for step in range(1, steps):
        with np.errstate(invalid="ignore"):
            accepted = thresholds[step] < weights[step] - weights[current[step - 1], own]
        current[step] = np.where(accepted, step, current[step - 1])
    return (current * chains + own)[np.isfinite(weights[current, own]).all(axis=1)].T
