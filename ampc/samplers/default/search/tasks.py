"""Pieces of work that go on side by side, and share each batch of runs."""

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

import numpy as np
from attrs import Factory, define

from ampc._support.arrays import Array, Indices
from ampc.samplers.default.scored_runs import ScoredRuns


@define(eq=False)
class Request:
    """Points to run, and an endless supply of others that are worth a worker that would stand idle."""

    points: Array
    spares: Iterator[Array] | None = None
    ran: list[int] = Factory(list)

    @property
    def pending(self) -> Array:
        return self.points[len(self.ran) :]


Answer = TypeVar("Answer")
# A task yields what it wants run, and is sent the indices of those runs.
Task = Generator[Array | Request, Indices, Answer]


@define(eq=False)
class Scheduler:
    """Serves requests in the order made, so that one seed gives one result."""

    batch: int
    lane: int = 1  # the fewest workers kept for each task
    _queue: deque[tuple[Task[object], Request]] = Factory(deque)

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def free(self) -> int:
        """The workers that no task has a claim on."""
        claims = (max(len(each.pending), self.lane) for _, each in self._queue)
        return max(0, self.batch - sum(claims))

    def start(self, task: Task[object]) -> None:
        self._resume(task, None)

    def serve(self, run: Callable[[Array], Indices]) -> None:
        """Run one batch, and let each task that has all its runs go on."""
        requests = [request for _, request in self._queue]
        idle = max(0, self.batch - sum(len(request.pending) for request in requests))
        takers = [(request, request.spares) for request in requests if request.spares]
        for request, spares in itertools.islice(itertools.cycle(takers), idle):
            request.points = np.r_[request.points, [next(spares)]]
        for index in run(np.concatenate([request.pending for request in requests])[: self.batch]):
            task, request = self._queue[0]
            request.ran.append(int(index))
            if not len(request.pending):
                self._resume(task, np.array(request.ran))
                self._queue.popleft()

    def finish(self, task: Task[Answer], serve: Callable[[], None]) -> Answer:
        """The answer of one task. The others go on beside it, for as long as it takes."""
        answers: list[Answer] = []

        def answering() -> Task[None]:
            answers.append((yield from task))

        self.start(answering())
        while not answers:
            serve()
        return answers[0]

    def _resume(self, task: Task[object], ran: Indices | None) -> None:
        try:
            asked = next(task) if ran is None else task.send(ran)
            while not isinstance(asked, Request) and not len(asked):
                asked = task.send(np.empty(0, dtype=np.intp))
        except StopIteration:
            return
        self._queue.append((task, asked if isinstance(asked, Request) else Request(asked)))


def completed(task: Task[Answer], scored: ScoredRuns, phase: str) -> Answer:
    """The answer of a task that has the workers to itself."""
    scheduler = Scheduler(scored.batch)
    return scheduler.finish(task, lambda: scheduler.serve(lambda points: scored.run(points, phase)))


def asking(points: Array) -> Task[Indices]:
    return (yield points)
