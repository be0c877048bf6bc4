"""One BLAS thread for the samplers, and the user's own setting for the model."""

from typing import Self

from threadpoolctl import ThreadpoolController


class OneThread:
    """While entered, BLAS is serial: faster on small matrices, and the same bits on any machine size."""

    def __init__(self) -> None:
        self._threaded: list = []

    def __enter__(self) -> Self:
        libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self._threaded = [(each, each.num_threads) for each in libraries if (each.num_threads or 1) > 1]
        self.limit()
        return self

    def __exit__(self, *_: object) -> None:
        self.restore()
        self._threaded = []

    def limit(self) -> None:
        for library, _ in self._threaded:
            library.set_num_threads(1)

    def restore(self) -> None:
        for library, threads in self._threaded:
            library.set_num_threads(threads)
