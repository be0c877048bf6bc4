"""Hamiltonian Monte Carlo for many walkers side by side, in coordinates whose spread is about 1."""

from collections.abc import Callable

import numpy as np

from ampc._support.arrays import Array, Mask

# A quarter of a standard normal's period makes the next draw independent. A little more suits curved ridges.
DURATION = 2.0
# The step is tuned to this acceptance, between these limits. Past MOST_STEPS, paths are cut short instead.
ACCEPTANCE, LEAST_STEP, GREATEST_STEP, MOST_STEPS = 0.8, 1e-6, 0.7, 48
# Each path shrinks its step by up to this factor, so that no walker sticks where the curvature is high.
JITTER = 0.55


def leapfrog(
    density: Callable[[Array], tuple[Array, Array]],
    start: Array,
    step: float,
    rng: np.random.Generator,
    free: Mask,
) -> tuple[Array, Array]:
    """Each walker's proposal, and the log of its chance of acceptance.

    `density` gives the log density and its gradient, which is zero in the columns that are not `free`.
    A rough gradient only lowers the acceptance.
    """
    momenta, points = free * rng.standard_normal(start.shape), start
    steps = step * rng.uniform(JITTER, 1, (len(start), 1))
    with np.errstate(all="ignore"):
        logs, slopes = density(points)
        energies = np.square(momenta).sum(axis=1) / 2 - logs
        for _ in range(min(int(np.ceil(DURATION / step)), MOST_STEPS)):
            momenta = momenta + steps / 2 * slopes
            points = points + steps * momenta
            logs, slopes = density(points)
            momenta += steps / 2 * slopes
        gains = energies + logs - np.square(momenta).sum(axis=1) / 2
    return points, np.where(np.isnan(gains), -np.inf, gains.clip(max=0))


def tuned(step: float, log_chances: Array) -> float:
    """A step that brings the acceptance nearer its aim."""
    return float(
        np.clip(step * np.exp(1.2 * (np.exp(log_chances).mean() - ACCEPTANCE)), LEAST_STEP, GREATEST_STEP)
    )
