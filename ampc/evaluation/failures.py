"""Failed runs: their kinds, when to give a model up, and what to tell the user."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ampc._support.arrays import Array
from ampc.priors.prior import Prior
from ampc.store.attempt import NOT_FINITE, Attempt

# Tries at one point until a retry has succeeded. Enough where one run in ten fails at random.
MOST_TRIES_UNPROVEN = 4
# Runs without a success before a model is given up, if each raises the same one of these mistakes;
PATIENCE = 48
MISTAKES = (
    "NameError:",
    "AttributeError:",
    "TypeError:",
    "KeyError:",
    "ImportError:",
    "ModuleNotFoundError:",
)
# if each fails in any one other way, as while a licence server starts;
PATIENCE_ALIKE = 72
# and otherwise. A model that works on 1% of the prior is then missed one time in a thousand.
MOST_PATIENCE = 700
# A model that says this has run to its end, and has no answer at that point.
NO_ANSWER = (NOT_FINITE, "returned None", "gave no finite number")
# Failures in a row after which a model that used to work is tried where it did.
SUSPECT_STREAK = 20
# Changes the digits that a solver sees, and no posterior.
NUDGE = 1e-9
# Enough for an exception's type, a program's name, and how it ended.
KIND_WORDS = 4

Kind = tuple[str, ...]


class Recovered(Exception):
    """The model's first failures were an outage. The sampler has to start again without them."""


class ModelError(RuntimeError):
    """The model fails everywhere, or has stopped working. The message ends with its own traceback."""


def model_error(sentence: str, attempt: Attempt, names: Sequence[str], by_name: bool = False) -> ModelError:
    where = ", ".join(
        f"{name}={value!r}" for name, value in zip(names, attempt.parameters.tolist(), strict=True)
    )
    given = "Given" if by_name else "Given one 1-D array with"
    return ModelError(f"{sentence} {given} {where}:\n\n{attempt.traceback or attempt.cause}")


@lru_cache(maxsize=MOST_PATIENCE)
def kind_of(cause: str) -> Kind:
    """The first words of a cause, which leave out the numbers and paths that differ from run to run."""
    return tuple(word for word in cause.split() if re.fullmatch(r"[\w.]*[A-Za-z]{2}:?", word))[:KIND_WORDS]


def nudged(prior: Prior, point: Array, parameters: Array, retry: int) -> Array:
    """The parameters of a retry: a hair towards the prior's centre, unless its constraint forbids that."""
    moved = point - np.copysign(retry * NUDGE, point)
    return prior.to_user(moved) if retry and prior.space.allows(moved[None])[0] else parameters


def patience(failures: Sequence[Attempt]) -> int:
    """The runs allowed to a model that has failed in these ways, and never worked."""
    kinds = {kind_of(each.cause) for each in failures}
    if len(kinds) > 1 or any(words in each.cause for each in failures for words in NO_ANSWER):
        return MOST_PATIENCE
    return PATIENCE if all(each.cause.startswith(MISTAKES) for each in failures) else PATIENCE_ALIKE


def failure_notes(attempts: Sequence[Attempt], model: str, outage: int = 0) -> tuple[str, ...]:
    """Sentences on how many runs failed, in which way, and why. The first `outage` were an outage."""
    failed = [each for each in attempts if each.cause]
    if not failed:
        return ()
    cured = {each.parameters.tobytes() for each in attempts if not each.cause}
    slow = sum(each.timed_out and each.parameters.tobytes() not in cured for each in failed[outage:])
    at_random = sum(
        each.retry for each in attempts if not each.cause and each.phase not in ("stored", "repeat")
    )
    at_random = min(at_random, len(failed) - outage - slow)
    kinds = {
        "before the model began to work": outage,
        "at random (a retry succeeded)": at_random,
        "in a region (no retry succeeded there)": len(failed) - outage - slow - at_random,
        "by timing out": slow,
    }
    split = ", ".join(f"{count} {kind}" for kind, count in kinds.items() if count > 0)
    cause = Counter(each.cause for each in failed).most_common(1)[0][0]
    return (
        f"{len(failed)} of {len(attempts)} runs of the {model} failed: {split}. Commonest cause: {cause}",
    )
