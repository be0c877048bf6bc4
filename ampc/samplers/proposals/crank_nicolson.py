"""The preconditioned Crank–Nicolson proposal."""

from typing import ClassVar, Self

import numpy as np
from attrs import evolve, field, frozen
from scipy import linalg

from ampc._arrays import Array
from ampc._settings import positive
from ampc.samplers.proposals.moves import BulkProposal, Moves, Pull

# This share of the moves is shortened at random: long ones are refused in a tail heavier than the Gaussian's.
_SHORT_MOVES = 0.3


@frozen(eq=False)
class CrankNicolson(BulkProposal):
    """pCN (Cotter and others, 2013): moves that leave a Gaussian invariant, however many parameters it has.

    That Gaussian is the standard normal until warm-up fits it to the draws. The nearer the posterior
    is to it, the nearer the draws are to independent. In heavier tails a random walk mixes better.

    Args:
        step: β in x' = √(1 - β²)·x + β·ξ, before warm-up.
    """

    step: float = field(default=0.1, validator=positive(most=1))
    _centre: Array | None = field(default=None, kw_only=True, repr=False, alias="_centre")

    _LONGEST: ClassVar[float] = 1.0

    def adapt(self, draws: Array, acceptance: float) -> Self:
        return evolve(super().adapt(draws, acceptance), _centre=draws.mean(axis=0))

    def _moves(self, count: int, size: int, rng: np.random.Generator) -> Moves:
        shape = self._shape_for(size)
        centre = np.zeros(size) if self._centre is None else self._centre
        sizes = self.step * np.minimum(rng.random(count) / _SHORT_MOVES, 1)
        pull = Pull(centre, linalg.lapack.dtrtri(shape)[0], np.sqrt(1 - sizes**2))
        return Moves(sizes[:, None] * (rng.standard_normal((count, size)) @ shape), pull)
