"""Pieces of work that go on side by side, and share each batch of runs."""

from collections import deque
from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np
from attrs import Factory, define

from ampc._support.arrays import Array, Indices
from ampc.samplers.default.scored_runs import ScoredRuns

Answer = TypeVar("Answer")
# A task yields the points that it wants run, and is sent the indices of those runs.
Task = Generator[Array, Indices, Answer]


def completed(task: Task[Answer], scored: ScoredRuns, phase: str) -> Answer:
    """The answer of a task that has the workers to itself."""
    try:
        points = next(task)
        while True:
            points = task.send(scored.run(points, phase))
    except StopIteration as stop:
        return stop.value


@define(eq=False)
class _Request:
    task: Task[None]
    points: Array
    ran: list[int] = Factory(list)


@define(eq=False)
class Scheduler:
    """Serves requests in the order made, so that one seed gives one result."""

    batch: int
    _requests: deque[_Request] = Factory(deque)

    def __len__(self) -> int:
        return len(self._requests)

    @property
    def wanted(self) -> int:
        """The runs that the tasks wait for."""
        return sum(len(request.points) - len(request.ran) for request in self._requests)

    def start(self, task: Task[None]) -> None:
        self._resume(task, None)

    def serve(self, run: Callable[[Array], Indices]) -> None:
        """Run one batch, and let each task that has all its runs go on."""
        points = np.concatenate([request.points[len(request.ran) :] for request in self._requests])
        for index in run(points[: self.batch]):
            request = self._requests[0]
            request.ran.append(int(index))
            if len(request.ran) == len(request.points):
                self._resume(request.task, np.array(request.ran))
                self._requests.popleft()

    def _resume(self, task: Task[None], ran: Indices | None) -> None:
        try:
            points = next(task) if ran is None else task.send(ran)
            while not len(points):
                points = task.send(np.empty(0, dtype=np.intp))
        except StopIteration:
            return
        self._requests.append(_Request(task, points))
