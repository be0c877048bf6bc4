"""The wide density from which every round's particles set out."""

import numpy as np

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc.samplers.mcmc.mixture import Mixture

# The reference is at most this many nats wider than a mode: one surrogate cannot span much more.
WIDER = 15.0
# The share of the particles that start in modes which tempering from afar has lost.
LOST = 0.1


def reference(clouds: list[Array], lost: list[Mixture]) -> Mixture:
    """The prior, unless the data narrow it too much for that. Clouds are modes' draws, in normal scores."""
    wide = Mixture.joined([_widened(Frame.of(cloud)) for cloud in clouds], np.ones(len(clouds)))
    return Mixture.joined([wide, *lost], np.r_[1, np.full(len(lost), LOST / max(1, len(lost)))])


def _widened(frame: Frame) -> Mixture:
    factors = np.geomspace(1, 1e6, 200)[:, None]
    choices = np.maximum(np.minimum(factors * frame.spreads, 1), frame.spreads.clip(max=1))
    spreads = choices[np.log(choices / choices[0]).sum(axis=1) <= WIDER][-1]
    return Mixture.single(frame.axes @ (frame.centre @ frame.axes * (1 - spreads**2)), frame.axes * spreads)
