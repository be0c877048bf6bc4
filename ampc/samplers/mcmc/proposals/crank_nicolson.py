"""The preconditioned Crank–Nicolson proposal."""

from typing import ClassVar, Self

import numpy as np
from attrs import evolve, field, frozen
from scipy import linalg

from ampc._support.arrays import Array
from ampc.samplers.mcmc.proposals.moves import BulkProposal, Moves, Pull, normal_rows

# Walkers stick wherever the posterior's tail is heavier than the invariant density's, as under a Gaussian.
_FREEDOM = 4.0
# Each move takes a share of `step` from this range, since long ones are refused where the posterior curves.
_SHARES = (0.1, 1.0)


@frozen(eq=False)
class CrankNicolson(BulkProposal):
    """pCN (Cotter and others, 2013) that leaves a Student-t invariant (Grumitt and others, 2024).

    That density is centred on the prior until warm-up fits it to the draws. The nearer the posterior
    is to it, the nearer the draws are to independent, however many parameters there are.

    Args:
        step: Each move's β in x' = √(1 - β²)·x + β·ξ is a random share of this, up to 1. Warm-up tunes it.
    """

    _centre: Array | None = field(default=None, kw_only=True, repr=False, alias="_centre")

    # At this step four moves in five are fresh draws.
    _LONGEST: ClassVar[float] = 4.0
    # Fewer would leave too few short moves, which are the way out of a tail.
    _ACCEPTANCE: ClassVar[float] = 0.35

    def adapt(self, draws: Array, acceptance: float) -> Self:
        return evolve(super().adapt(draws, acceptance), _centre=draws.mean(axis=0))

    def _moves(self, count: int, size: int, rng: np.random.Generator) -> Moves:
        shape = self._shape_for(size)
        centre = np.zeros(size) if self._centre is None else self._centre
        sizes = np.minimum(self.step * rng.uniform(*_SHARES, count), 1)
        pull = Pull(centre, linalg.lapack.dtrtri(shape)[0], _FREEDOM, np.sqrt(1 - sizes**2))
        # A Student-t is a normal with a random scale, which each move draws afresh given its point.
        sds = sizes / np.sqrt(rng.chisquare(_FREEDOM + size, count))
        return Moves(normal_rows(rng, sds, size) @ shape, pull)
