"""Checks that the models' arguments share."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from attrs import Attribute
from numpy.typing import ArrayLike

from ampc._arrays import Array, read_only


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}")


def positive(_: object, attribute: "Attribute[Any]", value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{attribute.name} must be a finite number above 0, not {value!r}")


def numbers(name: str, values: ArrayLike) -> Array:
    try:
        return read_only(values)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, not {values!r}") from None


def place_sensors(sensors: int | ArrayLike, on_edges: bool) -> Array:
    """Rows of (x, y) in the unit square. A count gives an even grid of that side, y fastest."""
    if isinstance(sensors, Integral):
        whole_number("sensors", sensors, 1)
        count = int(sensors)
        line = np.linspace(0, 1, count) if on_edges else np.arange(1, count + 1) / (count + 1)
        return read_only(np.column_stack([np.repeat(line, count), np.tile(line, count)]))
    points = numbers("sensors", sensors)
    if points.ndim != 2 or points.shape[1] != 2 or not len(points):
        raise ValueError(
            f"sensors must be a count a side or rows of (x, y), such as [(0.2, 0.5)], not {sensors!r}"
        )
    for index, point in enumerate(points.tolist()):
        if not all(0 <= coordinate <= 1 for coordinate in point):
            raise ValueError(f"sensors[{index}] is {point}: both coordinates must lie between 0 and 1")
    return points
