"""The default sampler's proposal."""

from functools import cached_property
from typing import Self

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array
from ampc.priors.space import Space
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.samplers.mcmc.proposals.slide import Slide

# The share of moves that are fresh draws from the whole mixture, which cross ridges and gaps at once.
JUMPS = 0.4
# The others take steps from whole down to `shortest`, which adapts toward this share accepted.
ACCEPTANCE = 0.3
# With particles, this share of the steps slide along their ridge, whose ends a mixture fits poorly.
SLIDES = 0.25
# With more parameters than this, fresh draws and slides are seldom accepted, so they are tried ever less.
FEW = 25


@frozen(eq=False)
class MixtureProposal(Proposal):
    """Moves that leave a mixture in normal scores invariant, so only the target's difference from it rejects.

    A move is either a fresh draw, or a Crank–Nicolson step within a component that holds the point.

    A few walkers would shrink the mixture onto wherever they happen to be. So given `particles`, in normal
    scores, it adapts only to those and to the draws that it does not reach.
    """

    space: Space
    mixture: Mixture
    particles: Array | None = None
    shortest: float = 0.3

    def propose(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        scores = self.space.to_scores(points)
        rarity = min(1, FEW / points.shape[1]) ** 2
        if self._slide and rng.random() < rarity * SLIDES:
            moved, log_ratio = self._slide.propose(scores, rng)
        else:
            jumps = rarity * JUMPS
            steps = self.shortest ** np.maximum(0, (rng.random(len(points)) - jumps) / (1 - jumps))
            moved, log_ratio = self.mixture.move(scores, steps, rng)
        return self.space.from_scores(moved), log_ratio + 0.5 * (scores**2 - moved**2) @ self.space.bounded

    @cached_property
    def _slide(self) -> Slide | None:
        return None if self.particles is None else Slide.fit(self.particles)

    def adapt(self, draws: Array, acceptance: float) -> Self:
        shortest = float(np.clip(self.shortest * np.exp(5 * (acceptance - ACCEPTANCE)), 1e-3, 0.5))
        scores = self.space.to_scores(draws)
        if self.particles is not None:
            scores = np.r_[self.particles, scores[~self.mixture.covers(scores)]]
        kept = None if self.particles is None else scores
        return evolve(self, mixture=self.mixture.refitted(scores), particles=kept, shortest=shortest)


@frozen(eq=False)
class WithJumps(Proposal):
    """A user's proposal, which takes turns at random with one that can cross between modes."""

    proposal: Proposal
    jumps: MixtureProposal

    def propose(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        return (self.jumps if rng.random() < JUMPS else self.proposal).propose(points, rng)

    def adapt(self, draws: Array, acceptance: float) -> Self:
        return evolve(self, proposal=self.proposal.adapt(draws, acceptance))
