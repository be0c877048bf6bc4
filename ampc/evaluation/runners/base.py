"""What a runner is, and the one that needs no other process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from ampc._support.arrays import Array
from ampc.evaluation.runners.threads import OneThread
from ampc.evaluation.runners.worker import Reply, Solve, call

Deliver = Callable[[int, Reply], None]


class Waiting(Exception):
    """Some runs are to be made by hand. The same call asks for them again."""


class Runner(ABC):
    """A place where a model runs."""

    # Whether a person makes the runs. None is then retried, and a repeat only reads the old output again.
    by_hand = False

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
            self._threads.restore()
            reply = call(self._solve, parameters)
            self._threads.limit()
            deliver(index, reply)
