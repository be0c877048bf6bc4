"""What a runner is, and the one that needs no other process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

from ampc._support.arrays import Array
from ampc.evaluation.runners.signals import raise_if_stopped
from ampc.evaluation.runners.threads import OneThread
from ampc.evaluation.runners.tracker import Tracker
from ampc.evaluation.runners.worker import Reply, Solve, call

Deliver = Callable[[int, Reply], None]


class Waiting(Exception):
    """Some runs are to be made by hand. The same call asks for them again."""


class Runner(ABC):
    """A place where a model runs."""

    # Whether a person makes the runs. None is then retried, and a repeat only reads the old output again.
    by_hand = False

    @cached_property
    def tracker(self) -> Tracker:
        return Tracker()

    @abstractmethod
    def run(self, rows: Sequence[Array], deliver: Deliver) -> None:
        """Run the model on each row, and deliver the row's index and reply as soon as that run ends."""

    def run_one(self, parameters: Array) -> Reply:
        replies: list[Reply] = []
        self.run([parameters], lambda _, reply: replies.append(reply))
        return replies[0]

    def close(self) -> None:  # noqa: B027
        """Stop whatever is still running."""


class InProcess(Runner):
    """The caller's own process, one run after another."""

    def __init__(self, solve: Solve, threads: OneThread | None = None) -> None:
        self._solve = solve
        self._threads = threads or OneThread()

    def run(self, rows: Sequence[Array], deliver: Deliver) -> None:
        for index, parameters in enumerate(rows):
            self.tracker.update([index], len(rows) - index - 1, 1)
            self._threads.restore()
            reply = call(self._solve, parameters)
            self._threads.limit()
            raise_if_stopped()
            self.tracker.ended(index, reply.seconds)
            deliver(index, reply)
