"""Moves for tempered particles, which get along thin arms of a posterior."""

from typing import Self

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array
from ampc.priors.space import Space
from ampc.samplers.mcmc.metropolis import proposed
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.proposals.base import Proposal

# Differences of particles are scaled log-uniformly down to this, and this share move one parameter alone.
SHORTEST, ONE_AXIS = 0.02, 0.3
# This share of a mixture's moves are fresh draws, and its shortest step is this.
JUMPS, SHORTEST_STEP = 0.3, 0.1


@frozen(eq=False)
class ArmMoves(Proposal):
    """In normal scores, by turns at random: a mixture's move, a difference of particles, or the user's own.

    The differences are those of ter Braak (2006), taken from the particles as they stood at the last stage.
    """

    space: Space
    own: Proposal | None = None
    particles: Array | None = None
    mixture: Mixture | None = None

    def adapt(self, draws: Array, acceptance: float) -> Self:
        own = self.own and self.own.adapt(self.space.from_scores(draws), acceptance)
        return evolve(self, own=own, particles=draws, mixture=Mixture.fit(draws))

    def propose(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        assert self.particles is not None and self.mixture is not None
        (count, size), turn = points.shape, rng.integers(3 if self.own else 2)
        if turn == 0:
            steps = SHORTEST_STEP ** np.maximum(0, (rng.random(count) - JUMPS) / (1 - JUMPS))
            return self.mixture.move(points, steps, rng)
        if turn == 1:
            first, second = self.particles[rng.integers(len(self.particles), size=(2, count))]
            axes = np.where(
                rng.random((count, 1)) < ONE_AXIS, np.eye(size)[rng.integers(size, size=count)], 1
            )
            return points + (first - second) * axes * SHORTEST ** rng.random((count, 1)), np.zeros(count)
        assert self.own is not None
        candidates, log_ratio = proposed(self.own, self.space.from_scores(points), rng)
        moved = self.space.to_scores(candidates)
        log_ratio = log_ratio - 0.5 * (points**2 - moved**2) @ self.space.bounded
        return moved, np.where(self.space.in_range(candidates), log_ratio, -np.inf)
