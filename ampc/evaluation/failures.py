"""One policy for failed runs: how often to try again, and what to tell the user."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from attrs import define

from ampc._support.arrays import Array
from ampc.store.attempt import Attempt

# The odds allowed that a point where the model works is written off by bad luck.
HOLE_ODDS = 1e-4
# Tries at one point. Enough for those odds where half of all runs fail; and where one in ten does,
# which is all that is presumed until a retry has succeeded.
MOST_TRIES, MOST_TRIES_UNPROVEN = 14, 4
# A model that fails one run in ten seldom gets this far without showing it.
CLEAN_RUNS = 20
# Runs without a success before a model is given up. One that works on a tenth of the prior seldom has them.
PATIENCE = 48
# Failures in a row after which a model that used to work is tried where it did.
SUSPECT_STREAK = 20
# Changes the digits that a solver sees, and no posterior.
NUDGE = 1e-9
# Enough for an exception's type, a program's name, and how it ended.
KIND_WORDS = 4


class ModelError(RuntimeError):
    """The model fails everywhere, or has stopped working. The message ends with its own traceback."""


def model_error(sentence: str, attempt: Attempt, names: Sequence[str]) -> ModelError:
    where = ", ".join(
        f"{name}={value!r}" for name, value in zip(names, attempt.parameters.tolist(), strict=True)
    )
    return ModelError(f"{sentence} Given one 1-D array with {where}:\n\n{attempt.traceback or attempt.cause}")


def kind_of(cause: str) -> list[str]:
    """The first words of a cause, which leave out the numbers and paths that differ from run to run."""
    return [word for word in cause.split() if re.fullmatch(r"[\w.]*[A-Za-z]{2}:?", word)][:KIND_WORDS]


def nudged(point: Array, retry: int) -> Array:
    """Where to retry: a hair towards the prior's centre, and so never out of its support."""
    return point - np.copysign(retry * NUDGE, point)


@define
class Tally:
    """What the runs so far say about failures at random."""

    successes: int = 0
    cured: int = 0  # failures at points where a retry then succeeded
    streak: int = 0  # failures since the last success

    def count(self, attempt: Attempt) -> None:
        if attempt.cause:
            self.streak += 1
        else:
            self.successes += 1
            self.cured += attempt.retry
            self.streak = 0

    def tries(self, beside_failure: bool) -> int:
        """How many tries a failing point deserves, given whether the run nearest to it failed alike."""
        if beside_failure and not self.cured:
            return 2 if 0 < self.successes < CLEAN_RUNS else 1
        rate = (self.cured + 1) / (self.cured + self.successes + 2)
        enough = max(2, math.ceil(math.log(HOLE_ODDS) / math.log(rate)))
        return min(enough, MOST_TRIES if self.cured else MOST_TRIES_UNPROVEN)


def failure_notes(attempts: Sequence[Attempt], model: str) -> tuple[str, ...]:
    """Sentences on how many runs failed, in which way, and why."""
    failed = [each for each in attempts if each.cause]
    if not failed:
        return ()
    at_random = sum(each.retry for each in attempts if not each.cause and each.phase != "stored")
    slow = sum(each.timed_out for each in failed)
    kinds = {
        "at random (a retry succeeded)": at_random,
        "in a region (no retry succeeded there)": len(failed) - slow - at_random,
        "by timing out": slow,
    }
    split = ", ".join(f"{count} {kind}" for kind, count in kinds.items() if count > 0)
    cause = Counter(each.cause for each in failed).most_common(1)[0][0]
    return (
        f"{len(failed)} of {len(attempts)} runs of the {model} failed: {split}. Commonest cause: {cause}",
    )
