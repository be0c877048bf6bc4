"""The paper's Algorithm 1, for many chains side by side."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.samplers.mcmc.proposals.moves import BulkProposal, Moves

LogDensity = Callable[[Array], Array]

# Steps are taken in blocks of about this many numbers, which stay in the processor's cache.
_BLOCK_NUMBERS = 2**16


class CompiledDensity(ABC):
    """A log density that can take a block of steps in compiled code, with the answers of the NumPy loop."""

    @abstractmethod
    def __call__(self, points: Array) -> Array: ...

    @abstractmethod
    def walk(self, moves: Moves, margins: Array, densities: Array, path: Array) -> int:
        """As `_advance`, with the random numbers already drawn."""


@frozen(eq=False)
class Trace:
    """The kept states, shaped (chain, draw, parameter), and the share of moves accepted."""

    points: Array
    acceptance: float

    @property
    def last(self) -> Array:
        return self.points[:, -1]

    @property
    def rows(self) -> Array:
        return self.points.reshape(-1, self.points.shape[2])


def metropolis_hastings(
    log_density: LogDensity,
    proposal: Proposal,
    starts: Array,
    draws: int,
    rng: np.random.Generator,
    thin: int = 1,
) -> Trace:
    """Run a chain from each row of `starts`, and keep every `thin`-th state until there are `draws`."""
    points = np.array(starts, dtype=float, order="C")
    densities = np.array(log_density(points), dtype=float)
    kept = np.empty((len(points), draws, points.shape[1]))
    accepted, block = 0, max(1, _BLOCK_NUMBERS // points.size)
    for done in range(0, draws * thin, block):
        path = np.empty((1 + min(block, draws * thin - done), *points.shape))
        path[0] = points
        accepted += _advance(log_density, proposal, densities, path, rng)
        points, due = path[-1], path[thin - done % thin :: thin]
        kept[:, done // thin : done // thin + len(due)] = due.swapaxes(0, 1)
    return Trace(kept, accepted / (len(points) * draws * thin))


def _advance(
    log_density: LogDensity, proposal: Proposal, densities: Array, path: Array, rng: np.random.Generator
) -> int:
    """Fill `path` from its first row on, keep `densities` up to date, and count the moves accepted."""
    steps, (chains, size) = len(path) - 1, path.shape[1:]
    # A move is accepted with probability α if its log α is above minus an exponential draw.
    margins = rng.standard_exponential((steps, chains))
    moves = None
    if isinstance(proposal, BulkProposal) and type(proposal).propose is BulkProposal.propose:
        moves = proposal._moves(steps * chains, size, rng)
        if isinstance(log_density, CompiledDensity):
            return log_density.walk(moves, margins, densities, path)
    accepted = 0
    for step, margin in enumerate(margins):
        points = path[step]
        candidates, log_ratio = (
            moves.apply(points, step * chains) if moves else proposed(proposal, points, rng)
        )
        offered = log_density(candidates)
        accept = offered + log_ratio > densities - margin
        path[step + 1] = np.where(accept[:, None], candidates, points)
        np.copyto(densities, offered, where=accept)
        accepted += int(np.count_nonzero(accept))
    return accepted


def proposed(proposal: Proposal, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A proposal's candidates and log ratios, checked. It may change its argument."""
    candidates, log_ratio = map(np.asarray, proposal.propose(points.copy(), rng))
    if candidates.shape != points.shape or log_ratio.shape not in ((), (len(points),)):
        raise ValueError(
            f"{type(proposal).__name__}.propose must return candidates shaped {points.shape} and log ratios "
            f"shaped ({len(points)},), but returned shapes {candidates.shape} and {log_ratio.shape}"
        )
    return candidates, log_ratio
