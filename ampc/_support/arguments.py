"""Checks of the arguments of `sample`, all made before any run."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from ampc._support.arrays import Array

Part = TypeVar("Part")

SEED_BYTES = 16
# A longer value would bury the rest of a message.
_LONGEST_SHOWN = 80


def _shown(value: Any) -> str:
    text = " ".join(line.strip() for line in repr(value).splitlines())
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def count(value: Any, argument: str, least: int = 1) -> int:
    """A whole number. `1e4` is one too."""
    if not _is_number(value):
        raise TypeError(f"{argument} must be a whole number, not {_shown(value)}")
    if not least <= value < math.inf or value % 1:
        raise ValueError(f"{argument} must be a whole number of at least {least}, not {_shown(value)}")
    return int(value)


def optional_count(value: Any, argument: str, least: int = 1) -> int | None:
    return None if value is None else count(value, argument, least)


def flag(value: Any, argument: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{argument} must be True or False, not {_shown(value)}")
    return bool(value)


def choice(value: Any, argument: str, choices: Collection[str]) -> str:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{argument} must be one of {', '.join(map(repr, choices))}, not {_shown(value)}")
    return value


def seconds(value: Any, argument: str) -> float | None:
    if value is None:
        return None
    if not _is_number(value):
        raise TypeError(f"{argument} must be a number of seconds, not {_shown(value)}")
    if not 0 < float(value) < math.inf:
        raise ValueError(
            f"{argument} must be a positive number of seconds, or None for no limit, not {_shown(value)}"
        )
    return float(value)


def part(value: Part, argument: str, base: type) -> Part:
    if isinstance(value, type):
        raise TypeError(f"{argument} is the class {value.__name__}: pass an instance, {value.__name__}(...)")
    if value is not None and not isinstance(value, base):
        methods = " and ".join(sorted(getattr(base, "__abstractmethods__", ())))
        remedy = "pass one such as ampc.AMPC()" if argument == "sampler" else f"write one with {methods}"
        raise TypeError(
            f"{argument} must be an instance of a subclass of {base.__name__}, not {_shown(value)}: {remedy}"
        )
    return value


def seed_of(rng: Any) -> int:
    """One integer that stands for anything `numpy.random.default_rng` takes. A Generator is advanced."""
    if isinstance(rng, Integral) and 0 <= int(rng) < 256**SEED_BYTES:
        return int(rng)
    try:
        generator = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a non-negative integer, a numpy Generator or None, not {_shown(rng)}"
        ) from None
    return int.from_bytes(generator.bytes(SEED_BYTES), "little")


def parameter_rows(values: Any, names: tuple[str, ...], argument: str) -> Array:
    """Finite rows in the order of `names`, from rows, one row, a mapping by name, or a list of mappings."""
    if isinstance(values, list | tuple) and values and all(isinstance(each, Mapping) for each in values):
        return np.vstack([parameter_rows(each, names, argument) for each in values])
    # Pandas objects have keys too, and those count as names where they are text.
    keys = list(values.keys()) if hasattr(values, "keys") else []
    by_name = isinstance(values, Mapping) or any(isinstance(key, str) for key in keys)
    if by_name and set(keys) != set(names):
        raise ValueError(f"{argument} must name exactly the parameters {list(names)}, but names {keys}")
    try:
        if by_name:
            values = np.stack(np.broadcast_arrays(*(values[name] for name in names)), axis=-1)
        rows = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(
            f"{argument} must be numbers, one for each of {list(names)}, not {_shown(values)}"
        ) from None
    if rows.ndim == 1 and (len(names) == 1 or len(rows) in (0, len(names))):
        rows = rows.reshape(-1, len(names))
    if rows.ndim != 2 or rows.shape[1] != len(names):
        raise ValueError(
            f"{argument} has shape {rows.shape}, but must be one point or rows of points, with a value for "
            f"each of {list(names)}"
        )
    if not np.isfinite(rows).all():
        raise ValueError(
            f"{argument} must be finite, but has the point {rows[~np.isfinite(rows).all(axis=1)][0]}"
        )
    return rows
