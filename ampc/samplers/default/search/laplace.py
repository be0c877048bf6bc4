"""A first guess at a mode's shape and mass, from the slopes at its peak."""

from typing import Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.local_quadratic import LocalQuadratic
from ampc.samplers.default.search.steps import newton_terms
from ampc.samplers.mcmc.mixture import Mixture

# A peak may matter if its log mass is within this, and d/2 more, of another's: the guess is rough.
ROUGHNESS = 6
# The share of the prior's sd that a flat direction keeps.
FLAT = 0.7


@frozen(eq=False)
class Peak:
    """The Laplace approximation at the end of a descent, in normal scores."""

    index: int
    model: LocalQuadratic
    shape: Mixture
    log_mass: float

    @classmethod
    def at(cls, scored: ScoredRuns, index: int) -> Self:
        model, scores = LocalQuadratic.about(scored, index), scored.scores[index]
        values, axes = np.linalg.eigh(newton_terms(scored, model, scores)[1])
        spreads = np.maximum(values, 1) ** -0.5
        return cls(
            index, model, Mixture.single(scores, axes * spreads), np.log(spreads).sum() - scored.costs[index]
        )

    @property
    def scores(self) -> Array:
        return self.shape.centres[0]

    @property
    def is_flat(self) -> bool:
        """Whether the data leave some direction nearly as wide as the prior does."""
        return bool(np.linalg.norm(self.shape.roots[0], axis=0).max() > FLAT)

    def rivals(self, other: Self) -> bool:
        """Whether this peak may hold a share of the mass beside the other."""
        return self.log_mass > other.log_mass - ROUGHNESS - len(self.scores) / 2

    def covers(self, scores: Array) -> bool:
        return bool(self.shape.covers(scores[None])[0])
