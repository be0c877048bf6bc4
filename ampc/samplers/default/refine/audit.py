"""When to look beyond the modes for mass that their particles have not reached, and what to make of it."""

from collections.abc import Callable

from attrs import define

from ampc._support.arrays import Array

# Mass outside the modes matters from the first share up, and from the second it is a whole arm.
OUTSIDE, FAR_OUTSIDE = 0.04, 0.2
# A posterior that takes this many rounds may have arms.
ROUNDS = 8
# From this batch up, one round can pass before the particles have had time to spread.
WIDE = 16
# A loop that has used this share of its chance may be polishing a part of the posterior.
EARLY = 0.3


@define(eq=False)
class Audit:
    look: Callable[[], tuple[float, Array]]  # the share of the mass outside the modes, and draws from it
    batch: int
    _round: int = 0  # that of the last look
    _forgiven: bool = False

    def is_due_early(self, rounds: int, chance_used: float) -> bool:
        return not self._round and rounds >= ROUNDS and chance_used > EARLY

    def is_due_at_end(self, rounds: int) -> bool:
        return rounds > self._round and (rounds >= ROUNDS or self.batch >= WIDE)

    def findings(self, rounds: int) -> tuple[Array, bool]:
        """Draws that the modes lack, if any, and whether they take annealing. A few are forgiven, once."""
        share, draws = self.look()
        arm = share > (OUTSIDE if self._forgiven else FAR_OUTSIDE)
        self._round, self._forgiven = rounds, self._forgiven or share > OUTSIDE
        return draws if share > OUTSIDE else draws[:0], arm
