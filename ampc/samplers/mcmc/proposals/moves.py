"""Proposals whose random part can be drawn in bulk, before the chains' states are known."""

from typing import ClassVar, Self

import numpy as np
from attrs import evolve, field, frozen
from scipy import linalg, special

from ampc._support.arrays import Array
from ampc._support.jit import kernel
from ampc._support.validators import positive
from ampc.samplers.mcmc.proposals.base import Proposal

# Under this share, steps are too long by an unknown factor.
_STUCK = 0.01
# The most that one adaptation changes a step: five reach a posterior 1e-5 of the prior's width.
_BOLDEST = 10.0
# The share of the old step kept in the new shape, so that no direction is lost while the draws are few.
_MEMORY = 0.03
# A step under this is lost in rounding, so a chain that is still stuck has another reason.
_SHORTEST = 1e-15


@frozen(eq=False)
class Pull:
    """The Student-t that moves leave invariant, and how much of its offset from the centre each one keeps."""

    centre: Array
    whitening: Array
    freedom: float
    keeps: Array

    def stretch(self, offsets: Array) -> Array:
        """The factor on a step from each offset. The density falls as its power freedom + d."""
        return np.sqrt(self.freedom + ((offsets @ self.whitening) ** 2).sum(axis=1))


@frozen(eq=False)
class Moves:
    """A symmetric step in each row, which a `pull` stretches and adds to a contraction toward its centre."""

    steps: Array
    pull: Pull | None = None

    def apply(self, points: Array, first: int = 0) -> tuple[Array, Array]:
        """Candidates and their log ratios, by the moves from `first` on."""
        rows = slice(first, first + len(points))
        if self.pull is None:
            return points + self.steps[rows], np.zeros(len(points))
        pull, offsets = self.pull, points - self.pull.centre
        stretch = pull.stretch(offsets)
        moved = pull.keeps[rows, None] * offsets + stretch[:, None] * self.steps[rows]
        return pull.centre + moved, (pull.freedom + points.shape[1]) * np.log(pull.stretch(moved) / stretch)


@frozen(eq=False)
class BulkProposal(Proposal):
    """A Gaussian step, `step` times a shape. The shape follows the draws, and `step` the acceptance.

    Metropolis–Hastings hands the moves of these proposals to compiled code.
    """

    step: float = field(default=0.1, validator=positive())
    _shape: Array | None = field(default=None, kw_only=True, repr=False, alias="_shape")

    # The longest useful step, in standard deviations of the draws. It is near the best in one dimension.
    _LONGEST: ClassVar[float] = 2.5
    # The best share of accepted moves for a random walk in many dimensions, and nearly so in few.
    _ACCEPTANCE: ClassVar[float] = 0.234

    def propose(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        return self._moves(len(points), points.shape[1], rng).apply(points)

    def adapt(self, draws: Array, acceptance: float) -> Self:
        size = draws.shape[1]
        old = self.step * self._shape_for(size)
        if abs(old).max() < _SHORTEST and acceptance < _STUCK:
            return self
        shape = self._root(np.r_[(draws - draws.mean(axis=0)) / np.sqrt(len(draws)), _MEMORY * old])
        # The acceptance speaks of the old step, so measure that against the new shape.
        length = np.linalg.norm(linalg.solve_triangular(shape, old.T, trans="T")) / np.sqrt(size)
        step = float(length) * _step_factor(acceptance, self._ACCEPTANCE)
        return evolve(self, step=min(step, self._LONGEST), _shape=shape)

    def _moves(self, count: int, size: int, rng: np.random.Generator) -> Moves:
        """Independent moves for points with `size` coordinates."""
        return Moves(normal_rows(rng, np.full(count, self.step), size) @ self._shape_for(size))

    def _root(self, rows: Array) -> Array:
        """An upper triangular S with SᵀS = rowsᵀrows."""
        return np.asarray(np.linalg.qr(rows, mode="r"))

    def _shape_for(self, size: int) -> Array:
        return np.eye(size) if self._shape is None else self._shape


@kernel
def normal_rows(rng: np.random.Generator, sds: Array, size: int) -> Array:
    """A row of normal numbers for each sd: those that NumPy would draw, in a third of its time."""
    rows = np.empty((len(sds), size))
    for row, sd in enumerate(sds):
        for column in range(size):
            rows[row, column] = sd * rng.standard_normal()
    return rows


def _step_factor(acceptance: float, target: float) -> float:
    """The factor on a step that would bring its acceptance to the target, were the density Gaussian."""
    if acceptance < _STUCK:
        return 1 / _BOLDEST
    wanted = -special.ndtri(target / 2)
    return float(wanted / max(-special.ndtri(acceptance / 2), wanted / _BOLDEST))
