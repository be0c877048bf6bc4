"""Steps along a curved ridge."""

from typing import Self

import numpy as np
from attrs import frozen
from numpy.polynomial.polynomial import polyvander

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc.samplers.mcmc.metropolis import LogDensity, metropolis_hastings
from ampc.samplers.mcmc.proposals.base import Proposal

# Ridges run along the widest few principal axes, and a cubic follows one well past the last draw.
AXES, DEGREE = 3, 3
# Particles slide for so many steps, as often as this along a curve fitted anew.
STEPS, TURNS = 5, 3


@frozen(eq=False)
class Slide(Proposal):
    """A random walk along one of some draws' widest axes, which the other coordinates follow on a cubic.

    It keeps a point's offset from that curve, so it keeps volumes and is symmetric. A mixture fitted to the
    draws seldom proposes past their end, where a thin ridge may go on.
    """

    frame: Frame
    curves: Array  # (axis, power, coordinate)

    @classmethod
    def fit(cls, draws: Array) -> Self:
        frame = Frame.of(draws)
        whitened, curves = frame.whiten(draws), []
        for axis, along in enumerate(whitened.T[:AXES]):
            curve = np.linalg.lstsq(polyvander(along, DEGREE), whitened)[0]
            curve[:, axis] = np.arange(DEGREE + 1) == 1
            curves.append(curve @ (frame.axes * frame.spreads).T)
        return cls(frame, np.array(curves))

    def propose(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        # The widest axis takes at least every other step.
        axes = (rng.geometric(0.5, len(points)) - 1) % len(self.curves)
        before = self.frame.whiten(points)[np.arange(len(points)), axes]
        change = polyvander(before + rng.standard_normal(len(points)), DEGREE) - polyvander(before, DEGREE)
        return points + np.einsum("ip,ipc->ic", change, self.curves[axes]), np.zeros(len(points))


def slid(log_density: LogDensity, particles: Array, rng: np.random.Generator) -> Array:
    """The particles, after they have had a chance to spread along their ridge."""
    for _ in range(TURNS):
        particles = metropolis_hastings(log_density, Slide.fit(particles), particles, 1, rng, STEPS).last
    return particles
