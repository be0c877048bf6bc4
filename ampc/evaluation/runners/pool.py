"""Local worker processes, each of which can crash or be killed without harm to the others."""

import contextlib
import math
import multiprocessing
import os
import signal
import sys
import time
from collections import deque
from collections.abc import Sequence
from multiprocessing.connection import wait

import cloudpickle
import loky

from ampc._support.arrays import Array
from ampc._support.words import printable_lines
from ampc.evaluation.runners import worker
from ampc.evaluation.runners.base import Deliver, Runner
from ampc.evaluation.runners.signals import raise_if_stopped
from ampc.evaluation.runners.worker import Reply, Solve
from ampc.models.external.processes.ending import LOOK_SECONDS, Ending, Watchdog, handle
from ampc.models.external.processes.withdrawal import raise_if_withdrawn

cloudpickle.register_pickle_by_value(worker)

# How often to look for a death that no pipe reports, since a child of the model holds the pipe open.
POLL_SECONDS = 0.25
# Time for an idle worker to run the model's own clean-up before it is signalled.
GRACE_SECONDS = 2.0
THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
CRASHED = "crashed its process"
# These signals come from outside, so the first in a run is not held against the model.
TAKEN_AWAY = (f"{CRASHED} (SIGKILL)", f"{CRASHED} (SIGTERM)", f"{CRASHED} (exit code {worker.SIGNALLED})")
# By these a launcher tells a process which rank it is. A rank's child that took them for its own would abort.
MPI_SETTINGS = ("PMI_", "PMIX_", "OMPI_", "HYDI_")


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
        unset = [name for name in os.environ if name.startswith(MPI_SETTINGS) and _is_mpi_rank()]
        self.process = context.Process(target=worker.serve, args=(model, far_end, unset), env=environment)
        # Dask's workers are daemons, barred from children lest they leave orphans. The watchdog leaves none.
        multiprocessing.current_process().daemon = False
        self.process.start()
        far_end.close()
        self._handle, self._watchdog = handle(self.process.pid), Watchdog(self.process.pid)
        self.ending: Ending | None = None
        self._last_reply = Reply(None, 0.0)
        self.loaded = False
        self.index: int | None = None
        self.started = math.inf

    @property
    def is_idle(self) -> bool:
        return self.loaded and self.index is None and self.ending is None

    def begin(self, index: int, parameters: Array) -> None:
        self.index, self.started = index, time.monotonic()
        with contextlib.suppress(OSError):  # A death shows in `reply`.
            self.connection.send(parameters)

    def reply(self, timeout: float) -> Reply | None:
        """How the run ended, or None if nothing has. A crash or timeout ends with its last process."""
        if self.ending is not None:
            if not self.ending.is_over:
                return None
            self.stop()
            return self._last_reply
        alive, seconds = self.process.is_alive(), max(0.0, time.monotonic() - self.started)
        if self.connection.poll():
            try:
                return self._read(self.connection.recv())
            except (EOFError, OSError):
                self.process.join(GRACE_SECONDS)
        elif alive and seconds < timeout:
            return None
        elif alive:
            self.end(Reply(None, timeout, f"timed out after {timeout:g} s", timed_out=True))
            return None
        if not self.loaded:
            advice = " A model that needs its MPI rank cannot have timeout=." if _is_mpi_rank() else ""
            raise RuntimeError(f"A worker ended while it loaded the model ({self._exit}).{advice}")
        self.end(Reply(None, seconds, f"{CRASHED} ({self._exit})"))
        return None

    def _read(self, message: tuple | str | None) -> Reply | None:
        if isinstance(message, str):
            question = "A worker could not load the model. Can its module be imported?"
            raise RuntimeError(f"{question}\n\n{printable_lines(message)}")
        self.loaded = True
        return None if message is None else Reply(*message)

    @property
    def _exit(self) -> str:
        code = self.process.exitcode
        return next((each.name for each in signal.Signals if -each == code), f"exit code {code}")

    def end(self, last_reply: Reply | None = None) -> Ending:
        """Signal the worker and its programs, without waiting for them."""
        self._last_reply = last_reply or self._last_reply
        self.ending = self.ending or Ending(self._handle, self.process.pid)
        return self.ending

    def stop(self) -> None:
        self.end().finish()
        self.process.join()
        self.connection.close()
        self._watchdog.dismiss()


def _is_mpi_rank() -> bool:
    return "mpi4py.MPI" in sys.modules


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
            running = [each.index for each in self._workers if each.index is not None]
            self.tracker.update(running, len(waiting), self._size)
            self._wait()
            for each in list(self._workers):
                if (reply := each.reply(self._timeout)) is None:
                    continue
                index, each.index, each.started = each.index, None, math.inf
                if each.connection.closed:
                    self._workers.remove(each)
                if index is None:
                    continue
                self.tracker.ended(index, reply.seconds)
                if reply.cause in TAKEN_AWAY and index not in forgiven:
                    forgiven.add(index)
                    waiting.appendleft(index)
                else:
                    deliver(index, reply)

    def _wait(self) -> None:
        living = [each for each in self._workers if each.ending is None]
        pause = POLL_SECONDS if len(living) == len(self._workers) else LOOK_SECONDS
        deadline = min((each.started for each in living), default=math.inf) + self._timeout
        if living:
            wait([each.connection for each in living], max(0.0, min(pause, deadline - time.monotonic())))
        else:
            time.sleep(pause)
        raise_if_withdrawn()
        raise_if_stopped()

    @property
    def _busy(self) -> int:
        return sum(each.index is not None for each in self._workers)

    def _hand_out(self, rows: Sequence[Array], waiting: deque[int]) -> None:
        while len(self._workers) < min(self._size, len(waiting) + self._busy):
            self._workers.append(_Worker(self._model, self._environment))
        for each in self._workers:
            if waiting and each.is_idle:
                index = waiting.popleft()
                each.begin(index, rows[index])

    def close(self) -> None:
        workers, self._workers = [each for each in self._workers if not each.connection.closed], []
        idle = [each for each in workers if each.is_idle]
        try:
            for each in workers:
                if each in idle:
                    each.connection.close()
                else:
                    each.end()
            deadline = time.monotonic() + GRACE_SECONDS
            for each in idle:
                each.process.join(max(0.0, deadline - time.monotonic()))
        finally:
            for each in workers:  # All at once, so that they share one grace period.
                each.end()
            for each in workers:
                each.stop()
