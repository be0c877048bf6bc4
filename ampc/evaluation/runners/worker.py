"""The code around a call of the model.

It imports nothing from ampc and is pickled by value, so a worker starts without loading SciPy or Numba.
"""

import contextlib
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable
from types import TracebackType
from typing import Any, NamedTuple

Solve = Callable[[Any], Any]
# A function of the parameters. With a Jacobian there is a second, which gives that beside the outputs.
Model = Solve | tuple[Solve, Solve]

# A cause is a line in a table. The whole message is in the traceback.
LONGEST_CAUSE = 500
CRASHED = "crashed its process"
# A worker's exit code after the model's own signal handler has ended it, as shells write SIGTERM.
SIGNALLED = 143
# A scheduler signals a job's processes one by one. If a model's program got SIGTERM, ours may be this late.
SIGNAL_LAG, PROGRAM_SIGNALLED = 1.0, ("SIGTERM", "signal 15", f"status {SIGNALLED}")


class Reply(NamedTuple):
    """What a model gave, or why it gave nothing. It holds no exception, since not all can be pickled."""

    value: Any
    seconds: float
    cause: str = ""
    traceback: str = ""
    timed_out: bool = False


def call(model: Model, parameters: Any, jacobian: bool = False) -> Reply:
    """Run the model here and now, on a copy that it is free to change."""
    solve = model[jacobian] if isinstance(model, tuple) else model
    start = time.perf_counter()
    try:
        return Reply(solve(parameters.copy()), time.perf_counter() - start)
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) and _is_from_signal_handler(error.__traceback__):
            raise
        seconds = time.perf_counter() - start
        cause = " ".join("".join(traceback.format_exception_only(error)).split())
        if any(words in cause for words in PROGRAM_SIGNALLED):
            time.sleep(SIGNAL_LAG)
        if len(cause) > LONGEST_CAUSE:
            cause = f"{cause[: LONGEST_CAUSE // 2]} ... {cause[-LONGEST_CAUSE // 2 :]}"
        own_frames = error.__traceback__ and error.__traceback__.tb_next
        lines = traceback.format_exception(type(error), error, own_frames)
        return Reply(None, seconds, _text(cause), _text("".join(lines)))


def _is_from_signal_handler(trace: TracebackType | None) -> bool:
    """Python hands a signal handler the frame that it interrupts, which no model's function is given."""
    for frame, _ in traceback.walk_tb(trace):
        for value in frame.f_locals.values():
            values = value if type(value) is tuple else (value,)
            if frame.f_back is not None and any(each is frame.f_back for each in values):
                return True
    return False


def _text(message: str) -> str:
    # Undecodable bytes of a path or of a program's output could be neither printed nor stored.
    return message.encode(errors="backslashreplace").decode()


def serve(pickled_model: bytes, connection: Any, unset: list[str], mark: str) -> None:
    """A worker's whole life: say None once the model is loaded (or why not), then answer each request."""
    if hasattr(os, "setsid"):
        os.setsid()  # A group of its own keeps even orphaned programs within reach of one signal.
    else:
        os.environ[f"{mark}{os.getpid()}"] = "1"  # Windows has no groups, but programs inherit this.
    for name in unset:
        os.environ.pop(name, None)
    try:
        model = pickle.loads(pickled_model)
    except Exception:
        connection.send(traceback.format_exc())
        return
    with contextlib.suppress(EOFError, ConnectionError):
        connection.send(None)
        while True:
            try:
                reply = call(model, *connection.recv())
            except (SystemExit, KeyboardInterrupt):  # Without a group of its own, Ctrl-C reaches it too.
                sys.exit(SIGNALLED)
            sys.stdout.flush()
            connection.send(tuple(reply))
