"""Array types, and the helpers that keep arrays in frozen descriptions unchanged."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def read_only(values: ArrayLike) -> Array:
    """A float copy that cannot be written to."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array
