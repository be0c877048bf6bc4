"""The coordinates that kriging works in: warped, and then made round."""

from typing import Self

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc.surrogates.kriging.warp import Warp


@frozen(eq=False)
class Chart:
    """From points to the kernel's features and to the terms of the linear trend."""

    warp: Warp
    frame: Frame  # of the warped draws
    to_features: Array  # along each principal axis, and then each parameter
    to_trend: Array  # from (1, offset)

    @classmethod
    def of(cls, warp: Warp, frame: Frame, run_points: Array) -> Self:
        to_features = np.c_[frame.axes / frame.spreads, np.diag(1 / frame.marginal_spreads)]
        return cls(warp, frame, to_features, _trend_map(frame, warp(run_points) - frame.centre))

    def __call__(self, points: Array) -> tuple[Array, Array]:
        offsets = self.warp(points) - self.frame.centre
        return offsets @ self.to_features, self.to_trend[0] + offsets @ self.to_trend[1:]

    def bent(self, bends: Array) -> Self:
        return evolve(self, warp=evolve(self.warp, bends=bends))

    def by_bends(self, points: Array, by_features: Array, by_trend: Array) -> Array:
        """A gradient by the bends, from those by the features and by the trend at these points."""
        by_offsets = by_features @ self.to_features.T + by_trend @ self.to_trend[1:].T
        return (by_offsets * self.warp.by_bends(points)).sum(axis=0)


def _trend_map(frame: Frame, offsets: Array) -> Array:
    """The linear terms that these runs can tell apart."""
    whitening = frame.axes / frame.spreads
    whitened = offsets @ whitening
    mean = whitened.mean(axis=0)
    _, sizes, directions = np.linalg.svd(whitened - mean, full_matrices=False)
    kept = directions[sizes > 1e-9 * max(sizes[0], 1)].T
    return np.block([[np.ones((1, 1)), -mean @ kept], [np.zeros((len(mean), 1)), whitening @ kept]])
