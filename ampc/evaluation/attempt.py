"""One call of a model: making it, and judging what came back."""

import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from attrs import frozen

from ampc._arrays import Array
from ampc.problem import Problem

Solve = Callable[[Array], Any]

# A cause is a line in a table. The whole message is in the traceback.
LONGEST_CAUSE = 500


class Reply(NamedTuple):
    """What a model gave, or why it gave nothing. It holds no exception, since not all can be pickled."""

    value: Any
    seconds: float
    cause: str = ""
    traceback: str = ""
    timed_out: bool = False


@frozen(eq=False)
class Attempt:
    """A judged call. It has either a flat output or the cause of its failure."""

    parameters: Array
    output: Array | None
    phase: str
    seconds: float
    cause: str = ""
    traceback: str = ""
    timed_out: bool = False
    retry: int = 0


def call(solve: Solve, parameters: Array) -> Reply:
    """Run the model here and now, on a copy that it is free to change."""
    start = time.perf_counter()
    try:
        return Reply(solve(parameters.copy()), time.perf_counter() - start)
    except (Exception, SystemExit) as error:
        seconds = time.perf_counter() - start
        cause = " ".join("".join(traceback.format_exception_only(error)).split())
        if len(cause) > LONGEST_CAUSE:
            cause = f"{cause[: LONGEST_CAUSE // 2]} ... {cause[-LONGEST_CAUSE // 2 :]}"
        return Reply(None, seconds, cause, traceback.format_exc(), isinstance(error, TimeoutError))


class Judge:
    """Tells a failed run from a successful one. An output of the wrong shape is neither, but an error."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._observed = ~np.isnan(problem.data.ravel())

    def __call__(self, reply: Reply, parameters: Array, phase: str, retry: int = 0) -> Attempt:
        output, cause = (None, reply.cause) if reply.cause else self._read(reply.value)
        return Attempt(
            parameters, output, phase, reply.seconds, cause, reply.traceback, reply.timed_out, retry
        )

    def fault(self, output: Array) -> str:
        """Why this flat output cannot be compared with the data, or "" if it can."""
        observed = output[self._observed]
        if not np.isfinite(observed).all():
            return "returned NaN" if np.isnan(observed).any() else "returned inf"
        return ""

    def _read(self, value: Any) -> tuple[Array | None, str]:
        if value is None:
            return None, "returned None"
        try:
            output = self._problem.flatten(value)
        except ValueError:
            # A bare NaN or inf is how many models say that they failed, whatever the data's shape.
            bare = np.ravel(value) if isinstance(value, float | np.floating | np.ndarray) else np.empty(0)
            if bare.size != 1 or bare.dtype.kind != "f" or np.isfinite(bare[0]):
                raise
            output = np.full(self._observed.size, bare[0])
        cause = self.fault(output)
        return None if cause else output, cause
