"""The default sampler's proposal."""

from typing import Self

import numpy as np
from attrs import evolve, frozen

from ampc._arrays import Array
from ampc.samplers.mixture import Mixture
from ampc.samplers.proposals.base import Proposal
from ampc.space import Space

# The share of moves that are fresh draws from the whole mixture, which cross ridges and gaps at once.
JUMPS = 0.4
# The others take steps from whole down to `shortest`, which adapts toward this share accepted.
ACCEPTANCE = 0.3


@frozen(eq=False)
class MixtureProposal(Proposal):
    """Moves that leave a mixture in normal scores invariant, so only the target's difference from it rejects.

    A move is either a fresh draw, or a Crank–Nicolson step within a component that holds the point.
    """

    space: Space
    mixture: Mixture
    shortest: float = 0.3

    def propose(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        scores = self.space.to_scores(points)
        steps = self.shortest ** np.maximum(0, (rng.random(len(points)) - JUMPS) / (1 - JUMPS))
        moved, log_ratio = self.mixture.move(scores, steps, rng)
        return self.space.from_scores(moved), log_ratio + 0.5 * (scores**2 - moved**2) @ self.space.bounded

    def adapt(self, draws: Array, acceptance: float) -> Self:
        shortest = float(np.clip(self.shortest * np.exp(5 * (acceptance - ACCEPTANCE)), 1e-3, 0.5))
        scores = self.space.to_scores(draws)
        return evolve(self, mixture=self.mixture.grown(scores).refitted(scores), shortest=shortest)


@frozen(eq=False)
class WithJumps(Proposal):
    """A user's proposal, which takes turns at random with one that can cross between modes."""

    proposal: Proposal
    jumps: MixtureProposal

    def propose(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        return (self.jumps if rng.random() < JUMPS else self.proposal).propose(points, rng)

    def adapt(self, draws: Array, acceptance: float) -> Self:
        return evolve(self, proposal=self.proposal.adapt(draws, acceptance))
