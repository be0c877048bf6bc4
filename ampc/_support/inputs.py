"""Reading the arrays that users hand in, and fingerprinting them."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ampc._support.arrays import Array, Mask

# A fingerprint ignores the last bits of computed numbers, which depend on the BLAS and its threads.
_KEPT_BITS = 32


def as_floats(values: Any, argument: str) -> Array:
    """A float copy of a number, list, array or pandas object, with NaN where it is masked or missing."""
    try:
        if hasattr(values, "isna"):
            values = np.where(values.isna(), np.nan, values.to_numpy(dtype=object))
        array = np.asanyarray(values)
        if array.dtype.kind == "c":
            raise TypeError("give the real and imaginary parts as separate entries")
        return np.array(np.ma.filled(array.astype(float), np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{argument} must be a rectangular array of real numbers, not {values!r:.200}: {error}"
        ) from None


def same_layout(shape: tuple[int, ...], other: tuple[int, ...]) -> bool:
    """Whether arrays of these shapes list the same entries, in the same order, when flattened."""
    first, second = ([length for length in each if length != 1] for each in (shape, other))
    return first == second or (min(len(first), len(second)) == 1 and np.prod(first) == np.prod(second))


def for_each_entry(values: NDArray[Any], data: Array, argument: str) -> NDArray[Any]:
    """`values` in the data's shape, from that shape, a flat array, or one that broadcasts to it."""
    if same_layout(values.shape, data.shape):
        return values.reshape(data.shape)
    try:
        return np.broadcast_to(values, data.shape)
    except ValueError:
        raise ValueError(
            f"{argument} has shape {values.shape}, but data has shape {data.shape}: "
            "give one entry for each observation, or for each column"
        ) from None


def refuse_entries(bad: Mask, values: Array, argument: str, remedy: str) -> None:
    """Raise ValueError with the index and value of the first bad entry, if there is one."""
    if bad.any():
        index = tuple(int(i) for i in np.argwhere(bad)[0])
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise ValueError(f"{argument}{place} is {values[index]:g}: {remedy}")


def fingerprint(text: object, *arrays: ArrayLike) -> str:
    """A hash of `text`'s repr and of the arrays, the same in every process."""
    digest = hashlib.sha256(repr(text).encode())
    for array in arrays:
        mantissas, exponents = np.frexp(np.nan_to_num(np.asarray(array, dtype=float)))
        with np.errstate(over="ignore"):
            rounded = np.ldexp(np.rint(mantissas * 2.0**_KEPT_BITS), exponents - _KEPT_BITS)
        digest.update((rounded + 0.0).tobytes())
    return digest.hexdigest()
