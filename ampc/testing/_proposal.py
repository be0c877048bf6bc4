"""The contract of a `Proposal`."""

import numpy as np
from scipy import stats

from ampc._support.arrays import Array
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.testing._contract import SURPRISE, Contract, alike

# The target is a Gaussian cut to [-1, 1], so that it suits any prior, and off centre, so that a pull shows.
_MEAN, _SD = 0.4, 0.35
# Enough to reveal a wrong log ratio on steps down to about a third of the target's sd.
_CHAINS, _STEPS = 10_000, 40


def check_proposal(proposal: Proposal, *, size: int = 2) -> None:
    """Check that Metropolis–Hastings with this proposal leaves a target invariant, before and after `adapt`.

    Chains start at exact draws, and must not drift. The check is statistical, with a fixed seed.

    Args:
        proposal: The proposal.
        size: The number of parameters to try it with.
    """
    contract, rng = Contract(proposal), np.random.default_rng(0)
    contract.require_kind(proposal, Proposal, "the proposal")
    target = stats.truncnorm((-1 - _MEAN) / _SD, (1 - _MEAN) / _SD, _MEAN, _SD)
    draws = target.rvs((_CHAINS, size), random_state=rng)
    before = _check_moves(contract, proposal, draws[:20])
    acceptance = _check_invariance(contract, proposal, draws, rng, "")

    adapted = contract.call(proposal.adapt, draws[:1000], acceptance)
    contract.require_kind(adapted, Proposal, "adapt's result")
    unchanged = alike(before, _check_moves(contract, proposal, draws[:20]))
    contract.require(unchanged, "adapt must return a copy, and leave the proposal unchanged")
    if adapted is not proposal:
        _check_moves(contract, adapted, draws[:20])
        acceptance = _check_invariance(contract, adapted, draws, rng, "after adapt, ")
    contract.require(acceptance > 0, "no chain ever moved")


def _propose(contract: Contract, proposal: Proposal, points: Array, seed: int) -> tuple[Array, Array]:
    result = contract.call(proposal.propose, points, np.random.default_rng(seed))
    contract.require(
        isinstance(result, tuple) and len(result) == 2, "propose must return (candidates, log_ratio)"
    )
    candidates, log_ratio = contract.array(result[0], points.shape, "the candidates"), np.asarray(result[1])
    contract.require(log_ratio.shape == (len(points),), "the log ratio must have one entry for each point")
    contract.require(not np.isnan(log_ratio).any(), "the log ratio must not be NaN")
    return candidates, log_ratio


def _check_moves(contract: Contract, proposal: Proposal, points: Array) -> Array:
    candidates, _ = _propose(contract, proposal, points, 1)
    repeated, _ = _propose(contract, proposal, points, 1)
    contract.require(
        alike(candidates, repeated), "propose must keep no state, and use only the rng it is given"
    )
    # So small a nudge leaves the random numbers that each row gets as they were.
    nudged, _ = _propose(contract, proposal, np.r_[points[:1], points[1:] * (1 - 1e-6)], 1)
    contract.require(alike(candidates[0], nudged[0], 1e-12), "a candidate must not depend on the other rows")
    _propose(contract, proposal, points[:1], 1)
    return candidates


def _log_target(points: Array) -> Array:
    return np.where(
        (abs(points) < 1).all(axis=1), -0.5 * (((points - _MEAN) / _SD) ** 2).sum(axis=1), -np.inf
    )


def _statistics(points: Array) -> Array:
    offsets = points - _MEAN
    return np.c_[offsets, offsets**2, offsets.sum(axis=1), offsets.sum(axis=1) ** 2, _log_target(points)]


def _check_invariance(
    contract: Contract, proposal: Proposal, draws: Array, rng: np.random.Generator, when: str
) -> float:
    """Run chains from exact draws, and return the share of steps that moved them."""
    points, densities, moved = draws.copy(), _log_target(draws), 0.0
    for _ in range(_STEPS):
        candidates, log_ratio = _propose(contract, proposal, points, int(rng.integers(2**63)))
        proposed = _log_target(candidates)
        with np.errstate(invalid="ignore"):
            accept = proposed + log_ratio > densities - rng.standard_exponential(len(points))
        moved += np.mean(accept & (candidates != points).any(axis=1)) / _STEPS
        points[accept], densities[accept] = candidates[accept], proposed[accept]
    changes = _statistics(points) - _statistics(draws)
    drift = (abs(changes.sum(axis=0)) / (np.linalg.norm(changes, axis=0) + 1e-300)).max()
    contract.require(
        drift < SURPRISE,
        f"{when}chains drift from their target by {drift:.0f} standard errors: "
        "the log ratio must be log q(point | candidate) - log q(candidate | point)",
    )
    return moved
