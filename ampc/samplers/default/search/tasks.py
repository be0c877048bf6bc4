"""Pieces of work that go on side by side, and share the workers."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

import numpy as np
from attrs import Factory, define

from ampc._support.arrays import Array, Indices
from ampc.evaluation.ticket import Ticket
from ampc.samplers.default.scored_runs import ScoredRuns


@define(eq=False)
class Request:
    """Points to run, and an endless supply of others that are worth a worker that would stand idle."""

    points: Array
    spares: Iterator[Array] | None = None


Answer = TypeVar("Answer")
# A task yields what it wants run, and is sent the indices of those runs.
Task = Generator[Array | Request, Indices, Answer]


@define(eq=False)
class Scheduler(ABC):
    """Gives the workers to the points that tasks wait for, the oldest first, and the rest to their spares."""

    scored: ScoredRuns
    lane: int = 1  # the fewest workers kept for each task
    _tasks: dict[Request, Task[object]] = Factory(dict)

    def __len__(self) -> int:
        return len(self._tasks)

    @property
    def free(self) -> int:
        """The workers that no task has a claim on."""
        claims = (max(self._lacking(request), self.lane) for request in self._tasks)
        return max(0, self.scored.batch - sum(claims))

    def start(self, task: Task[object]) -> None:
        self._resume(task, None)

    def finish(self, task: Task[Answer], phase: str) -> Answer:
        """The answer of one task. The others go on beside it, for as long as it takes."""
        answers = self._answering(task)
        while not answers:
            self.serve(phase)
        return answers[0]

    @abstractmethod
    def serve(self, phase: str) -> None:
        """Make some runs, and let each task that has all of its own go on."""

    @abstractmethod
    def _lacking(self, request: Request) -> int:
        """How many runs it still waits for."""

    def _answering(self, task: Task[Answer]) -> list[Answer]:
        """Start a task, whose answer will appear in this list."""
        answers: list[Answer] = []

        def answering() -> Task[None]:
            answers.append((yield from task))

        self.start(answering())
        return answers

    def _resume(self, task: Task[object], ran: Indices | None) -> None:
        try:
            asked = next(task) if ran is None else task.send(ran)
            while not isinstance(asked, Request) and not len(asked):
                asked = task.send(np.empty(0, dtype=np.intp))
        except StopIteration:
            return
        self._tasks[asked if isinstance(asked, Request) else Request(asked)] = task

    def _answer(self, request: Request, ran: list[int]) -> None:
        self._resume(self._tasks[request], np.array(ran))
        del self._tasks[request]


@define(eq=False)
class Rounds(Scheduler):
    """One batch at a time, so that one seed gives one result. `run` may fill a batch with runs of its own."""

    run: Callable[[Array, str], Indices] | None = None
    _ran: dict[Request, list[int]] = Factory(dict)

    def serve(self, phase: str) -> None:
        batch, requests = self.scored.batch, list(self._tasks)
        takers = [(request, request.spares) for request in requests if request.spares]
        idle = max(0, batch - sum(map(self._lacking, requests)))
        for request, spares in itertools.islice(itertools.cycle(takers), idle):
            request.points = np.r_[request.points, [next(spares)]]
        points = np.concatenate([each.points[len(self._ran.setdefault(each, [])) :] for each in requests])
        for index in (self.run or self.scored.run)(points[:batch], phase):
            self._ran[request := next(iter(self._tasks))].append(int(index))
            if not self._lacking(request):
                self._answer(request, self._ran.pop(request))

    def _lacking(self, request: Request) -> int:
        return len(request.points) - len(self._ran.get(request, ()))


@define(eq=False)
class _Run:
    point: Array
    ticket: Ticket | None  # None where the constraint forbids the point
    index: int | None = None  # among the scored runs, once it has ended

    @property
    def has_ended(self) -> bool:
        return self.ticket is None or (self.ticket.settled and self.ticket.last is not None)


@define(eq=False)
class Stream(Scheduler):
    """One run at a time, so that each task goes at its own pace.

    No task waits for its spares. One that ends late is still among the scored runs, for all to learn from.
    """

    refill: Callable[[], None] = lambda: None  # may start further tasks
    _runs: dict[Request, list[_Run]] = Factory(dict)
    _in_flight: list[_Run] = Factory(list)

    @property
    def has_room(self) -> bool:
        unbegun = any(len(self._runs.get(each, ())) < len(each.points) for each in self._tasks)
        claims = (max(self._lacking(each), self.lane if each.spares else 0) for each in self._tasks)
        return self._has_idle_worker and not unbegun and sum(claims) < self.scored.batch

    def begin(self, points: Array) -> Callable[[], bool]:
        answers = self._answering(asking(points))
        return lambda: bool(answers)

    def wait(self) -> None:
        self.serve("refine")
        self.refill()

    def serve(self, phase: str) -> None:
        self._hand_out(phase)
        try:
            if not self._score() and all(map(self._lacking, self._tasks)):
                self.scored.evaluator.advance()
        finally:
            self._score()
        for request in [each for each in self._tasks if not self._lacking(each)]:
            ran = [run.index for run in self._runs.pop(request)]
            assert ran[0] is not None
            # A spare that is still running has the first run in its place.
            self._answer(request, [ran[0] if index is None else index for index in ran])

    @property
    def _has_idle_worker(self) -> bool:
        return len(self.scored.evaluator.unsettled) < self.scored.batch

    def _lacking(self, request: Request) -> int:
        own = self._runs.get(request, [])[: len(request.points)]
        return len(request.points) - sum(run.index is not None for run in own)

    def _hand_out(self, phase: str) -> None:
        begun = {request: self._runs.setdefault(request, []) for request in self._tasks}
        spares = {request: request.spares for request in begun if request.spares}
        while self._has_idle_worker:
            if request := next((each for each in begun if len(begun[each]) < len(each.points)), None):
                point = request.points[len(begun[request])]
            elif request := min(spares, key=lambda each: len(begun[each]), default=None):
                point = next(spares[request])
            else:
                return
            allowed = self.scored.space.allows(point[None])[0]
            run = _Run(
                point, self.scored.evaluator.start(point, phase, jacobians=True)[0] if allowed else None
            )
            begun[request].append(run)
            self._in_flight.append(run)
            if run.has_ended:  # It has taken no worker, and may be all that its task needs.
                return

    def _score(self) -> bool:
        """Enter the runs that have ended among the scored ones, and say whether there were any."""
        ended = [run for run in self._in_flight if run.has_ended]
        for run in ended:
            run.index = int(self.scored.run(run.point[None], "known")[0])
            self._in_flight.remove(run)
        return bool(ended)


def overlap_of(scored: ScoredRuns) -> Stream | None:
    """For rounds of training that have the workers to themselves."""
    return Stream(scored) if scored.evaluator.asynchronous else None


def completed(task: Task[Answer], scored: ScoredRuns, phase: str) -> Answer:
    """The answer of a task that has the workers to itself."""
    return (Stream if scored.evaluator.asynchronous else Rounds)(scored).finish(task, phase)


def asking(points: Array) -> Task[Indices]:
    return (yield points)
