"""One way to compile a kernel."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and inf keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}


class _OptionalCache(FunctionCache):
    """A full disk or a damaged file costs a compilation, where Numba's own cache would raise an error."""

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, with Numba's cache wherever a directory is writable.

    Kernels are serial, since Numba's threads die after a fork. They call only kernels of their own
    file, since the cache does not notice a change in another. They write `x * x` for `x**2`: Numba
    compiles whole powers once, with the options of the first function to use one, so a user's own Numba
    model would change a kernel's last bits, and a stored job would not replay.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # No directory is writable.
        compiled._cache = _OptionalCache(function)  # what `cache=True` does, with this class
    return cast(Kernel, compiled)
