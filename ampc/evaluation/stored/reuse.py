"""Which of the trusted runs in a store a new job trains on."""

from collections.abc import Iterable

from attrs import evolve

from ampc.evaluation.derivatives.jacobian_check import PHASE as DIFFERENCES
from ampc.store.attempt import Attempt
from ampc.store.rows import Row


def reusable(trusted: Iterable[Row]) -> list[Attempt]:
    """One attempt for each point, in an order that timing had no part in."""
    # The differences that test a Jacobian lie too close to another run to teach anything.
    rows = sorted((row for row in trusted if row.attempt.phase != DIFFERENCES), key=_place)
    slow = {row.attempt.parameters.tobytes() for row in rows if row.attempt.timed_out}
    cured = [row.attempt for row in rows if row.attempt.retry and not row.attempt.cause]
    at_random = any(each.parameters.tobytes() not in slow for each in cured)
    last_success = {row.job: index for index, row in enumerate(rows) if not row.attempt.cause}
    chosen: dict[bytes, Attempt] = {}
    for index, row in enumerate(rows):
        attempt, key = row.attempt, row.attempt.parameters.tobytes()
        if attempt.cause and not attempt.timed_out:
            # A failure is evidence only if the model never fails at random, and was seen to work after it.
            witnessed = row.job is None or index < last_success.get(row.job, -1)
            if at_random or attempt.retry or not witnessed:
                continue
        if key not in chosen or chosen[key].cause or _adds_to(chosen[key], attempt):
            chosen[key] = attempt
    return [evolve(each, phase="stored") for each in chosen.values()]


def _place(row: Row) -> tuple[int, int, int]:
    step = row.step or 0
    return row.job or 0, max(step, ~step), row.id


def _adds_to(earlier: Attempt, later: Attempt) -> bool:
    slopes = earlier.jacobian is None and later.jacobian is not None
    return slopes or len(later.extras) > len(earlier.extras)
