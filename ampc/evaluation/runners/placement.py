"""Where the model runs, as `workers`, `executor`, `timeout` and `asynchronous` decide."""

from typing import Any

from attrs import field, frozen

from ampc._support import arguments
from ampc.evaluation.runners.base import InProcess, RunByRun, Runner
from ampc.evaluation.runners.threads import OneThread
from ampc.evaluation.runners.worker import Model, Solve
from ampc.models.base import ForwardModel, FunctionModel


def _workers(value: Any) -> int | None:
    return arguments.optional_count(value, "workers")


def _timeout(value: Any) -> float | None:
    return arguments.seconds(value, "timeout")


def _asynchronous(value: Any) -> bool:
    return arguments.flag(value, "asynchronous")


@frozen
class Placement:
    """The modules for other processes are imported only when they are needed."""

    workers: int | None = field(converter=_workers)
    executor: Any = field()
    timeout: float | None = field(converter=_timeout)
    asynchronous: bool = field(default=False, converter=_asynchronous)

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

    @asynchronous.validator
    def _check_asynchronous(self, _: object, asynchronous: bool) -> None:
        if asynchronous and getattr(self.executor, "by_hand", False):
            raise ValueError("runs that are made by hand come in rounds: leave asynchronous out")

    @property
    def width(self) -> int:
        """How many runs can go on at once, as far as is known."""
        if self.executor is None or isinstance(self.executor, Runner):
            return self.workers or 1
        from ampc.evaluation.runners.executors import worker_count

        return worker_count(self.executor) or 1

    @property
    def default_batch(self) -> int:
        """In rounds the batch shapes the result, which must not depend on where the model runs."""
        return self.width if self.asynchronous else 1

    def runner(
        self, model: ForwardModel, argument: str, threads: OneThread, jacobian: Solve | None = None
    ) -> Runner:
        """`jacobian` is the problem's function that gives the outputs and their Jacobian."""
        # Without its wrapper, a plain function needs no ampc in a worker.
        solve = model.function if isinstance(model, FunctionModel) else model.solve
        functions = solve if jacobian is None else (solve, jacobian)
        # Cheap runs are not worth taking one by one.
        asynchronous = self.asynchronous and argument == "model"
        if isinstance(self.executor, Runner):
            self.executor.asynchronous = self.asynchronous
            return self.executor
        if self.executor is None and self.workers is None and self.timeout is None:
            here = InProcess(functions, threads)
            here.asynchronous = asynchronous
            return here
        if not asynchronous:
            return self._elsewhere(functions, argument, threads)
        from ampc.evaluation.runners.background import Background

        # The sampler computes while models run, so they cannot take turns with it at the BLAS threads.
        return Background(self._elsewhere(functions, argument, OneThread()))

    def _elsewhere(self, model: Model, argument: str, threads: OneThread) -> RunByRun:
        if self.executor is not None:
            from ampc.evaluation.runners.executors import OnExecutor

            return OnExecutor(model, argument, self.executor, self.timeout, threads)
        from ampc.evaluation.runners.pool import Pool, pickled

        return Pool(pickled(model, argument), self.workers or 1, self.timeout)
