"""Where the two equations' solutions are read."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, read_only
from ampc._support.inputs import as_floats
from ampc._support.validators import require_whole


def place_sensors(sensors: int | ArrayLike, on_edges: bool) -> Array:
    """Rows of (x, y) in the unit square. A count gives an even grid of that side, y fastest."""
    if isinstance(sensors, Integral):
        require_whole("sensors", sensors, 1)
        count = int(sensors)
        line = np.linspace(0, 1, count) if on_edges else np.arange(1, count + 1) / (count + 1)
        return read_only(np.column_stack([np.repeat(line, count), np.tile(line, count)]))
    points = read_only(as_floats(sensors, "sensors"))
    if points.ndim != 2 or points.shape[1] != 2 or not len(points):
        raise ValueError(
            f"sensors must be a count a side or rows of (x, y), such as [(0.2, 0.5)], not {sensors!r}"
        )
    for index, point in enumerate(points.tolist()):
        if not all(0 <= coordinate <= 1 for coordinate in point):
            raise ValueError(f"sensors[{index}] is {point}: both coordinates must lie between 0 and 1")
    return points
