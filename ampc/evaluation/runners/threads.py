"""One BLAS thread and NumPy's usual error handling for the samplers, and the user's own for the model."""

from typing import Any, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from ampc._support.arrays import USUAL_ERRORS


class OneThread:
    """While entered, BLAS is serial: faster on small matrices, and the same bits on any machine size."""

    def __init__(self) -> None:
        self._threaded: list = []
        self._errors: dict[str, Any] = {}

    def __enter__(self) -> Self:
        libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self._threaded = [(each, each.num_threads) for each in libraries if (each.num_threads or 1) > 1]
        self._errors = dict(np.geterr())
        self.limit()
        return self

    def __exit__(self, *_: object) -> None:
        self.restore()
        self._threaded, self._errors = [], {}

    def limit(self) -> None:
        if self._errors:
            np.seterr(**USUAL_ERRORS)
        for library, _ in self._threaded:
            library.set_num_threads(1)

    def restore(self) -> None:
        np.seterr(**self._errors)
        for library, threads in self._threaded:
            library.set_num_threads(threads)
