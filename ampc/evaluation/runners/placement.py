"""Where the model runs, as `workers`, `executor` and `timeout` decide."""

from typing import Any

from attrs import field, frozen

from ampc._support import arguments
from ampc.evaluation.runners.base import InProcess, Runner
from ampc.evaluation.runners.threads import OneThread
from ampc.models.base import ForwardModel, FunctionModel


def _workers(value: Any) -> int | None:
    return arguments.optional_count(value, "workers")


def _timeout(value: Any) -> float | None:
    return arguments.seconds(value, "timeout")


@frozen
class Placement:
    """The modules for other processes are imported only when they are needed."""

    workers: int | None = field(converter=_workers)
    executor: Any = field()
    timeout: float | None = field(converter=_timeout)

    @executor.validator
    def _check_executor(self, _: object, executor: Any) -> None:
        if executor is None or isinstance(executor, Runner):
            return
        from ampc.evaluation.runners.executors import is_executor

        if not is_executor(executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}. For a "
                "Dask cluster pass Client(cluster), and for local processes workers=."
            )
        if self.workers is not None:
            raise ValueError(f"workers={self.workers} and executor= both say where the model runs: pass one")

    @property
    def width(self) -> int:
        """How many runs can go on at once, as far as is known."""
        if self.executor is None or isinstance(self.executor, Runner):
            return self.workers or 1
        from ampc.evaluation.runners.executors import worker_count

        return worker_count(self.executor) or 1

    def runner(self, model: ForwardModel, argument: str, threads: OneThread) -> Runner:
        if isinstance(self.executor, Runner):
            return self.executor
        # Without its wrapper, a plain function needs no ampc in a worker.
        solve = model.function if isinstance(model, FunctionModel) else model.solve
        if self.executor is not None:
            from ampc.evaluation.runners.executors import OnExecutor

            return OnExecutor(solve, argument, self.executor, self.timeout, threads)
        if self.workers is None and self.timeout is None:
            return InProcess(solve, threads)
        from ampc.evaluation.runners.pool import Pool, pickled

        return Pool(pickled(solve, argument), self.workers or 1, self.timeout)
