"""How many tries a failing point gets: enough to cure failures at random, and few inside a region."""

import math
from collections import Counter

import numpy as np
from attrs import Factory, define

from ampc._support.arrays import Array
from ampc.evaluation.failures import MOST_TRIES_UNPROVEN, Kind, kind_of
from ampc.store.attempt import Attempt

# The odds allowed that a point where the model works is written off by bad luck.
HOLE_ODDS = 1e-4
# Tries at one point: enough for those odds where half of all runs fail.
MOST_TRIES = 14
# A try that times out is the dearest run there is.
MOST_TRIES_SLOW = 3
# Failures that look like a region are still retried now and then, in case they are not: at these counts.
SPOT_CHECKS = frozenset(4**power for power in range(1, 16))
# The points among which a failure looks for its neighbours, so that long chains cost no more for each.
RECENT = 2000


@define(eq=False)
class Retries:
    """What the runs so far say about each kind of failure."""

    successes: int = 0
    streak: int = 0  # failures since the last success
    _cured: Counter[Kind] = Factory(Counter)  # failures at points where a retry then succeeded
    _worked: list[Array] = Factory(list)
    _failed: dict[Kind, list[Array]] = Factory(dict)

    def count(self, point: Array, attempt: Attempt, before: Attempt | None = None) -> None:
        """Take note of an attempt, and of the one that it retries."""
        if attempt.cause:
            self.streak += 1
            return
        self.successes, self.streak = self.successes + 1, 0
        self._worked.append(point)
        if before is not None:
            self._cured[kind_of(before.cause)] += attempt.retry

    def first_ration(self, point: Array, attempt: Attempt) -> int:
        """The tries for a point that has just failed, unless its kind of failure is ever cured."""
        is_first = not self._failed
        alike = self._failed.setdefault(kind_of(attempt.cause), [])
        alike.append(point)
        if is_first and not attempt.timed_out:
            return min(self._enough(0), MOST_TRIES_UNPROVEN)
        if len(alike) == 1:
            return 2 if self.successes or attempt.timed_out else 1
        if not self.successes:
            return 1
        worked, failed = np.array(self._worked[-RECENT:]) - point, np.array(alike[-RECENT:]) - point
        among_successes = np.square(worked).sum(axis=1).min() < np.square(failed[:-1]).sum(axis=1).min()
        isolated = among_successes and (attempt.timed_out or not _plane_parts(worked, failed))
        return 2 if isolated or len(alike) in SPOT_CHECKS else 1

    def tries(self, attempt: Attempt, first_ration: int) -> int:
        """The tries that a point deserves in all, whose last attempt was this failure."""
        if cured := self._cured[kind_of(attempt.cause)]:
            return min(self._enough(cured), MOST_TRIES_SLOW if attempt.timed_out else MOST_TRIES)
        return first_ration

    def _enough(self, cured: int) -> int:
        rate = (cured + 1) / (cured + self.successes + 2)
        return max(2, math.ceil(math.log(HOLE_ODDS) / math.log(rate)))


def _plane_parts(these: Array, those: Array) -> bool:
    """Whether a plane lies between two sets of points, which it does unless their convex hulls meet."""
    from scipy.optimize import nnls

    # Weights that sum to one in each set, and give the same point.
    first = np.arange(len(these) + len(those)) < len(these)
    system = np.vstack([np.r_[these, -those].T, first, ~first])
    try:
        return bool(nnls(system, np.r_[np.zeros(these.shape[1]), 1, 1])[1] > 1e-9)
    except RuntimeError:  # It has not converged, and a retry is the safe answer.
        return False
