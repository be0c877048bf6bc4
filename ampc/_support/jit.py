"""One way to compile a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and inf keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, with Numba's cache wherever a directory is writable.

    Kernels are serial, since Numba's threads die after a fork. They call only kernels of their own
    file, since the cache does not notice a change in another. They write `x * x` for `x**2`: Numba
    compiles whole powers once, with the options of the first function to use one, so a user's own Numba
    model would change a kernel's last bits, and a stored job would not replay.
    """
    try:
        return cast(Kernel, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Kernel, numba.njit(**_OPTIONS)(function))
