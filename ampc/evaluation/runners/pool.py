"""Local worker processes, each of which can crash or be killed without harm to the others."""

import contextlib
import math
import multiprocessing
import os
import signal
import time
from collections import deque
from collections.abc import Sequence
from multiprocessing.connection import wait

import cloudpickle
import loky

from ampc._support.arrays import Array
from ampc.evaluation.runners import worker
from ampc.evaluation.runners.base import Deliver, Runner
from ampc.evaluation.runners.worker import Reply, Solve

cloudpickle.register_pickle_by_value(worker)

# How often to look for a death that no pipe reports, since a child of the model holds the pipe open.
POLL_SECONDS = 0.25
# Time for an idle worker to run the model's own clean-up before it is killed.
GRACE_SECONDS = 2.0
THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
CRASHED = "crashed its process"
# These signals come from outside, so the first in a run is not held against the model.
TAKEN_AWAY = (f"{CRASHED} (SIGKILL)", f"{CRASHED} (SIGTERM)")


def pickled(solve: Solve, argument: str) -> bytes:
    try:
        return bytes(cloudpickle.dumps(solve))
    except Exception as error:
        raise TypeError(
            f"{argument} cannot be sent to another process, which workers=, executor= and timeout= need: "
            f"{error}. Open files, locks and connections inside the model, or leave those options out."
        ) from error


class _Worker:
    """One fresh loky process. A loky executor would not do: one death breaks all its runs."""

    def __init__(self, model: bytes, environment: dict[str, str]) -> None:
        context = loky.backend.get_context("loky")
        self.connection, far_end = context.Pipe()
        watched, self._lifeline = context.Pipe(duplex=False)
        self.process = context.Process(target=worker.serve, args=(model, far_end, watched), env=environment)
        # Dask's workers are daemons, barred from children lest they leave orphans. The lifeline leaves none.
        multiprocessing.current_process().daemon = False
        self.process.start()
        far_end.close()
        watched.close()
        self.loaded = False
        self.index: int | None = None
        self.started = math.inf

    def begin(self, index: int, parameters: Array) -> None:
        self.index, self.started = index, time.monotonic()
        with contextlib.suppress(OSError):  # A death shows in `reply`.
            self.connection.send(parameters)

    def reply(self, timeout: float) -> Reply | None:
        """How the run ended, or None if nothing has. After a crash or a timeout the worker is stopped."""
        alive, seconds = self.process.is_alive(), max(0.0, time.monotonic() - self.started)
        if self.connection.poll():
            try:
                return self._read(self.connection.recv())
            except (EOFError, OSError):
                self.process.join(GRACE_SECONDS)
        elif alive and seconds < timeout:
            return None
        elif alive:
            self.stop()
            return Reply(None, timeout, f"timed out after {timeout:g} s", timed_out=True)
        self.stop()
        if not self.loaded:
            raise RuntimeError(f"A worker ended while it loaded the model ({self._ending}).")
        return Reply(None, seconds, f"{CRASHED} ({self._ending})")

    def _read(self, message: tuple | str | None) -> Reply | None:
        if isinstance(message, str):
            raise RuntimeError(f"A worker could not load the model. Can its module be imported?\n\n{message}")
        self.loaded = True
        return None if message is None else Reply(*message)

    @property
    def _ending(self) -> str:
        code = self.process.exitcode
        return next((each.name for each in signal.Signals if -each == code), f"exit code {code}")

    def stop(self) -> None:
        worker.kill_tree(self.process.pid)
        self.process.join()
        self.connection.close()
        self._lifeline.close()


class Pool(Runner):
    """Up to `size` workers, started when needed. A timeout does not count the time to load the model."""

    def __init__(self, model: bytes, size: int, timeout: float | None) -> None:
        self._model, self._size, self._timeout = model, size, timeout or math.inf
        self._workers: list[_Worker] = []
        # Workers share the cores, unless the user has said otherwise.
        shared = size > 1 and not any(name in os.environ for name in THREAD_SETTINGS)
        share = str(max(1, loky.cpu_count() // size))
        self._environment = dict.fromkeys(THREAD_SETTINGS, share) if shared else {}

    def run(self, rows: Sequence[Array], deliver: Deliver) -> None:
        waiting, forgiven = deque(range(len(rows))), set()
        while waiting or self._busy:
            self._hand_out(rows, waiting)
            deadline = min(each.started for each in self._workers) + self._timeout
            wait([each.connection for each in self._workers], min(POLL_SECONDS, deadline - time.monotonic()))
            for each in list(self._workers):
                if (reply := each.reply(self._timeout)) is None:
                    continue
                index, each.index, each.started = each.index, None, math.inf
                if each.connection.closed:
                    self._workers.remove(each)
                if index is None:
                    continue
                if reply.cause in TAKEN_AWAY and index not in forgiven:
                    forgiven.add(index)
                    waiting.appendleft(index)
                else:
                    deliver(index, reply)

    @property
    def _busy(self) -> int:
        return sum(each.index is not None for each in self._workers)

    def _hand_out(self, rows: Sequence[Array], waiting: deque[int]) -> None:
        while len(self._workers) < min(self._size, len(waiting) + self._busy):
            self._workers.append(_Worker(self._model, self._environment))
        for each in self._workers:
            if waiting and each.loaded and each.index is None:
                index = waiting.popleft()
                each.begin(index, rows[index])

    def close(self) -> None:
        workers, self._workers = [each for each in self._workers if not each.connection.closed], []
        idle = [each for each in workers if each.loaded and each.index is None]
        try:
            for each in idle:
                each.connection.close()
            for each in idle:
                each.process.join(GRACE_SECONDS)
        finally:
            for each in workers:
                each.stop()
