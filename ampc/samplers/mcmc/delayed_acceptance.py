"""Draws from the true posterior, whatever the surrogate's error (Christen and Fox, 2005)."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array
from ampc.diagnostics.mixing import FEWEST_EFFECTIVE, R_HAT_LIMIT, effective_size, r_hat
from ampc.evaluation.runs import OutOfRuns
from ampc.priors.space import Space
from ampc.samplers.base import Job, Outcome, whole_batches
from ampc.samplers.checking import TIMED_OUT, overlooked
from ampc.samplers.mcmc.chains import CHAINS, WALKERS, warm_up
from ampc.samplers.mcmc.metropolis import LogDensity, metropolis_hastings
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.samplers.mcmc.proposals.mixture import MixtureProposal
from ampc.samplers.mcmc.stored_chains import State, StoredChains

# The share of moves that ignore the surrogate, so that chains can go where it gives no mass.
DIRECT = 0.03
# Their share once a run has shown such a place. Runs at SCOUTS such moves look for one beforehand.
DIRECT_IF_BLIND, SCOUTS = 0.5, 20
# Only a place where the surrogate is this much worse than a check would allow counts: chains cross the rest.
BLIND = 1.5
# Those moves follow the surrogate's posterior widened by each of these factors, or the prior.
WIDENINGS = (1.5, 4.0)
# Subchains last this many autocorrelation times, so that a candidate forgets where it began.
SUBCHAIN_TIMES = 2
# Chains start at the surrogate's draws, so only a short beginning is dropped.
BURN_IN = 0.03
# Chains are judged each time they have grown by this factor, and given up after this many runs.
LOOK_AGAIN, MOST_RUNS = 1.05, 20_000


def exact_outcome(job: Job, approximate: Outcome, log_density: LogDensity, proposal: Proposal) -> Outcome:
    """The surrogate's outcome, with its draws replaced by those of delayed acceptance on `log_density`."""
    options = job.options
    chains = options.chains or whole_batches(CHAINS, options.batch)
    starts = approximate.points.reshape(-1, approximate.points.shape[2])
    stored, out_of_runs = StoredChains(job.evaluator), False
    try:
        stored.restore()
        if not stored.finished:
            _extend(stored, job, log_density, proposal, starts, chains)
            stored.finish()
    except OutOfRuns:
        out_of_runs = True
    if not stored.states:
        fault = "No run was left for the exact chains, so the draws are the surrogate's."
        return evolve(approximate, faults=(*approximate.faults, fault), out_of_runs=True)

    kept = _kept(stored.states)
    known = {x.tobytes(): y for state in kept for x, y in zip(state.points, state.outputs, strict=True)}
    points = np.stack([state.points for state in kept], axis=1)
    return evolve(
        approximate,
        points=points,
        levels=np.stack([state.levels for state in kept], axis=1),
        predict=lambda rows: np.array([known[row.tobytes()] for row in rows]),
        check=None,
        faults=(TIMED_OUT,) if any(state.timed_out for state in kept) else (),
        out_of_runs=out_of_runs,
    )


def _extend(
    stored: StoredChains, job: Job, log_density: LogDensity, proposal: Proposal, starts: Array, chains: int
) -> None:
    """Add states until the chains are long enough. They start anew if the surrogate turns out to be blind."""
    space, draws = job.problem.prior.space, job.options.draws
    explorer = _explorer(space, starts)
    if not stored.states:
        scouts = space.from_scores(explorer.mixture.draw(whole_batches(SCOUTS, job.options.batch), job.rng))
        job.evaluator.run(scouts[space.allows(scouts)], "check")
        stored.blind = bool(overlooked(job, log_density, starts, -BLIND).any())
    while True:
        share, states = DIRECT_IF_BLIND if stored.blind else DIRECT, stored.states
        last, next_look = states[-1].points if states else None, FEWEST_EFFECTIVE / chains
        for state in _walk(job, log_density, proposal, explorer, share, starts, chains, last):
            stored.append(state)
            if draws and len(_kept(states)) >= draws:
                return
            if not draws and len(states) >= next_look:
                if not stored.blind and overlooked(job, log_density, starts, -BLIND).any():
                    break
                if _mixed(job, _kept(states)) or len(states) * chains > MOST_RUNS:
                    return
                next_look = LOOK_AGAIN * len(states)
        stored.start_again_blind()


def _walk(
    job: Job,
    log_density: LogDensity,
    proposal: Proposal,
    explorer: Proposal,
    share: float,
    starts: Array,
    chains: int,
    last: Array | None,
) -> Iterator[State]:
    """The chains' states, step by step, from `last` if they go on. Nothing adapts once the first is out."""
    space, likelihood, rng = job.problem.prior.space, job.problem.likelihood, job.rng
    warm = warm_up(log_density, proposal, starts, max(WALKERS, chains), rng)

    def true_density(points: Array, outputs: Array) -> Array:
        return space.log_density(points) + likelihood.log_likelihood(outputs)

    points = warm.walkers[:chains] if last is None else last
    outputs = job.evaluator.run(points, "chain").outputs
    while True:
        candidates = metropolis_hastings(
            log_density, warm.proposal, points, 1, rng, SUBCHAIN_TIMES * warm.steps_apart
        ).last
        direct = rng.random(chains) < share
        with np.errstate(invalid="ignore"):
            log_ratio = log_density(points) - log_density(candidates)
            if direct.any():
                candidates[direct], log_ratio[direct] = explorer.propose(points[direct], rng)
            candidates = np.where(space.allows(candidates)[:, None], candidates, points)
            moved = (candidates != points).any(axis=1)
            runs = job.evaluator.run(candidates[moved], "chain")
            proposed = outputs.copy()
            proposed[moved] = runs.outputs
            gain = true_density(candidates, proposed) - true_density(points, outputs) + log_ratio
        accept = (gain > -rng.standard_exponential(chains))[:, None]
        points, outputs = np.where(accept, candidates, points), np.where(accept, proposed, outputs)
        levels = likelihood.draw_levels(likelihood.residuals(outputs), rng)
        yield State(points, outputs, levels, bool((runs.timed_out & ~direct[moved]).any()))


def _explorer(space: Space, draws: Array) -> MixtureProposal:
    fitted = Mixture.fit(space.to_scores(draws))
    prior = Mixture.single(np.zeros(space.size), np.eye(space.size))
    parts = [*(evolve(fitted, roots=factor * fitted.roots) for factor in WIDENINGS), prior]
    return MixtureProposal(space, Mixture.joined(parts, np.ones(len(parts))))


def _kept(states: list[State]) -> list[State]:
    return states[int(BURN_IN * len(states)) :]


def _mixed(job: Job, states: list[State]) -> bool:
    parameters = job.problem.prior.to_user(np.stack([state.points for state in states], axis=1))
    draws = np.concatenate([parameters, np.stack([state.levels for state in states], axis=1)], axis=2)
    return bool(r_hat(draws).max() < R_HAT_LIMIT and effective_size(draws).min() >= FEWEST_EFFECTIVE)
