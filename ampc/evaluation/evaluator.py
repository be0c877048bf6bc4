"""The only caller of a model."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from attrs import define

from ampc._support.arrays import Array
from ampc.evaluation.failures import (
    MOST_TRIES_UNPROVEN,
    PATIENCE,
    SUSPECT_STREAK,
    Tally,
    failure_notes,
    kind_of,
    model_error,
    nudged,
)
from ampc.evaluation.journal import Diverged, Journal
from ampc.evaluation.judge import Judge
from ampc.evaluation.progress import Progress
from ampc.evaluation.runners.base import InProcess, Runner
from ampc.evaluation.runners.worker import Reply
from ampc.evaluation.runs import OutOfRuns, Runs
from ampc.evaluation.settled import SettledRuns, stacked
from ampc.problem import Problem
from ampc.store.attempt import Attempt
from ampc.store.table import RunTable

# On replay, points this close are one: the last bits of a kernel can change when it is compiled again.
SAME_POINT = 1e-7
# The runs among which a failure looks for its neighbour, so that long chains cost no more for each.
RECENT = 2000


@define(eq=False)
class _Task:
    """A requested point, and how far it has got."""

    point: Array
    parameters: Array
    last: Attempt | None = None
    tries: int = 0
    beside_failure: bool | None = None  # None until it has failed


class Evaluator:
    """Runs a model at points in standard coordinates, and hides retries, duplicates, store and executors.

    Every decision depends on the requests and their outcomes alone, taken in the order requested. So a
    job goes the same way wherever its model runs, and again when its journal replays it.
    """

    def __init__(
        self,
        problem: Problem,
        runner: Runner | None = None,
        journal: Journal | None = None,
        *,
        max_runs: int | None = None,
        progress: Progress | None = None,
        low_fidelity: bool = False,
    ) -> None:
        self._problem = problem
        self._runner = runner or InProcess(problem.model.solve)
        self._journal = journal or Journal()
        self._max_runs = max_runs
        self._progress = progress or Progress()
        self._low_fidelity = low_fidelity
        self._judge = Judge(problem, low_fidelity)
        self._tally = Tally()
        self._settled = SettledRuns(problem.prior.size, problem.data.size)
        self._known: dict[bytes, _Task] = {}
        self._attempts: list[Attempt] = []
        self._working: _Task | None = None  # the latest point where the model worked
        self._reuse()

    @property
    def runs(self) -> Runs:
        """Every settled run that the job knows, in a fixed order: the reused ones, then its own."""
        return self._settled.runs

    @property
    def spent(self) -> int:
        """The job's runs so far, the same on replay as in an unbroken job."""
        return len(self._attempts)

    @property
    def model_runs(self) -> int:
        """The calls of the model that this process has made."""
        return self._journal.calls

    def table(self) -> RunTable:
        """Every attempt, for users."""
        attempts = [*self._journal.reused, *self._journal.repeats, *self._attempts]
        return RunTable._of(attempts, self._problem.prior.size, self._problem.data.size)

    def notes(self) -> tuple[str, ...]:
        """Sentences for the summary."""
        model = "low-fidelity model" if self._low_fidelity else "model"
        return (*failure_notes([*self._journal.reused, *self._attempts], model), *self._journal.notes)

    def remember(self, key: str, value: Any, *, this_call: bool = False) -> None:
        """Save a JSON value for later jobs on this problem; with `this_call`, only for this call's."""
        self._journal.save_memo(self._journal.call * this_call + key, self.spent, json.dumps(value))

    def recalled(self, key: str, *, this_call: bool = False) -> Any:
        """What the latest earlier job on this problem saved, or None. It is fixed when the job starts."""
        return json.loads(self._journal.recall_memo(self._journal.call * this_call + key) or "null")

    def run(self, points: Array, phase: str, *, repeat: bool = False) -> Runs:
        """One settled run for each point. With `repeat`, points that are known are run again.

        Raises:
            OutOfRuns: The cap cut the request, after what fitted was run.
        """
        prior = self._problem.prior
        points = np.array(points, dtype=float).reshape(-1, prior.size)
        if not prior.space.contains(points).all():
            raise ValueError(f"a run was requested outside the prior's support, in the phase {phase!r}")
        tasks = self._request(map(_Task, points, prior.to_user(points)), phase, repeat)
        for row, task in enumerate(tasks):
            points[row] = task.point
        return stacked(points, [task.last for task in tasks if task.last], self._problem.data.size)

    def _reuse(self) -> None:
        to_standard, to_user = self._problem.prior.to_standard, self._problem.prior.to_user
        if reused := self._journal.reused:
            points = to_standard(np.array([each.parameters for each in reused]))
            for point, asked, attempt in zip(points, to_user(points), reused, strict=True):
                task = self._known[attempt.parameters.tobytes()] = _Task(point, attempt.parameters, attempt)
                self._known.setdefault(asked.tobytes(), task)  # The way there and back may change a last bit.
                self._settled.append(point, attempt)
                if not attempt.cause:
                    self._count(task, attempt)
        if overdue := self._journal.overdue:
            try:
                self._request(map(_Task, to_standard(np.array(overdue)), overdue), "retry", False)
            except OutOfRuns:
                return  # The sampler learns of it from its own first request.

    def _request(self, wanted: Iterable[_Task], phase: str, repeat: bool) -> list[_Task]:
        tasks, new = [], []
        for task in wanted:
            known = self._known.setdefault(task.parameters.tobytes(), task)
            if repeat or known is task:
                new.append(task)
            tasks.append(task if repeat else known)
        if new:
            self._settle(new, phase)
        return tasks

    def _settle(self, tasks: list[_Task], phase: str) -> None:
        unsettled = tasks
        while unsettled and (room := self._room(len(unsettled))):
            self._try(unsettled[:room], phase)
            if self._tally.streak >= SUSPECT_STREAK and self._working and not self._low_fidelity:
                self._confirm_working(self._working)
            unsettled = [task for task in tasks if self._needs_a_try(task, tasks)]
        if not self._working and (unsettled or self.spent >= PATIENCE) and not self._low_fidelity:
            if not self._attempts:
                raise ValueError(f"max_runs={self._max_runs} is spent, and no run has worked yet: raise it")
            sentence = f"The model failed in every one of its first {self.spent} runs."
            raise model_error(sentence, self._attempts[0], self._problem.prior.names)
        for task in unsettled:
            # A cheap model that never works is given up, and the job goes on without it.
            task.last = Attempt(task.parameters, None, phase, 0.0, "not run") if self._low_fidelity else None
        for task in tasks:
            if task.last:
                self._settled.append(task.point, task.last)
            elif self._known.get(task.parameters.tobytes()) is task:
                del self._known[task.parameters.tobytes()]
        if unsettled and not self._low_fidelity:
            raise OutOfRuns

    def _room(self, wanted: int) -> int:
        """How many of the next steps may be taken. Those on record cost nothing more."""
        if not self._working:
            wanted = min(wanted, PATIENCE - self.spent)
        if self._max_runs is None:
            return wanted
        wanted, allowance = min(wanted, self._max_runs - self.spent), self._journal.allowance
        for index in range(wanted):
            if self.spent + index not in self._journal.steps and (allowance := allowance - 1) < 0:
                return index
        return wanted

    def _try(self, tasks: list[_Task], phase: str) -> None:
        """One attempt at each task, which together are the job's next steps."""
        to_user, first = self._problem.prior.to_user, self.spent
        rows = [to_user(nudged(task.point, task.tries)) if task.tries else task.parameters for task in tasks]
        fresh = [
            index for index, task in enumerate(tasks) if not self._replay(first + index, task, rows[index])
        ]
        done = first + len(tasks) - len(fresh)

        def deliver(position: int, reply: Reply) -> None:
            nonlocal done
            index, done = fresh[position], done + 1
            self._journal.record(self._judge(reply, rows[index], phase, tasks[index].tries), first + index)
            self._progress.update(runs=done)

        if fresh:
            self._progress.update(phase, done)
            self._runner.run([rows[index] for index in fresh], deliver)
        else:
            self._progress.update("replay", done)
        for step, task in enumerate(tasks, first):
            task.last, task.tries = self._journal.steps[step], task.tries + 1
            self._attempts.append(task.last)
            self._count(task, task.last)

    def _replay(self, step: int, task: _Task, parameters: Array) -> bool:
        """Whether this step is on record."""
        if (stored := self._journal.steps.get(step)) is None:
            return False
        if stored.parameters.tobytes() == parameters.tobytes():
            return True
        point = self._problem.prior.to_standard(stored.parameters)
        if stored.retry == task.tries and abs(point - task.point).max() < SAME_POINT:
            if not task.tries:
                task.point = point  # The outputs are this point's, and differences would show it.
            return True
        if self._low_fidelity:
            return False
        raise Diverged(step)

    def _count(self, task: _Task, attempt: Attempt) -> None:
        self._tally.count(attempt)
        if not attempt.cause:
            self._working = task

    def _confirm_working(self, working: _Task) -> None:
        """After many failures in a row, tell a region from an outage, which must not be taken for one."""
        task = _Task(working.point, working.parameters)
        while self._tally.streak and self._room(1):
            self._try([task], "repeat")
            if task.last and task.last.cause and task.tries == MOST_TRIES_UNPROVEN:
                sentence = "The model has stopped working: it now fails where it ran before."
                raise model_error(sentence, task.last, self._problem.prior.names)

    def _needs_a_try(self, task: _Task, request: list[_Task]) -> bool:
        if task.last is None:
            return True
        if not task.last.cause or task.last.timed_out:
            return False
        if task.beside_failure is None:
            task.beside_failure = self._is_beside_failure(task, request)
        return task.tries < self._tally.tries(task.beside_failure)

    def _is_beside_failure(self, task: _Task, request: list[_Task]) -> bool:
        # Of neighbours that fail in one request, the first gets the retries.
        others = [
            each for each in request if each.last and (not each.last.cause or each.beside_failure is not None)
        ]
        points = np.vstack([self.runs.points[-RECENT:], *(each.point for each in others)])
        causes = [*self._settled.causes[-RECENT:], *(each.last.cause for each in others if each.last)]
        nearest = causes[np.square(points - task.point).sum(axis=1).argmin()] if causes else ""
        # A failure of another kind than its neighbour's is no part of that one's region.
        return bool(nearest and task.last and kind_of(nearest) == kind_of(task.last.cause))
