"""The separate clouds among a posterior's draws, each of which gets a surrogate of its own."""

from typing import Self

import numpy as np
from attrs import frozen
from scipy.spatial.distance import cdist

from ampc._support.arrays import Array, Indices, Mask
from ampc._support.frame import Frame

# Draws are parted at an empty stretch of this many sds, with at least this share of all draws on each side.
_GAP, _LEAST_SHARE, _FEWEST_DRAWS = 0.4, 0.01, 20
# A run is among the draws up to this many sds past their usual distance from the centre.
_MARGIN = 3.0
# The draws among which a point's neighbours are sought.
_NEIGHBOURS = 1000


@frozen(eq=False)
class Region:
    draws: Array
    frame: Frame

    @classmethod
    def of(cls, draws: Array) -> Self:
        return cls(draws, Frame.of(draws))

    def reach(self, points: Array) -> Array:
        """How far out each point lies, where 1 is the edge of the draws."""
        return self.frame.distance(points) / (np.sqrt(points.shape[1]) + _MARGIN)


def regions(draws: Array) -> tuple[list[Region], Indices]:
    """The clouds, and the one that each draw is in."""
    fewest = max(_FEWEST_DRAWS, 2 * draws.shape[1], int(_LEAST_SHARE * len(draws)))
    waiting, found = [np.arange(len(draws))], list[Region]()
    homes = np.empty(len(draws), np.intp)
    while waiting:
        rows = waiting.pop()
        if (side := _parting(draws[rows], fewest)) is None:
            homes[rows] = len(found)
            found.append(Region.of(draws[rows]))
        else:
            waiting += [rows[side], rows[~side]]
    return found, homes


def _parting(draws: Array, fewest: int) -> Mask | None:
    """One side of the widest gap along any parameter or principal axis, if that is wide."""
    frame = Frame.of(draws)
    views = np.c_[frame.whiten(draws), (draws - frame.centre) / frame.marginal_spreads]
    distinct = np.sort(np.unique(views, axis=0), axis=0)[fewest - 1 : 1 - fewest]
    gaps = np.diff(distinct, axis=0)
    if not gaps.size or gaps.max() < _GAP:
        return None
    place, view = np.unravel_index(gaps.argmax(), gaps.shape)
    return np.asarray(views[:, view] <= distinct[place, view])


def homes_of(points: Array, clouds: list[Region]) -> Indices:
    """The region of each point that has a draw as near to it as draws have, and otherwise -1."""
    homes = np.full(len(points), -1)
    for home, region in enumerate(clouds):
        distinct = np.unique(region.draws[:: 1 + len(region.draws) // _NEIGHBOURS], axis=0)
        whitened = region.frame.whiten(distinct)
        if len(whitened) > 1 and len(points):
            usual = np.quantile(np.partition(cdist(whitened, whitened), 1)[:, 1], 0.98)
            homes[cdist(region.frame.whiten(points), whitened).min(axis=1) <= usual] = home
    return homes
