"""Well-mixed draws from a density that is cheap to evaluate."""

import math
from collections.abc import Callable

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.samplers.mcmc.metropolis import LogDensity, metropolis_hastings
from ampc.samplers.mcmc.proposals.base import Proposal

CHAINS = 4
DRAWS = 2000
# Enough walkers side by side to hide NumPy's overhead, and to tell their spread from their own wandering.
# With few parameters a step is nearly all overhead, so they are as many as make NUMBERS coordinates.
WALKERS, MOST_WALKERS, NUMBERS = 64, 256, 2000
# Warm-up windows start short, so that a step size can fall fast, and end where waiting stops being cheap.
FIRST_WINDOW, GROWTH, LAST_WINDOW = 12, 1.4, 4000
# Walkers have mixed when one window holds this many autocorrelation times.
TIMES_IN_WINDOW = 8
# The states kept from a window, which is all that a proposal or the mixing estimate needs.
KEPT = 60
# Draws are made again, further apart, if their autocorrelation time is longer than this.
NEARLY_INDEPENDENT, ATTEMPTS = 3.0, 3
# The largest sampling error grows with the number of parameters, so past this many draws are twice as far
# apart.
MANY = 64
# A walker counts as no more sds out than this: however far, it moves a distribution function no more.
FURTHEST = 2.5
# Chains that did not mix are no answer, so little more is spent on them.
UNMIXED_THINNING = 20

UNMIXED = (
    "The chains on the surrogate did not mix. Try another proposal=, or reparametrise the model so that "
    "the posterior is less curved."
)


@frozen(eq=False)
class Chains:
    points: Array  # (chain, draw, parameter)
    faults: tuple[str, ...]


@frozen(eq=False)
class WarmUp:
    proposal: Proposal
    walkers: Array
    steps_apart: int  # between nearly independent states
    mixed: bool


def draw_chains(
    log_density: LogDensity,
    proposal: Proposal,
    starts: Array,
    rng: np.random.Generator,
    chains: int | None = None,
    draws: int | None = None,
    in_vain: Callable[[Array], bool] = lambda _: False,
) -> Chains:
    """Nearly independent draws. Each chain joins the paths of several walkers, end to end.

    `in_vain` says of some rows of draws that the caller will start again, so that no better ones are made.
    """
    chains, draws = chains or CHAINS, draws or DRAWS
    per_chain = math.ceil(np.clip(NUMBERS // starts.shape[1], WALKERS, MOST_WALKERS) / chains)
    warm = warm_up(log_density, proposal, starts, chains * per_chain, rng)
    length = math.ceil(draws / per_chain)
    proposal, walkers = warm.proposal, warm.walkers
    thin = warm.steps_apart * (2 if warm.mixed and starts.shape[1] > MANY else 1)
    # The long run can show what warm-up did not, such as a tail that walkers are slow to leave.
    for _ in range(ATTEMPTS):
        trace = metropolis_hastings(log_density, proposal, walkers, length, rng, thin)
        time = correlation_time(trace.points) if length >= 2 * TIMES_IN_WINDOW else 1.0
        if time < NEARLY_INDEPENDENT or not warm.mixed or thin * TIMES_IN_WINDOW > LAST_WINDOW:
            break
        if in_vain(trace.rows):
            break
        proposal, walkers, thin = proposal.adapt(trace.rows, trace.acceptance), trace.last, 2 * thin
    mixed = warm.mixed and time < max(NEARLY_INDEPENDENT, length / TIMES_IN_WINDOW)
    return Chains(trace.points.reshape(chains, -1, starts.shape[1])[:, :draws], () if mixed else (UNMIXED,))


def warm_up(
    log_density: LogDensity, proposal: Proposal, starts: Array, count: int, rng: np.random.Generator
) -> WarmUp:
    """Adapt the proposal over ever longer windows, until `count` walkers forget where they began."""
    walkers = starts[rng.choice(len(starts), count, replace=len(starts) < count)]
    window = float(FIRST_WINDOW)
    while window < LAST_WINDOW:
        thin = math.ceil(window / KEPT)
        trace = metropolis_hastings(log_density, proposal, walkers, int(window / thin), rng, thin)
        walkers, time = trace.last, thin * correlation_time(trace.points)
        if time * TIMES_IN_WINDOW < window:
            return WarmUp(proposal, walkers, math.ceil(time), True)
        proposal = proposal.adapt(trace.rows, trace.acceptance)
        window *= GROWTH
    return WarmUp(proposal, walkers, UNMIXED_THINNING, False)


def correlation_time(paths: Array) -> float:
    """The slowest column's autocorrelation time, from how much the walkers' own means still differ."""
    deviations = paths - paths.mean(axis=(0, 1))
    limits = FURTHEST * deviations.std(axis=(0, 1))
    deviations = deviations.clip(-limits, limits)
    columns = np.concatenate([deviations, abs(deviations)], axis=2)
    spread = columns.var(axis=(0, 1))
    if not spread.all():
        return np.inf
    return float(paths.shape[1] * (columns.mean(axis=1).var(axis=0, ddof=1) / spread).max())
