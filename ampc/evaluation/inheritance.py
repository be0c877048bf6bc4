"""Which of the runs in a store a new job may train on."""

import numpy as np
from attrs import evolve

from ampc.evaluation.attempt import Attempt, Judge
from ampc.evaluation.database import Row
from ampc.problem import Problem


def inheritance(rows: list[Row], problem: Problem) -> list[Attempt]:
    """One attempt for each point inside the prior's support, in an order that timing had no part in."""
    rows = [row for row in rows if row.step is not None or row.job is None]
    rows.sort(key=lambda row: (row.job or 0, row.step or 0))
    at_random = any(row.attempt.retry and not row.attempt.cause for row in rows)
    last_success = {row.job: index for index, row in enumerate(rows) if not row.attempt.cause}
    chosen: dict[bytes, Attempt] = {}
    for index, row in enumerate(rows):
        attempt, key = row.attempt, row.attempt.parameters.tobytes()
        if attempt.cause and not attempt.timed_out:
            # A failure is evidence only if the model never fails at random, and was seen to work after it.
            witnessed = row.job is None or index < last_success.get(row.job, -1)
            if at_random or attempt.retry or not witnessed:
                continue
        if key not in chosen or chosen[key].cause:
            chosen[key] = attempt
    if not chosen:
        return []
    with np.errstate(all="ignore"):
        points = problem.prior.to_standard(np.array([each.parameters for each in chosen.values()]))
    inside, judge = problem.prior.space.contains(points), Judge(problem)
    return [_judged(each, judge) for each, kept in zip(chosen.values(), inside, strict=True) if kept]


def _judged(attempt: Attempt, judge: Judge) -> Attempt:
    """The attempt under this job's data, which may need outputs that were missing from the last."""
    cause = attempt.cause if attempt.output is None else judge.fault(attempt.output)
    return evolve(attempt, phase="stored", cause=cause, output=None if cause else attempt.output)
