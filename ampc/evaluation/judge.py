"""The judgement of what a model returned."""

from typing import Any

import numpy as np

from ampc._support.arrays import Array
from ampc.evaluation.derivatives import jacobians
from ampc.evaluation.runners.worker import Reply
from ampc.models.adapter import adapter_of
from ampc.problem import Problem
from ampc.store.attempt import NOT_FINITE, Attempt


class Judge:
    """Tells a failed run from a successful one. An output of the wrong shape is neither, but an error.

    A finite output that the noise rules out, such as a negative count, is a success of zero likelihood.
    """

    def __init__(self, problem: Problem, low_fidelity: bool = False) -> None:
        self._problem = problem
        self._model = "the low_fidelity model" if low_fidelity else "the model"
        self._adapter = None if low_fidelity else adapter_of(problem.model)

    def __call__(
        self, reply: Reply, parameters: Array, phase: str, retry: int = 0, *, jacobian: bool = False
    ) -> Attempt:
        """With `jacobian`, the reply is to a run that was asked for one."""
        if reply.cause and self._adapter is not None:
            self._adapter._refuse(self._problem.prior.with_fixed(parameters))
        value, derivatives = jacobians.unpacked(reply.value) if jacobian else (reply.value, None)
        output, cause = (None, reply.cause) if reply.cause else self._read(value)
        extras = {} if cause else self._problem._extras(value, self._model)
        matrix, lack = (
            jacobians.read(self._problem, value, derivatives) if jacobian and not cause else (None, "")
        )
        whole = getattr(value, "whole", None)
        return Attempt(
            parameters,
            output,
            phase,
            reply.seconds,
            cause,
            reply.traceback,
            reply.timed_out,
            retry,
            extras=extras,
            jacobian=matrix,
            jacobian_cause=lack,
            whole=whole if isinstance(whole, bytes) else None,
        )

    def fault(self, output: Array) -> str:
        """Why this flat output cannot be compared with the data, or "" if it can."""
        return "" if np.isfinite(output[self._problem.likelihood.observed]).all() else NOT_FINITE

    def _read(self, value: Any) -> tuple[Array | None, str]:
        if value is None:
            return None, "returned None"
        output = self._problem._flatten(value, self._model)
        cause = self.fault(output)
        return None if cause else output, cause
