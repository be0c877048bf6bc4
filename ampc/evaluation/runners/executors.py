"""Runs on the user's executor or Dask client, whose workers may be taken away."""

import concurrent.futures as futures
import copy
import pickle
import sys
import uuid
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from queue import Empty, SimpleQueue
from typing import Any

from ampc._support.arrays import Array
from ampc.evaluation.runners.base import Deliver, Runner
from ampc.evaluation.runners.pool import CRASHED, POLL_SECONDS, Pool, pickled
from ampc.evaluation.runners.threads import OneThread
from ampc.evaluation.runners.worker import Reply, Solve, call

# A run that is lost this often will never come back.
MOST_LOSSES = 6


def is_executor(executor: Any) -> bool:
    return isinstance(executor, futures.Executor) or _is_client(executor)


def _is_client(executor: Any) -> bool:
    return isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ()))


def worker_count(executor: Any) -> int | None:
    """How many runs the executor can take at once, if it tells."""
    return (
        sum(executor.nthreads().values()) if _is_client(executor) else getattr(executor, "_max_workers", None)
    )


def _run_there(model: bytes | Solve, parameters: Array, timeout: float | None, apart: bool, _: str) -> tuple:
    """What the executor runs. The last argument is unique, so that Dask never merges two runs."""
    if not isinstance(model, bytes):
        # The next run on this thread may overwrite the buffer that this one returns.
        return tuple(copy.deepcopy(call(model, parameters)))
    if not apart:
        return tuple(copy.deepcopy(call(pickle.loads(model), parameters)))
    with closing(Pool(model, 1, timeout)) as pool:
        return tuple(pool.run_one(parameters))


class OnExecutor(Runner):
    """Submits each run, and again if it is lost.

    No executor can kill a task, and few survive a crash. So with a timeout, or once it seems that the
    model may be what kills the workers, each run gets a process apart, watched by the executor's worker.
    """

    def __init__(self, solve: Solve, argument: str, executor: Any, timeout: float | None, threads: OneThread):
        in_process = isinstance(executor, futures.ThreadPoolExecutor) and timeout is None
        self._model = solve if in_process else pickled(solve, argument)
        self._executor = executor.get_executor(pure=False) if _is_client(executor) else executor
        self._timeout, self._threads = timeout, threads
        self._apart = timeout is not None
        self._pending: dict[futures.Future, int] = {}
        self._stand_in: Pool | None = None
        if type(executor) is futures.ThreadPoolExecutor and not in_process:
            self._go_local()  # Its threads would only wait for processes, and beyond the reach of Ctrl-C.

    def run(self, rows: Sequence[Array], deliver: Deliver) -> None:
        unfinished = dict(enumerate(rows))
        self._threads.restore()
        if self._stand_in is None:
            self._run_all(unfinished, deliver)
        if self._stand_in is not None:
            indices = list(unfinished)
            self._stand_in.run(list(unfinished.values()), lambda index, reply: deliver(indices[index], reply))
        self._threads.limit()

    def _run_all(self, unfinished: dict[int, Array], deliver: Deliver) -> None:
        ended: SimpleQueue[futures.Future] = SimpleQueue()
        losses: Counter[int] = Counter()
        for index, parameters in unfinished.items():
            self._submit(index, parameters, self._apart, ended)
        while self._pending:
            try:
                future = ended.get(timeout=POLL_SECONDS)  # Windows delivers Ctrl-C only between waits.
            except Empty:
                continue
            index = self._pending.pop(future)
            error = futures.CancelledError() if future.cancelled() else future.exception()
            if error is None:
                reply = Reply(*future.result())
                self._apart |= reply.cause.startswith(CRASHED)
                del unfinished[index]
                deliver(index, reply)
                continue
            if isinstance(error, KeyboardInterrupt):
                raise error
            losses[index] += 1
            if losses[index] == MOST_LOSSES:
                raise RuntimeError(
                    f"executor lost one run {MOST_LOSSES} times, last with {error!r}"
                ) from error
            # Dask has already tried several workers when it says KilledWorker.
            suspect = losses[index] > 1 or type(error).__name__ == "KilledWorker"
            self._submit(index, unfinished[index], self._apart or suspect, ended)

    def _submit(self, index: int, parameters: Array, apart: bool, ended: SimpleQueue) -> None:
        try:
            future = self._executor.submit(
                _run_there, self._model, parameters, self._timeout, apart, uuid.uuid4().hex
            )
        except futures.BrokenExecutor:
            # One death breaks a process pool for good. Its workers were local, so local ones can stand in.
            if not _is_process_pool(self._executor):
                raise
            self._go_local()
        else:
            self._pending[future] = index
            future.add_done_callback(ended.put)

    def _go_local(self) -> None:
        if self._stand_in is None and isinstance(self._model, bytes):
            self._stand_in = Pool(self._model, worker_count(self._executor) or 1, self._timeout)

    def close(self) -> None:
        """Withdraw the runs that wait. The executor is the user's, and stays open."""
        for future in self._pending:
            future.cancel()
        self._pending.clear()
        if self._stand_in is not None:
            self._stand_in.close()


def _is_process_pool(executor: Any) -> bool:
    # Loky's pool has the same name as the standard one, and does not derive from it.
    return any(base.__name__ == "ProcessPoolExecutor" for base in type(executor).__mro__)
