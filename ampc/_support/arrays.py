"""Array types, read-only copies, and the floating-point settings that ampc's arithmetic expects."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

# NumPy's own defaults. A caller may have it raise instead, but small probabilities underflow as a rule.
USUAL_ERRORS: dict[str, Any] = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}


def own_arithmetic(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Run a public function that calls no model under `USUAL_ERRORS`."""

    @wraps(function)
    def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        with np.errstate(**USUAL_ERRORS):
            return function(*arguments, **keywords)

    return wrapper


def read_only(values: ArrayLike) -> Array:
    """A float copy that cannot be written to."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array
