"""A runner that is tended by a thread, for `asynchronous=True`."""

import threading

from ampc.evaluation.runners.base import Order, RunByRun
from ampc.evaluation.runners.pool import POLL_SECONDS
from ampc.evaluation.runners.signals import raise_if_stopped
from ampc.evaluation.runners.worker import Reply


class Background(RunByRun):
    """While the sampler computes, runs still begin, time out, and reach the store as they end."""

    asynchronous = True

    def __init__(self, runner: RunByRun) -> None:
        self._runner, self.tracker = runner, runner.tracker
        self._news, self._closed = threading.Event(), False
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._tend, name="ampc-runs", daemon=True)
        self._thread.start()

    def submit(self, order: Order) -> None:
        def deliver(reply: Reply) -> None:
            order.deliver(reply)
            self._news.set()

        self._runner.submit(Order(order.parameters, deliver, order.jacobian))
        self._runner.wake()

    def collect(self) -> None:
        self._news.wait(POLL_SECONDS)  # Windows delivers Ctrl-C only between waits.
        self._news.clear()
        raise_if_stopped()
        if self._error is not None:
            raise self._error
        if self._closed:
            raise RuntimeError("a run was requested after the job had ended")

    def _tend(self) -> None:
        try:
            while not self._closed:
                self._runner.collect()
        except BaseException as error:
            self._error = error
            self._news.set()

    def finish(self) -> None:
        self.close()
        super().finish()

    def close(self) -> None:
        self._closed = True
        self._runner.wake()
        try:
            self._thread.join()
        finally:
            self._runner.close()
