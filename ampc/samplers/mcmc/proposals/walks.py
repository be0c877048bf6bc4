"""Symmetric proposals: a step is added to the state."""

from typing import Self

import numpy as np
from attrs import evolve, field, frozen

from ampc._support.arrays import Array
from ampc.samplers.mcmc.proposals.moves import BulkProposal, Moves

# The share of differences taken whole, which carries a chain from one mode to another.
_JUMPS = 0.1
# The others are scaled by a factor in this range, since a curved ridge has no one best step.
_SIZES = (0.2, 1.2)
# A Gaussian step of this relative size is added, so that chains can leave the archive's span.
_JITTER = 0.2


@frozen(eq=False)
class RandomWalk(BulkProposal):
    """The paper's Gaussian proposal. Warm-up tunes a step for each coordinate, and no correlation.

    Args:
        step: The standard deviation before warm-up, in standard coordinates.
    """

    def _root(self, rows: Array) -> Array:
        return np.diag(np.linalg.norm(rows, axis=0))


@frozen(eq=False)
class AdaptiveMetropolis(BulkProposal):
    """A Gaussian random walk whose covariance warm-up learns from the draws (Haario and others, 2001).

    Args:
        step: The standard deviation before warm-up, in standard coordinates.
    """


@frozen(eq=False)
class DifferentialEvolution(BulkProposal):
    """Steps along the difference of two past draws (ter Braak and Vrugt, 2008).

    The draws come from an archive that is frozen when warm-up ends, so the chains stay independent.

    Args:
        step: The standard deviation of the Gaussian steps taken until there is an archive.
    """

    _archive: Array | None = field(default=None, kw_only=True, repr=False, alias="_archive")

    def adapt(self, draws: Array, acceptance: float) -> Self:
        # Differences of chains that have not moved are zero, and say nothing.
        archive = np.unique(draws, axis=0)
        return evolve(super().adapt(draws, acceptance), _archive=archive if len(archive) > 2 else None)

    def _moves(self, count: int, size: int, rng: np.random.Generator) -> Moves:
        gaussian = super()._moves(count, size, rng)
        if self._archive is None:
            return gaussian
        first, second = self._archive[rng.integers(len(self._archive), size=(2, count))]
        sizes = np.where(rng.random(count) < _JUMPS, 1.0, self.step * rng.uniform(*_SIZES, count))
        return Moves(sizes[:, None] * (first - second) + _JITTER * gaussian.steps)
