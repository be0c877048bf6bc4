"""The code around a call of the model.

It imports nothing from ampc and is pickled by value, so a worker starts without loading SciPy or Numba.
"""

import contextlib
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

Solve = Callable[[Any], Any]

# A cause is a line in a table. The whole message is in the traceback.
LONGEST_CAUSE = 500


class Reply(NamedTuple):
    """What a model gave, or why it gave nothing. It holds no exception, since not all can be pickled."""

    value: Any
    seconds: float
    cause: str = ""
    traceback: str = ""
    timed_out: bool = False


def call(solve: Solve, parameters: Any) -> Reply:
    """Run the model here and now, on a copy that it is free to change."""
    start = time.perf_counter()
    try:
        return Reply(solve(parameters.copy()), time.perf_counter() - start)
    except (Exception, SystemExit) as error:
        seconds = time.perf_counter() - start
        cause = " ".join("".join(traceback.format_exception_only(error)).split())
        if len(cause) > LONGEST_CAUSE:
            cause = f"{cause[: LONGEST_CAUSE // 2]} ... {cause[-LONGEST_CAUSE // 2 :]}"
        own_frames = error.__traceback__ and error.__traceback__.tb_next
        lines = traceback.format_exception(type(error), error, own_frames)
        return Reply(None, seconds, _text(cause), _text("".join(lines)))


def _text(message: str) -> str:
    # Undecodable bytes of a path or of a program's output could be neither printed nor stored.
    return message.encode(errors="backslashreplace").decode()


def serve(pickled_model: bytes, connection: Any, lifeline: Any) -> None:
    """A worker's whole life: say None once the model is loaded (or why not), then answer each request."""
    if hasattr(os, "setsid"):
        os.setsid()  # A group of its own keeps even orphaned programs within reach of one signal.
    threading.Thread(target=_die_with_parent, args=(lifeline,), daemon=True).start()
    try:
        solve = pickle.loads(pickled_model)
    except Exception:
        connection.send(traceback.format_exc())
        return
    with contextlib.suppress(EOFError, ConnectionError):
        connection.send(None)
        while True:
            reply = call(solve, connection.recv())
            sys.stdout.flush()
            connection.send(tuple(reply))


def _die_with_parent(lifeline: Any) -> None:
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv()
    kill_tree(os.getpid())


def kill_tree(pid: int) -> None:
    """Kill a worker, its descendants, and what is left of its process group."""
    import psutil

    family = []
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(pid)
        family = root.children(recursive=True) + ([] if pid == os.getpid() else [root])
    # The worker goes first where it can, or it might answer a child's death by starting another.
    for process in reversed(family):
        with contextlib.suppress(psutil.Error):
            process.kill()
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    if pid == os.getpid():
        os._exit(1)
