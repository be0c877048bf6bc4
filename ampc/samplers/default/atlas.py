"""The modes that matter, and their verdict as a whole."""

from typing import Self

import numpy as np
from attrs import evolve, frozen
from scipy import special

from ampc._arrays import Array, Mask
from ampc._frame import Frame
from ampc.diagnostics.check import Check, pooled, scaled
from ampc.samplers.default.mode import Mode
from ampc.samplers.default.patch import Quilt, nearest
from ampc.samplers.mixture import Mixture

# A mode is dropped when its share of the mass stays under this, even allowing for its surrogate's error.
NEGLIGIBLE = 0.004
# The share of the final draws that may lie where no particle, and so no test, has been.
MISSED = 0.01


@frozen(eq=False)
class Atlas:
    modes: tuple[Mode, ...] = ()

    @property
    def shares(self) -> Array:
        return special.softmax(np.maximum([mode.log_mass for mode in self.modes], -1e300))

    @property
    def quilt(self) -> Quilt:
        return Quilt(tuple(mode.patch for mode in self.modes))

    @property
    def check(self) -> Check:
        """The modes' recent tests, scaled so that each counts by its share of the mass."""
        checks = [mode.check for mode in self.modes]
        runs = np.array([check.runs for check in checks])
        scales = np.sqrt(self.shares * runs.sum() / runs.clip(1)).clip(1e-3)
        return pooled([scaled(check, scale) for check, scale in zip(checks, scales, strict=True)])

    def rivals(self, index: int | None = None) -> list[Frame]:
        return [mode.patch.frame for other, mode in enumerate(self.modes) if other != index]

    def neediest(self, limit: float) -> int | None:
        """The mode that should have the next runs, or None when all are good enough."""
        if not self.modes:
            return None
        shares = self.shares
        needs = shares * np.array([min(mode.check.kl_upper, 1e9) for mode in self.modes])
        unsettled = [not mode.settled(share) for share, mode in zip(shares, self.modes, strict=True)]
        if any(unsettled):
            return int(np.where(unsettled, needs, -1).argmax())
        return None if self.check.passed and self.check.kl_upper < limit else int(needs.argmax())

    def replaced(self, index: int, mode: Mode) -> Self:
        return type(self)((*self.modes[:index], mode, *self.modes[index + 1 :]))

    def resampled(self, rng: np.random.Generator) -> Self:
        """With new particles, as the modes' shares of the space have changed."""
        return type(self)(
            tuple(mode.sampled(mode.patch, self.rivals(i), rng) for i, mode in enumerate(self.modes))
        )

    def misses(self, draws: Array) -> bool:
        """Whether long chains found mass where no particle, and so no test, has been."""
        missed = self._uncovered(draws)
        return bool(missed.mean() >= MISSED and missed.sum() >= 2 * (draws.shape[1] + 1))

    def widened(self, draws: Array, rng: np.random.Generator) -> Self:
        """With particles, and tests to come, among the draws that it misses."""
        modes, missed = self.modes, self._uncovered(draws)
        scores = modes[0].patch.space.to_scores(draws)
        owners = nearest(self.rivals(), draws[missed])
        index = int(np.bincount(owners).argmax())
        parts = [modes[index].mixture, Mixture.fit(scores[missed][owners == index])]
        mode = evolve(modes[index], mixture=Mixture.joined(parts, np.array([2.0, 1.0])))
        return self.replaced(index, evolve(mode.sampled(mode.patch, self.rivals(index), rng), drift=np.inf))

    def pruned(self, rng: np.random.Generator) -> Self:
        """Without the modes that have no mass."""
        least = max(mode.log_mass for mode in self.modes) + np.log(NEGLIGIBLE)
        kept = tuple(mode for mode in self.modes if mode.highest_log_mass >= least)
        return self if len(kept) == len(self.modes) else type(self)(kept).resampled(rng)

    def _uncovered(self, draws: Array) -> Mask:
        scores = self.modes[0].patch.space.to_scores(draws)
        return ~np.any([mode.mixture.covers(scores) for mode in self.modes], axis=0)
