"""Run the model where that teaches the surrogate most about the posterior."""

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.refinement.base import RefinementPolicy, RefinementState

# The choice costs the square of this, and gains little from more.
CANDIDATES = 500


@frozen
class VarianceReduction(RefinementPolicy):
    """Picks draws one by one, each to most reduce the surrogate's variance summed over the draws."""

    def select(self, state: RefinementState, rng: np.random.Generator) -> Array:
        candidates = rng.permutation(state.draws)[: max(CANDIDATES, 2 * state.count)]
        candidates = np.unique(candidates, axis=0)
        covariance = state.surrogate.covariance(candidates, state.run_points)
        floor = 1e-9 * abs(covariance).max() + np.finfo(float).tiny
        chosen: list[int] = []
        for _ in range(min(state.count, len(candidates))):
            spreads = np.sqrt(np.maximum(covariance.diagonal(), 0) + floor)
            # What a run would explain at each candidate. Rounding can put that above all there is to explain.
            explained = (covariance / spreads[:, None]).clip(-spreads, spreads)
            gains = np.einsum("ij,ij->i", explained, explained)
            gains[chosen] = -1
            best = int(gains.argmax())
            covariance = covariance - np.outer(explained[best], explained[best])
            chosen.append(best)
        return candidates[chosen]
