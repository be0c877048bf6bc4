"""Runs on the user's executor or Dask client, whose workers may be taken away."""

import concurrent.futures as futures
import copy
import pickle
import sys
import threading
import time
import uuid
from collections import Counter
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from ampc._support.arrays import Array
from ampc.evaluation.runners.base import Order, RunByRun
from ampc.evaluation.runners.pool import POLL_SECONDS, Pool, pickled
from ampc.evaluation.runners.signals import raise_if_stopped
from ampc.evaluation.runners.threads import OneThread
from ampc.evaluation.runners.worker import CRASHED, Model, Reply, call
from ampc.models.external.processes.withdrawal import Withdrawn, running_for, withdraw

# A run that is lost this often will never come back.
MOST_LOSSES = 6
# A run this long can afford a process apart, which has to load the model.
AFFORDS_PROCESS = 1.0
# Between two questions to Dask's scheduler about its workers, and the longest wait for them to stop.
CENSUS_SECONDS, WITHDRAWAL_SECONDS = 1.0, 3.0
DASK_ADVICE = (
    " Dask restarts a worker that is silent for longer than distributed.scheduler.worker-ttl, as one is "
    "while a model holds the GIL: raise that setting, or check the workers' walltime and memory."
)


def is_executor(executor: Any) -> bool:
    return isinstance(executor, futures.Executor) or _is_client(executor)


def _is_client(executor: Any) -> bool:
    return isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ()))


def worker_count(executor: Any) -> int | None:
    """How many runs the executor can take at once, if it tells."""
    if _is_client(executor):
        return int(sum(executor.nthreads().values()))
    return getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)  # or mpi4py's


class _Parcel(NamedTuple):
    """All that a run needs on an executor."""

    model: bytes | Model
    parameters: Array
    jacobian: bool
    timeout: float | None
    apart: bool
    job: str
    on_dask: bool


def _run_there(parcel: _Parcel, name: str) -> tuple[tuple, bool]:
    """The reply, and whether Dask had lost this run before. A unique name keeps Dask from merging runs."""
    model, parameters, jacobian, timeout, apart, job, on_dask = parcel
    try:
        with running_for(job):
            again = on_dask and not apart and _was_begun(name)
            if isinstance(model, bytes) and (apart or again):
                return tuple(_run_apart(model, parameters, jacobian, timeout)), again
            loaded = pickle.loads(model) if isinstance(model, bytes) else model
            # The next run on this thread may overwrite the buffer that this one returns.
            return tuple(copy.deepcopy(call(loaded, parameters, jacobian))), again
    except (Withdrawn, SystemExit) as error:
        raise RuntimeError("the run was stopped from outside") from error


def _run_apart(model: bytes, parameters: Array, jacobian: bool, timeout: float | None) -> Reply:
    replies: list[Reply] = []
    with closing(Pool(model, 1, timeout)) as pool:
        pool.submit(Order(parameters, replies.append, jacobian))
        while not replies:
            pool.collect()
    return replies[0]


def _was_begun(name: str) -> bool:
    """Marks a run as begun, on Dask's scheduler, which starts a lost run again without a word."""
    from distributed import Event

    mark = Event(name)
    if not (begun := bool(mark.is_set())):
        mark.set()
    return begun


class OnExecutor(RunByRun):
    """Submits each run, and again if it is lost.

    No executor can kill a task, and few survive a crash. So with a timeout, or once it seems that the
    model may be what kills the workers, each run gets a process apart, watched by the executor's worker.
    That also keeps a model that holds the GIL from silencing a Dask worker.
    """

    def __init__(self, model: Model, argument: str, executor: Any, timeout: float | None, threads: OneThread):
        in_process = isinstance(executor, futures.ThreadPoolExecutor) and timeout is None
        self._model = model if in_process else pickled(model, argument)
        self._executor = executor.get_executor(pure=False) if _is_client(executor) else executor
        self._client = executor if _is_client(executor) else None
        self._job = uuid.uuid4().hex
        self._workers, self._next_census = worker_count(executor), 0.0
        self._timeout, self._threads = timeout, threads
        self._apart = timeout is not None
        self._pending: dict[futures.Future, tuple[Order, str]] = {}
        self._ended: SimpleQueue[futures.Future | None] = SimpleQueue()
        self._losses: Counter[Order] = Counter()
        self._stand_in: Pool | None = None
        if type(executor) is futures.ThreadPoolExecutor and not in_process:
            self._go_local()  # Its threads would only wait for processes, and beyond the reach of Ctrl-C.

    def collect(self) -> None:
        if self._queue:
            self._threads.restore()
        while self._queue:
            self._send(self._queue.popleft(), self._apart)
        if self._stand_in is not None and not self._pending:
            self._stand_in.collect()
        else:
            self._track()
            raise_if_stopped()
            with suppress(Empty):
                # Windows delivers Ctrl-C only between waits.
                if (future := self._ended.get(timeout=POLL_SECONDS)) is not None:
                    self._end(future)
        if not self._pending:
            self._threads.limit()

    def wake(self) -> None:
        self._ended.put(None)
        if self._stand_in is not None:
            self._stand_in.wake()

    def _end(self, future: futures.Future) -> None:
        order, name = self._pending.pop(future)
        error = futures.CancelledError() if future.cancelled() else future.exception()
        if error is None:
            values, was_lost = future.result()
            reply = Reply(*values)
            self._apart |= reply.cause.startswith(CRASHED) or (was_lost and reply.seconds > AFFORDS_PROCESS)
            self.tracker.ended(order, reply.seconds)
            order.deliver(reply)
            self._clear_mark(name)
            return
        if isinstance(error, KeyboardInterrupt):
            raise error
        self._losses[order] += 1
        if self._losses[order] == MOST_LOSSES:
            raise RuntimeError(
                f"executor lost one run {MOST_LOSSES} times, last with {error!r}."
                + (DASK_ADVICE if self._client else "")
            ) from error
        # Dask has already tried several workers when it says KilledWorker.
        suspect = self._losses[order] > 1 or type(error).__name__ == "KilledWorker"
        self._send(order, self._apart or suspect)

    def _clear_mark(self, name: str) -> None:
        if self._client is not None:
            from distributed import Event

            with suppress(OSError, RuntimeError):
                Event(name, self._client).clear()

    def _track(self) -> None:
        """Executors do not all say when a run starts, so the oldest are taken to be those in flight."""
        if self._client is not None and time.monotonic() > self._next_census:
            with suppress(OSError, RuntimeError):  # A scheduler that is gone shows in the futures.
                self._workers = worker_count(self._client)
            self._next_census = time.monotonic() + CENSUS_SECONDS
        pending = [order for order, _ in self._pending.values()]
        workers = len(pending) if self._workers is None else self._workers
        self.tracker.update(pending[:workers], len(pending[workers:]), workers)

    def _send(self, order: Order, apart: bool) -> None:
        if self._stand_in is not None:
            self._stand_in.submit(order)
            return
        name, on_dask = f"ampc-{uuid.uuid4().hex}", self._client is not None
        parcel = _Parcel(
            self._model, order.parameters, order.jacobian, self._timeout, apart, self._job, on_dask
        )
        try:
            future = self._executor.submit(_run_there, parcel, name)
        except futures.BrokenExecutor:
            # One death breaks a process pool for good. Its workers were local, so local ones can stand in.
            if not _is_process_pool(self._executor):
                raise
            self._go_local()
            self._send(order, apart)
        else:
            self._pending[future] = order, name
            future.add_done_callback(self._ended.put)

    def _go_local(self) -> None:
        assert isinstance(self._model, bytes)
        self._stand_in = Pool(self._model, self._workers or 1, self._timeout)
        self._stand_in.tracker = self.tracker

    def close(self) -> None:
        """Withdraw the runs, and end their programs. The executor is the user's, and stays open."""
        under_way = [future for future in self._pending if not future.cancel()]
        if self._client is not None and self._pending:
            # A worker whose model holds the GIL would never answer.
            telling = threading.Thread(target=self._tell_dask_workers, daemon=True)
            telling.start()
            telling.join(WITHDRAWAL_SECONDS)
        elif not all(future.done() for future in under_way):
            withdraw(self._job)
        self._pending.clear()
        if self._stand_in is not None:
            self._stand_in.close()

    def _tell_dask_workers(self) -> None:
        assert self._client is not None
        with suppress(Exception):  # The cluster may be closing, which ends them too.
            self._client.run(withdraw, self._job, on_error="ignore")


def _is_process_pool(executor: Any) -> bool:
    # Loky's pool has the same name as the standard one, and does not derive from it.
    return any(base.__name__ == "ProcessPoolExecutor" for base in type(executor).__mro__)
