"""The points that a user thinks plausible."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ampc._support.arguments import parameter_rows
from ampc._support.arrays import Array, own_arithmetic
from ampc.priors.prior import Prior


@own_arithmetic
def start_points(start: Any, prior: Prior) -> Array:
    """One point, several, or values by name, in the user's units, as rows in standard coordinates."""
    if start is None:
        return np.empty((0, prior.size))
    parameters = parameter_rows(_without_fixed(start, prior), prior.names, "start")
    with np.errstate(all="ignore"):
        points = prior.to_standard(parameters)
    for row, column in np.argwhere(~(abs(points) < np.where(prior.space.bounded, 1.0, np.inf))):
        raise ValueError(
            f"start has {prior.names[column]}={parameters[row, column]:g}, which is not inside the prior's "
            "support: move it strictly inside, or widen the prior"
        )
    for row in parameters[~prior.space.allows(points)]:
        where = ", ".join(f"{name}={value:g}" for name, value in zip(prior.names, row, strict=True))
        raise ValueError(f"start has {where}, which the constraint does not allow: move it inside")
    return points


def _without_fixed(start: Any, prior: Prior) -> Any:
    """A dict of all the model's arguments may repeat the fixed ones."""
    if isinstance(start, list | tuple):
        return [_without_fixed(each, prior) if isinstance(each, Mapping) else each for each in start]
    if not isinstance(start, Mapping):
        return start
    for name, value in prior.fixed.items():
        if np.any(np.not_equal(start.get(name, value), value)):
            raise ValueError(
                f"start has {name}={start[name]}, but the prior fixes it at {value}: leave it out"
            )
    return {name: value for name, value in start.items() if name not in prior.fixed}
