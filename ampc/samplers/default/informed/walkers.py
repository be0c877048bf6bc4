"""Draws from the surrogate's posterior: random walks of the fields' settings, and Hamiltonian moves."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from ampc._support.arrays import Array, Mask
from ampc.samplers.default.informed.coordinates import to_short
from ampc.samplers.default.informed.posterior import Posterior
from ampc.samplers.default.informed.transport import Linearised, Transport
from ampc.samplers.mcmc.chains import correlation_time
from ampc.samplers.mcmc.hamiltonian import leapfrog, tuned

# A warm-up has so many windows of so many moves. Each begins with the curvature at so many of the walkers.
WINDOWS, WINDOW, LINEARISED_AT = 3, 7, 12
# The settings take so many steps after each Hamiltonian move, tuned to this acceptance.
SETTING_STEPS, SETTING_ACCEPTANCE = 3, 0.35
# The autocorrelation time is measured over this many moves. Draws are kept at most so many moves apart.
PILOT, MOST_THINNING = 24, 6
# Draws may stay this correlated, in the slowest of their columns.
_TIME_ALLOWED = 2.0
# The settings' steps have at least this variance, so that walkers that start together can part.
_LEAST_VARIANCE = 0.003


class Walkers:
    """Chains that move side by side.

    Attributes:
        rows: Where they are, as reduced rows.
        seeds: Those of their fine scales, which a constraint may depend on.
    """

    def __init__(
        self,
        posterior: Posterior,
        rows: Array,
        step: float,
        rng: np.random.Generator,
        tick: Callable[[], None],
    ) -> None:
        self.posterior, self.rows, self.step = posterior, rows.copy(), step
        self._rng, self._tick, self._settings = rng, tick, ~posterior.seen
        self.seeds = self._new_seeds()
        self._stride, self._walk = 1.0, np.eye(self._settings.sum())
        self.linearised = Linearised.about(posterior, self.rows[:LINEARISED_AT])

    def warm_up(self) -> None:
        for _ in range(WINDOWS):
            if self._settings.any():
                spread = np.atleast_2d(np.cov(self.rows[:, self._settings].T))
                self._walk = linalg.cholesky(spread + _LEAST_VARIANCE * np.eye(len(spread)))
            for _ in range(WINDOW):
                self.move(tune=True)
            self.linearised = Linearised.about(self.posterior, self.rows[:LINEARISED_AT])

    def draws(self, length: int, thin: int = 1) -> Array:
        """Short rows, shaped (walker, draw, column)."""
        kept = []
        for _ in range(length):
            for _ in range(thin):
                self.move()
            kept.append(to_short(self.posterior.reduction, self.rows, self.seeds))
        return np.stack(kept, axis=1)

    def thinning(self) -> int:
        """The moves between nearly independent draws, by a pilot run."""
        time = correlation_time(self.draws(PILOT)[..., :-1])
        return max(1, math.ceil(min(time / _TIME_ALLOWED, MOST_THINNING)))

    def move(self, tune: bool = False) -> None:
        transport = self._transport(self.rows)
        normal = transport.normal(self.rows)
        ends, chances = leapfrog(
            partial(self.density, transport), normal, self.step, self._rng, self.posterior.seen
        )
        with np.errstate(all="ignore"):
            moved = self._accept(transport.rows(transport.scores(ends)), chances)
        self.step = tuned(self.step, chances) if tune else self.step
        if self._settings.any():
            self._move_settings(np.where(moved[:, None], ends, normal), transport, tune)

    def density(self, transport: Transport, normal: Array) -> tuple[Array, Array]:
        """The log posterior of normal rows, and its gradient by all but the settings."""
        self._tick()
        scores = transport.scores(normal)
        logs, slopes = self.posterior.with_gradient(transport.rows(scores))
        logs += transport.log_volumes - np.square(scores).sum(axis=1) / 2
        return logs, self.posterior.seen * transport.gradient(slopes, -scores)

    def _move_settings(self, normal: Array, transport: Transport, tune: bool) -> None:
        logs = self._log_density(normal, transport)[0]
        for _ in range(SETTING_STEPS):
            proposed = normal.copy()
            steps = self._rng.standard_normal((len(normal), len(self._walk))) @ self._walk
            proposed[:, self._settings] += self._stride * steps
            new, rows = self._log_density(proposed, self._transport(proposed))
            moved = self._accept(rows, new - logs)
            normal[moved], logs[moved] = proposed[moved], new[moved]
            self._stride *= np.exp(moved.mean() - SETTING_ACCEPTANCE) if tune else 1
            self._stride = min(self._stride, 2.5)

    def _log_density(self, normal: Array, transport: Transport) -> tuple[Array, Array]:
        scores = transport.scores(normal)
        rows = transport.rows(scores)
        logs = self.posterior.log_likelihood(rows) - np.square(scores).sum(axis=1) / 2
        return logs + transport.log_volumes, rows

    def _accept(self, rows: Array, log_chances: Array) -> Mask:
        reduction, seeds = self.posterior.reduction, self._new_seeds()
        moved, space = -self._rng.exponential(size=len(rows)) < log_chances, reduction.prior.space
        if space.constrained and moved.any():
            moved[moved] = space.allows(reduction.whole(to_short(reduction, rows[moved], seeds[moved])))
        self.rows[moved] = rows[moved]
        self.seeds = np.where(moved | (not space.constrained), seeds, self.seeds)
        return moved

    def _transport(self, rows: Array) -> Transport:
        return Transport.at(self.posterior.reduction, self.linearised, rows)

    def _new_seeds(self) -> Array:
        return self._rng.integers(2**32, size=len(self.rows)).astype(float)
