"""Which of the runs in a store a new job may train on, and which are known to be one model's."""

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array
from ampc.evaluation.judge import Judge
from ampc.problem import Problem
from ampc.store.attempt import Attempt
from ampc.store.database import Row


def reusable(rows: list[Row], problem: Problem) -> list[Attempt]:
    """One attempt for each point inside the prior's support, in an order that timing had no part in."""
    rows = [row for row in rows if not _is_repeat(row)]
    rows.sort(key=lambda row: (row.job or 0, row.step or 0))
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
        if key not in chosen or chosen[key].cause:
            chosen[key] = attempt
    if not chosen:
        return []
    with np.errstate(all="ignore"):
        points = problem.prior.to_standard(np.array([each.parameters for each in chosen.values()]))
    inside, judge = problem.prior.space.contains(points), Judge(problem)
    return [_judged(each, judge) for each, kept in zip(chosen.values(), inside, strict=True) if kept]


def lineages(rows: list[Row], attempts: list[Attempt]) -> list[list[Attempt]]:
    """The successful attempts, in groups that are each known to come from one model.

    A job that repeats a stored run, or gets its very outputs, joins that run's group. So there is usually
    one, and more only after a job that had no stored run inside its prior, or after a user has added runs.
    """
    firsts: dict[bytes, tuple[int, Array]] = {}  # the group that first ran each point, and its outputs
    joined: dict[int, int] = {}

    def root(group: int) -> int:
        while group in joined:
            group = joined[group]
        return group

    latest = 0
    for row in rows:
        # Runs added with no job's run between them are one group, numbered below any job.
        latest, group = (latest, -latest) if row.job is None else (row.id, row.job)
        if (output := row.attempt.output) is not None:
            first, expected = firsts.setdefault(row.attempt.parameters.tobytes(), (group, output))
            if root(first) != root(group) and (_is_repeat(row) or output.tobytes() == expected.tobytes()):
                joined[root(group)] = root(first)
    found: dict[int, list[Attempt]] = {}
    for attempt in attempts:
        if not attempt.cause:
            found.setdefault(root(firsts[attempt.parameters.tobytes()][0]), []).append(attempt)
    return list(found.values())


def _is_repeat(row: Row) -> bool:
    return row.step is None and row.job is not None


def _judged(attempt: Attempt, judge: Judge) -> Attempt:
    """The attempt under this job's data, which may need outputs that were missing from the last."""
    cause = attempt.cause if attempt.output is None else judge.fault(attempt.output)
    return evolve(attempt, phase="stored", cause=cause, output=None if cause else attempt.output)
