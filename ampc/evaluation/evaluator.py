"""The only caller of a model."""

import numpy as np
from attrs import define

from ampc._arrays import Array
from ampc.evaluation.attempt import Attempt, Judge, Reply
from ampc.evaluation.failures import PATIENCE, Tally, failure_notes, model_error, nudged
from ampc.evaluation.ledger import Ledger, stacked
from ampc.evaluation.runner import InProcess, Runner
from ampc.evaluation.runs import OutOfRuns, Runs
from ampc.evaluation.table import RunTable
from ampc.problem import Problem
from ampc.progress import Progress


@define(eq=False)
class _Task:
    """A requested point, and how far it has got."""

    point: Array
    parameters: Array
    tries: int = 0
    last: Attempt | None = None
    beside_failure: bool | None = None


class Evaluator:
    """Runs a model at points in standard coordinates, and hides retries, duplicates, store and executors.

    Every decision depends on the requests and their outcomes alone, taken in the order requested, so a
    job goes the same way wherever its model runs.
    """

    def __init__(
        self,
        problem: Problem,
        runner: Runner | None = None,
        *,
        max_runs: int | None = None,
        progress: Progress | None = None,
        low_fidelity: bool = False,
    ) -> None:
        self._problem = problem
        self._runner = runner or InProcess(problem.model.solve)
        self._max_runs = max_runs
        self._progress = progress or Progress()
        self._low_fidelity = low_fidelity
        self._judge = Judge(problem)
        self._tally = Tally()
        self._ledger = Ledger(problem.prior.size, problem.data.size)
        self._known: dict[bytes, _Task] = {}
        self._attempts: list[Attempt] = []
        self.model_runs = 0

    @property
    def runs(self) -> Runs:
        """Every settled run that the job knows, in a fixed order: the inherited ones, then its own."""
        return self._ledger.runs

    @property
    def spent(self) -> int:
        """The job's runs so far, the same on replay as in an unbroken job."""
        return len(self._attempts)

    def table(self) -> RunTable:
        """Every attempt, for users."""
        return RunTable._of(self._attempts, self._problem.prior.size, self._problem.data.size)

    def notes(self) -> tuple[str, ...]:
        """Sentences for the summary."""
        model = "low-fidelity model" if self._low_fidelity else "model"
        return failure_notes(self._attempts, self._tally.cured, model)

    def run(self, points: Array, phase: str, *, repeat: bool = False) -> Runs:
        """One settled run for each point. With `repeat`, points that are known are run again.

        Raises:
            OutOfRuns: The cap cut the request, after what fitted was run.
        """
        points = np.array(points, dtype=float).reshape(-1, self._problem.prior.size)
        if not self._problem.prior.space.contains(points).all():
            raise ValueError(f"a run was requested outside the prior's support, in the phase {phase!r}")
        tasks, new = [], []
        for point, parameters in zip(points, self._problem.prior.to_user(points), strict=True):
            task = None if repeat else self._known.get(parameters.tobytes())
            if task is None:
                task = _Task(point, parameters)
                self._known.setdefault(parameters.tobytes(), task)
                new.append(task)
            tasks.append(task)
        if new:
            self._settle(new, phase)
        return stacked(points, [task.last for task in tasks if task.last], self._problem.data.size)

    def _settle(self, tasks: list[_Task], phase: str) -> None:
        unsettled = tasks
        while unsettled and (room := self._room(len(unsettled))):
            self._try(unsettled[:room], phase)
            unsettled = [task for task in tasks if self._needs_a_try(task, tasks)]
        hopeless = not self._tally.successes and self._attempts
        if hopeless and (unsettled or self._tally.streak >= PATIENCE) and not self._low_fidelity:
            sentence = f"The model failed in every one of its first {self.spent} runs."
            raise model_error(sentence, self._attempts[0], self._problem.names)
        for task in unsettled:
            task.last = Attempt(task.parameters, None, phase, 0.0, "not run") if self._low_fidelity else None
        for task in tasks:
            if task.last:
                self._ledger.append(task.point, task.last)
            else:
                self._known.pop(task.parameters.tobytes(), None)
        if unsettled and not self._low_fidelity:
            raise OutOfRuns

    def _room(self, wanted: int) -> int:
        if not self._tally.successes:
            wanted = min(wanted, PATIENCE - self.spent)
        return wanted if self._max_runs is None else min(wanted, self._max_runs - self.spent)

    def _try(self, tasks: list[_Task], phase: str) -> None:
        to_user = self._problem.prior.to_user
        rows = [to_user(nudged(task.point, task.tries)) if task.tries else task.parameters for task in tasks]
        attempts: dict[int, Attempt] = {}

        def deliver(index: int, reply: Reply) -> None:
            self.model_runs += 1
            attempts[index] = self._judge(reply, rows[index], phase, tasks[index].tries)
            self._progress.update(phase, self.spent + len(attempts))

        self._runner.run(rows, deliver)
        for index, task in enumerate(tasks):
            task.last, task.tries = attempts[index], task.tries + 1
            self._attempts.append(task.last)
            self._tally.count(task.last)

    def _needs_a_try(self, task: _Task, request: list[_Task]) -> bool:
        if task.last is None:
            return True
        if not task.last.cause or task.last.timed_out:
            return False
        if task.beside_failure is None:
            task.beside_failure = self._is_beside_failure(task, request)
        return task.tries < self._tally.tries(task.beside_failure)

    def _is_beside_failure(self, task: _Task, request: list[_Task]) -> bool:
        # Of two neighbours that fail in one request, the first is retried before it vouches for the second.
        others = [
            each for each in request if each.last and (not each.last.cause or each.beside_failure is not None)
        ]
        runs = self.runs
        points = np.vstack([runs.points, *(each.point for each in others)])
        failed = [*runs.failed, *(each.beside_failure is not None for each in others)]
        return bool(failed) and bool(failed[np.square(points - task.point).sum(axis=1).argmin()])
