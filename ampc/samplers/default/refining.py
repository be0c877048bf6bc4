"""The loop that runs the model where the posterior lies, until the surrogate passes its check."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from attrs import frozen
from scipy import special

from ampc._arrays import Array
from ampc._frame import Frame
from ampc.diagnostics.check import FEWEST_RUNS, KL_LIMIT, Check
from ampc.refinement.base import RefinementPolicy
from ampc.samplers.default.laplace import Peak
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.mode import Mode
from ampc.samplers.default.trials import IN_MARGIN, in_margin, tested
from ampc.surrogates.base import Surrogate
from ampc.surrogates.reml import X

# A mode is dropped when its share of the mass stays under this, even allowing for its surrogate's error.
NEGLIGIBLE = 0.004
# The share of particles that may press against the wall once the posterior has stopped growing.
AT_WALL = X("ATWALL", 0.02)
DRIFT = X("DRIFT", 1.0)
DEBUG = X("DEBUG", 0)


@frozen(eq=False)
class Atlas:
    """The modes that matter."""

    modes: tuple[Mode, ...]

    @property
    def shares(self) -> Array:
        masses = np.array([mode.log_mass for mode in self.modes])
        return special.softmax(masses) if np.isfinite(masses).any() else np.full(len(masses), 1 / len(masses))

    @property
    def check(self) -> Check:
        """The modes' recent tests, scaled so that each counts by its share of the mass."""
        checks = [recent(mode) for mode in self.modes]
        total = sum(check.runs for check in checks)
        scales = [np.sqrt(share * total / max(check.runs, 1)) for share, check in zip(self.shares, checks, strict=True)]
        return _pooled(checks, scales)

    def neediest(self) -> int | None:
        """The mode that should have the next runs, or None when all are good enough."""
        shares = self.shares
        needs = np.array([share * min(recent(mode).kl_upper, 1e9) for share, mode in zip(shares, self.modes, strict=True)])
        unsettled = [not settled(mode, share) for share, mode in zip(shares, self.modes, strict=True)]
        if any(unsettled):
            return int(np.where(unsettled, needs, -1).argmax())
        return None if self.check.passed else int(needs.argmax())

    def updated(self, ledger: Ledger, index: int, mode: Mode, rng: np.random.Generator) -> Self:
        rivals = [other.patch.frame for other in self.modes if other is not self.modes[index]]
        mode = mode.refitted(ledger, rivals).sampled(mode.patch, rivals, rng)
        return type(self)((*self.modes[:index], mode, *self.modes[index + 1 :]))

    def pruned(self) -> Self:
        """Without the modes that have no mass, or have turned out to be part of a greater one."""
        kept: list[Mode] = []
        highest = max(mode.log_mass for mode in self.modes)
        for mode in sorted(self.modes, key=lambda mode: -mode.log_mass):
            doubt = 2 * np.median(abs(mode.tests[-1].differences)) if mode.tests else np.inf
            slight = mode.log_mass + min(doubt, 1e9) < highest + np.log(NEGLIGIBLE)
            if not kept or not (slight or any(_holds(greater, mode) for greater in kept)):
                kept.append(mode)
        return type(self)(tuple(kept))


def _holds(greater: Mode, lesser: Mode) -> bool:
    """Whether the lesser mode's draws lie well within the greater's wall."""
    distances = Frame.of(greater.heated).distance(lesser.draws)
    return bool(np.median(distances) < np.sqrt(lesser.draws.shape[1]) + X("HOLD", 2))


def recent(mode: Mode) -> Check:
    """The last few rounds' tests: as many as give the narrowest interval."""
    windows = [_pooled(mode.tests[first:], np.ones(len(mode.tests) - first)) for first in range(len(mode.tests) + 1)]
    return min((window for window in windows if window.runs >= FEWEST_RUNS), key=lambda w: w.kl_upper, default=windows[0])


def _pooled(checks, scales) -> Check:
    pairs = list(zip(checks, scales, strict=True))
    return Check(
        np.concatenate([[], *(scale * check.differences for check, scale in pairs)]),
        np.concatenate([[], *(scale * check.output_errors for check, scale in pairs)]),
    )


def settled(mode: Mode, share: float) -> bool:
    """Whether the mode has stopped moving and growing, so that its tests speak for its present draws."""
    return (
        bool(mode.tests)
        and share * mode.drift < DRIFT * KL_LIMIT
        and share * np.mean(mode.patch.overshoot(mode.heated) > 0) < AT_WALL
        and share * in_margin(mode) < IN_MARGIN
    )


def seed(ledger: Ledger, peaks: list[Peak], rng: np.random.Generator) -> None:
    """Run a few draws around each peak, as the descent's own runs lie along one path."""
    for peak in peaks:
        if peak.model.roughness > 0.5:
            scores = peak.shape.draw(ledger.whole_batches(ledger.space.size + int(X("SEEDS",2))), rng)
            ledger.run(ledger.space.from_scores(peak.shape.centres + X("HALF",0.7) * (scores - peak.shape.centres)), "refine")


def chart(ledger: Ledger, peaks: list[Peak], surrogate: Surrogate, rng: np.random.Generator) -> Atlas:
    modes = [Mode.around(ledger, surrogate, peak.shape, peak.index, rng) for peak in peaks]
    frames = [mode.patch.frame for mode in modes]
    return Atlas(tuple(mode.sampled(mode.patch, frames[:i] + frames[i + 1 :], rng) for i, mode in enumerate(modes)))


def refine(atlas: Atlas, ledger: Ledger, policy: RefinementPolicy, rng: np.random.Generator) -> Iterator[Atlas]:
    """Yields the atlas after each round, and ends when it passes."""
    while (index := atlas.neediest()) is not None:
        mode = atlas.modes[index]
        count = max(int(X("LEAST",4)), ledger.space.size // 2, len(mode.patch.run_points) // int(X("FRAC",12)))
        mode = tested(mode, ledger, policy, ledger.whole_batches(count), rng)
        atlas = atlas.updated(ledger, index, mode, rng)
        if DEBUG:
            m = atlas.modes[index]
            print(len(ledger), index, len(m.patch.run_points), atlas.shares.round(3), f"best {ledger.costs[m.best]:.1f} mass {m.log_mass:.2f} drift {m.drift:.3f} upper {recent(m).kl_upper:.3f}/{recent(m).runs} wall {np.mean(m.patch.overshoot(m.heated) > 0):.3f} margin {in_margin(m):.3f}", m.tests[-1].differences.round(2)[:12] if m.tests else "")
        atlas = atlas.pruned()
        yield atlas
