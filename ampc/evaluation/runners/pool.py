"""Local worker processes, each of which can crash or be killed without harm to the others."""

import contextlib
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from multiprocessing.connection import wait

import cloudpickle
import loky

from ampc._support.words import printable_lines
from ampc.evaluation.runners import worker
from ampc.evaluation.runners.base import Order, RunByRun
from ampc.evaluation.runners.signals import raise_if_stopped
from ampc.evaluation.runners.worker import CRASHED, Model, Reply
from ampc.models.external.processes.ending import LOOK_SECONDS, MARK, Ending, Watchdog, handle
from ampc.models.external.processes.withdrawal import raise_if_withdrawn

cloudpickle.register_pickle_by_value(worker)

# How often to look for a death that no pipe reports, since a child of the model holds the pipe open.
POLL_SECONDS = 0.25
# Windows cannot wait for more pipes than this at once.
MOST_PIPES = 60
# Time for an idle worker to run the model's own clean-up before it is signalled.
GRACE_SECONDS = 2.0
THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# These signals come from outside, so the first in a run is not held against the model.
TAKEN_AWAY = (f"{CRASHED} (SIGKILL)", f"{CRASHED} (SIGTERM)", f"{CRASHED} (exit code {worker.SIGNALLED})")
# By these a launcher tells a process which rank it is. A rank's child that took them for its own would abort.
MPI_SETTINGS = ("PMI_", "PMIX_", "OMPI_", "HYDI_")


def pickled(model: Model, argument: str) -> bytes:
    try:
        return bytes(cloudpickle.dumps(model))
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
        self.process = context.Process(
            target=worker.serve, args=(model, far_end, unset, MARK), env=environment
        )
        # Dask's workers are daemons, barred from children lest they leave orphans. The watchdog leaves none.
        multiprocessing.current_process().daemon = False
        self.process.start()
        far_end.close()
        self._handle, self._watchdog = handle(self.process.pid), Watchdog(self.process.pid)
        self.ending: Ending | None = None
        self._last_reply = Reply(None, 0.0)
        self.loaded = False
        self.order: Order | None = None
        self.started = math.inf

    @property
    def is_idle(self) -> bool:
        return self.loaded and self.order is None and self.ending is None

    def begin(self, order: Order) -> None:
        self.order, self.started = order, time.monotonic()
        with contextlib.suppress(OSError):  # A death shows in `reply`.
            self.connection.send((order.parameters, order.jacobian))

    def reply(self, timeout: float) -> Reply | None:
        """How the run ended, or None if nothing has. A crash or timeout ends with its last process."""
        if self.ending is not None:
            if not self.ending.is_over:
                return None
            self.stop()
            return self._last_reply
        alive, seconds = self.process.is_alive(), max(0.0, time.monotonic() - self.started)
        try:
            if self.connection.poll():
                return self._read(self.connection.recv())
        except (EOFError, OSError):  # On Windows it is `poll` that raises for a dead worker.
            self.process.join(GRACE_SECONDS)
        else:
            if alive and seconds >= timeout:
                self.end(Reply(None, timeout, f"timed out after {timeout:g} s", timed_out=True))
            if alive:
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


class _Bell:
    """A pipe that another thread makes readable, to end a wait for the workers' pipes."""

    def __init__(self) -> None:
        self.connection, self._rope = multiprocessing.Pipe(duplex=False)
        self._rung, self._lock = False, threading.Lock()

    def ring(self) -> None:
        with self._lock:
            if not self._rung:
                self._rung = True
                self._rope.send_bytes(b".")

    def silence(self) -> None:
        with self._lock:
            if self._rung:
                self._rung = False
                self.connection.recv_bytes()


def _is_mpi_rank() -> bool:
    return "mpi4py.MPI" in sys.modules


class Pool(RunByRun):
    """Up to `size` workers, started when needed. A timeout does not count the time to load the model."""

    def __init__(self, model: bytes, size: int, timeout: float | None) -> None:
        self._model, self._size, self._timeout = model, size, timeout or math.inf
        self._workers: list[_Worker] = []
        self._forgiven: set[Order] = set()
        self._bell = _Bell()
        # Workers share the cores, unless the user has said otherwise.
        shared = size > 1 and not any(name in os.environ for name in THREAD_SETTINGS)
        share = str(max(1, loky.cpu_count() // size))
        self._environment = dict.fromkeys(THREAD_SETTINGS, share) if shared else {}

    def collect(self) -> None:
        self._hand_out()
        self.tracker.update(self._running, len(self._queue), self._size)
        self._wait()
        for each in list(self._workers):
            if (reply := each.reply(self._timeout)) is None:
                continue
            order, each.order, each.started = each.order, None, math.inf
            if each.connection.closed:
                self._workers.remove(each)
            if order is None:
                continue
            self.tracker.ended(order, reply.seconds)
            if reply.cause in TAKEN_AWAY and order not in self._forgiven:
                self._forgiven.add(order)
                self._queue.appendleft(order)
            else:
                order.deliver(reply)

    def wake(self) -> None:
        self._bell.ring()

    def _wait(self) -> None:
        living = [each for each in self._workers if each.ending is None]
        hears_all = len(living) == len(self._workers) < MOST_PIPES
        pause = POLL_SECONDS if hears_all else LOOK_SECONDS
        deadline = min((each.started for each in living), default=math.inf) + self._timeout
        pipes = [self._bell.connection, *(each.connection for each in living)]
        wait(pipes[:MOST_PIPES], max(0.0, min(pause, deadline - time.monotonic())))
        self._bell.silence()
        raise_if_withdrawn()
        raise_if_stopped()

    @property
    def _running(self) -> list[Order]:
        return [each.order for each in self._workers if each.order is not None]

    def _hand_out(self) -> None:
        while len(self._workers) < min(self._size, len(self._queue) + len(self._running)):
            self._workers.append(_Worker(self._model, self._environment))
        for each in self._workers:
            if self._queue and each.is_idle:
                each.begin(self._queue.popleft())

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
