"""What a runner is, and the one that needs no other process."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property, partial

from attrs import frozen

from ampc._support.arrays import Array
from ampc.evaluation.runners.signals import raise_if_stopped
from ampc.evaluation.runners.threads import OneThread
from ampc.evaluation.runners.tracker import Tracker
from ampc.evaluation.runners.worker import Model, Reply, call

Deliver = Callable[[int, Reply], None]


class Waiting(Exception):
    """Some runs are to be made by hand. The same call asks for them again."""


@frozen(eq=False)
class Order:
    """One run to make, and what to do with its reply as soon as it ends."""

    parameters: Array
    deliver: Callable[[Reply], None]
    jacobian: bool = False


class Runner(ABC):
    """A place where a model runs. The simplest kind makes all the runs that it has been given at once."""

    # Whether a person makes the runs. None is then retried, and a repeat only reads the old output again.
    by_hand = False
    # Whether the job takes runs in the order in which they end.
    asynchronous = False

    @cached_property
    def tracker(self) -> Tracker:
        return Tracker()

    @cached_property
    def _queue(self) -> deque[Order]:
        return deque()

    @abstractmethod
    def run(self, rows: Sequence[Array], deliver: Deliver) -> None:
        """Run the model on each row, and deliver the row's index and reply as soon as that run ends."""

    def submit(self, order: Order) -> None:
        """Queue a run. It may not begin until the next `collect`."""
        self._queue.append(order)

    def collect(self) -> None:
        """Begin what can be begun, and deliver what has ended. It may wait a while, and deliver nothing."""
        orders = [self._queue.popleft() for _ in range(len(self._queue))]
        self.run([each.parameters for each in orders], lambda index, reply: orders[index].deliver(reply))

    def run_one(self, parameters: Array) -> Reply:
        replies: list[Reply] = []
        self.run([parameters], lambda _, reply: replies.append(reply))
        return replies[0]

    def finish(self) -> None:
        """The job will take no more replies."""
        self.tracker.stop()

    def close(self) -> None:  # noqa: B027
        """Stop whatever is still running."""


class RunByRun(Runner):
    """A runner that takes a further run at any time."""

    @abstractmethod
    def collect(self) -> None: ...

    def wake(self) -> None:
        """Cut short the wait of a `collect` in another thread."""

    def run(self, rows: Sequence[Array], deliver: Deliver) -> None:
        unfinished = set(range(len(rows)))

        def end(index: int, reply: Reply) -> None:
            deliver(index, reply)
            unfinished.remove(index)

        for index, parameters in enumerate(rows):
            self.submit(Order(parameters, partial(end, index)))
        while unfinished:
            self.collect()


class InProcess(RunByRun):
    """The caller's own process, one run after another."""

    def __init__(self, model: Model, threads: OneThread | None = None) -> None:
        self._model = model
        self._threads = threads or OneThread()

    def collect(self) -> None:
        order = self._queue.popleft()
        self.tracker.update([order], len(self._queue), 1)
        self._threads.restore()
        reply = call(self._model, order.parameters, order.jacobian)
        self._threads.limit()
        raise_if_stopped()
        self.tracker.ended(order, reply.seconds)
        order.deliver(reply)
