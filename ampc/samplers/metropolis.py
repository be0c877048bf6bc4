"""The paper's Algorithm 1, for many chains side by side."""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from ampc._arrays import Array
from ampc.samplers.proposals.base import Proposal

LogDensity = Callable[[Array], Array]


@frozen(eq=False)
class Trace:
    """The kept states, shaped (chain, draw, parameter), and the share of moves accepted."""

    points: Array
    acceptance: float

    @property
    def last(self) -> Array:
        return self.points[:, -1]


def metropolis_hastings(
    log_density: LogDensity,
    proposal: Proposal,
    starts: Array,
    draws: int,
    rng: np.random.Generator,
    thin: int = 1,
) -> Trace:
    """Run a chain from each row of `starts`, and keep every `thin`-th state until there are `draws`."""
    points = np.array(starts, dtype=float)
    densities = np.array(log_density(points))
    kept = np.empty((len(points), draws, points.shape[1]))
    accepted = 0
    for draw in range(draws):
        for _ in range(thin):
            candidates, log_ratio = proposal.propose(points, rng)
            proposed = log_density(candidates)
            accept = proposed + log_ratio > densities - rng.standard_exponential(len(points))
            points[accept], densities[accept] = candidates[accept], proposed[accept]
            accepted += int(np.count_nonzero(accept))
        kept[:, draw] = points
    return Trace(kept, accepted / (len(points) * draws * thin))
