"""Reading the arrays that users hand in, and fingerprinting them."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ampc._support.arrays import Array, Mask

# A fingerprint ignores the last bits of computed numbers, which depend on the BLAS and its threads.
_KEPT_BITS = 32


def as_floats(values: Any, argument: str, unit: str | None = None, power: int | None = None) -> Array:
    """A float copy of a number, list, array or pandas object, with NaN where it is masked or missing.

    Quantities are converted to `unit`, or else to that of the first. A spread is converted to a `power`
    of it, without any offset.
    """
    try:
        array = np.asanyarray(_bare(values, unit_of(values) if unit is None else unit, power))
        if array.dtype.kind == "c":
            raise TypeError("give the real and imaginary parts as separate entries")
        return np.array(np.ma.filled(array.astype(float), np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{argument} must be a rectangular array of real numbers, not {values!r:.200}: {error}"
        ) from None


def unit_of(values: Any) -> str | None:
    """The unit of an astropy or pint quantity, or of the first in a list of them."""
    if _is_nested(values):
        return next((unit for unit in map(unit_of, values) if unit is not None), None)
    quantity = _quantity(values)
    return None if quantity is None else str(quantity.units if hasattr(quantity, "m_as") else quantity.unit)


def _is_nested(values: Any) -> bool:
    return isinstance(values, list | tuple) and not set(map(type, values)) <= {float, int, np.float64}


def _quantity(values: Any) -> Any:
    if hasattr(values, "dims"):  # xarray wraps one
        values = values.data
    libraries = {kind.__module__.partition(".")[0] for kind in type(values).__mro__}
    if "astropy" in libraries and getattr(values, "unit", None) is not None:
        return getattr(values, "quantity", values)  # a table's column holds one
    return values if "pint" in libraries else None


def _bare(values: Any, unit: str | None, power: int | None) -> Any:
    """The same numbers without units, and with NaN for the masks that NumPy would drop."""
    if _is_nested(values):
        return [np.ma.filled(_floating(_bare(each, unit, power)), np.nan) for each in values]
    if hasattr(values, "isna"):
        return np.where(values.isna(), np.nan, values.to_numpy(dtype=object))
    bare = values if (quantity := _quantity(values)) is None else _converted(quantity, unit, power)
    if (
        not isinstance(bare, np.ma.MaskedArray)
        and getattr(getattr(values, "mask", None), "dtype", 0) == np.bool_
    ):
        return np.where(values.mask, np.nan, getattr(bare, "unmasked", bare))  # astropy has masks of its own
    return bare


def _floating(values: Any) -> Any:
    return values.astype(np.result_type(values, float)) if isinstance(values, np.ma.MaskedArray) else values


def _converted(quantity: Any, unit: str | None, power: int | None) -> Any:
    try:
        if not hasattr(quantity, "m_as"):
            return quantity.to_value(unit if power != 2 else type(quantity)(1, unit).unit ** 2)
        if not power:
            return quantity.m_as(unit)
        zero, wanted = (type(quantity)(0.0, each) for each in (quantity.units, unit))
        return (quantity - zero).m_as((wanted - wanted).units ** power)
    except (TypeError, ValueError, AttributeError):
        raise ValueError(f"its unit {unit_of(quantity)!r} does not convert to {unit!r}") from None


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
