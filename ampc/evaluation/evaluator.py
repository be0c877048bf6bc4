"""The only caller of a model."""

import json
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
from attrs import define

from ampc._support.arrays import Array
from ampc.evaluation.failures import (
    MOST_TRIES_UNPROVEN,
    PATIENCE,
    SUSPECT_STREAK,
    Recovered,
    failure_notes,
    model_error,
    nudged,
    patience,
)
from ampc.evaluation.journal import Diverged, Journal
from ampc.evaluation.judge import Judge
from ampc.evaluation.progress import Progress
from ampc.evaluation.retries import Retries
from ampc.evaluation.runners.base import InProcess, Runner
from ampc.evaluation.runners.worker import Reply
from ampc.evaluation.runs import OutOfRuns, Runs
from ampc.evaluation.settled import SettledRuns, stacked
from ampc.priors.prior import Prior
from ampc.problem import Problem
from ampc.store.attempt import Attempt
from ampc.store.table import RunTable

# On replay, points this close are one: the last bits of a kernel can change when it is compiled again.
SAME_POINT = 1e-7


@define(eq=False)
class _Task:
    """A requested point, and how far it has got."""

    point: Array
    parameters: Array
    last: Attempt | None = None
    tries: int = 0
    ration: int | None = None  # None until it has failed

    def next_parameters(self, prior: Prior) -> Array:
        """A slow node is no reason to move, so a timeout is tried again at the very same point."""
        if self.last is None:
            return self.parameters
        return (
            self.last.parameters
            if self.last.timed_out
            else nudged(prior, self.point, self.parameters, self.tries)
        )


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
        self._retries = Retries()
        self._settled = SettledRuns(problem.prior.size, problem.data.size)
        self._known: dict[bytes, _Task] = {}
        self._attempts: list[Attempt] = []
        self._working: _Task | None = None  # the latest point where the model worked
        self._outage = 0  # the failures before the model began to work, if they proved to be no region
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

    @property
    def extra_keys(self) -> tuple[str, ...]:
        """The keys of the model's extra outputs, even of a new one that no stored run has."""
        return tuple(dict.fromkeys(chain(self._journal.extra_keys, *self.runs.extras)))

    def table(self) -> RunTable:
        """Every attempt, for users."""
        attempts = [*self._journal.reused, *self._journal.repeats, *self._attempts]
        return RunTable._of(attempts, self._problem.prior.size, self._problem.data.size)

    def notes(self) -> tuple[str, ...]:
        """Sentences for the summary."""
        model = "low-fidelity model" if self._low_fidelity else "model"
        return (
            *failure_notes([*self._journal.reused, *self._attempts], model, self._outage),
            *self._journal.notes,
        )

    def remember(self, key: str, value: Any, *, this_call: bool = False) -> None:
        """Save a JSON value for later jobs on this problem; with `this_call`, only for its successors."""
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

    def _never_worked(self) -> Exception:
        if not self._attempts:
            return ValueError(f"max_runs={self._max_runs} is spent, and no run has worked yet: raise it")
        sentence = (
            f"The model failed in every one of its first {self.spent} runs. If it works on only a small part "
            "of the prior, narrow the prior or give a start= there."
        )
        return self._error(sentence, self._attempts[0])

    def _error(self, sentence: str, attempt: Attempt) -> Exception:
        by_name = bool(getattr(self._problem.model, "keywords", ()))
        return model_error(sentence, attempt, self._problem.prior.names, by_name)

    def _reuse(self) -> None:
        to_standard, to_user = self._problem.prior.to_standard, self._problem.prior.to_user
        if reused := self._journal.reused:
            points = to_standard(np.array([each.parameters for each in reused]))
            for point, asked, attempt in zip(points, to_user(points), reused, strict=True):
                task = self._known[attempt.parameters.tobytes()] = _Task(point, attempt.parameters, attempt)
                self._known.setdefault(asked.tobytes(), task)  # The way there and back may change a last bit.
                self._settled.append(point, attempt)
                if not attempt.cause:
                    self._working = task
                    self._retries.count(point, attempt)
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
        unsettled, never_worked = tasks, not self._working
        while unsettled and (room := self._room(len(unsettled))):
            self._try(unsettled[:room], phase)
            if self._retries.streak >= SUSPECT_STREAK and self._working and self._may_probe:
                self._confirm_working(self._working)
            unsettled = [task for task in tasks if self._needs_a_try(task)]
        # An offline design is all that its sampler will ask for before it fits.
        if not (self._working or self._low_fidelity) and (
            unsettled or phase == "offline" or not self._room(1)
        ):
            raise self._never_worked()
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
        if never_worked and self._working and self._may_probe:
            self._doubt_first_failures(self._working, tasks)

    @property
    def _may_probe(self) -> bool:
        return not (self._low_fidelity or self._runner.by_hand)

    @property
    def _patience(self) -> int:
        return PATIENCE if self._low_fidelity else patience(self._attempts)

    def _room(self, wanted: int) -> int:
        """How many of the next steps may be taken. Those on record cost nothing more."""
        if not self._working:
            wanted = min(wanted, self._patience - self.spent)
        if self._max_runs is None:
            return wanted
        wanted, allowance = min(wanted, self._max_runs - self.spent), self._journal.allowance
        for index in range(wanted):
            if self.spent + index not in self._journal.steps and (allowance := allowance - 1) < 0:
                return index
        return wanted

    def _try(self, tasks: list[_Task], phase: str) -> None:
        """One attempt at each task, which together are the job's next steps."""
        rows, first = [task.next_parameters(self._problem.prior) for task in tasks], self.spent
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
            attempt = self._journal.steps[step]
            self._attempts.append(attempt)
            self._retries.count(task.point, attempt, task.last)
            task.last, task.tries = attempt, task.tries + 1
            if not attempt.cause:
                self._working = task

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

    def _confirm_working(self, working: _Task) -> None:
        """After many failures in a row, tell a region from an outage, which must not be taken for one."""
        task = _Task(working.point, working.parameters)
        while self._retries.streak and self._room(1):
            self._try([task], "repeat")
            if task.last and task.last.cause and task.tries == MOST_TRIES_UNPROVEN:
                sentence = "The model has stopped working: it now fails where it ran before."
                raise self._error(sentence, task.last)

    def _doubt_first_failures(self, working: _Task, request: list[_Task]) -> None:
        """Once the model has worked, try the nearest earlier failure again. If that works, all are void."""
        earlier = [task for task in self._known.values() if task.ration and task not in request]
        if len(earlier) < 2 or not self._room(1):
            return
        nearest = min(earlier, key=lambda task: np.square(task.point - working.point).sum())
        self._try([nearest], "repeat")
        if self._working is not nearest:
            return
        self._outage = sum(bool(each.cause) for each in self._attempts)
        self._known = {key: task for key, task in self._known.items() if task.last and not task.last.cause}
        self._retries = Retries()
        self._settled = SettledRuns(self._problem.prior.size, self._problem.data.size)
        for task in self._known.values():
            assert task.last is not None
            self._settled.append(task.point, task.last)
            self._retries.count(task.point, task.last)
        raise Recovered

    def _needs_a_try(self, task: _Task) -> bool:
        if task.last is None:
            return True
        if not task.last.cause or self._runner.by_hand:
            return False
        if task.ration is None:
            task.ration = self._retries.first_ration(task.point, task.last)
        return task.tries < self._retries.tries(task.last, task.ration)
