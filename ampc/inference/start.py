"""The points that a user thinks plausible."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ampc._support.arguments import parameter_rows
from ampc._support.arrays import Array, own_arithmetic
from ampc._support.words import listed
from ampc.priors.prior import Prior


@own_arithmetic
def start_points(start: Any, prior: Prior) -> Array:
    """One point, several, or values by name, in the user's units, as rows in standard coordinates."""
    if start is None:
        return np.empty((0, prior.size))
    parameters = parameter_rows(_completed(start, prior), prior.names, "start")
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


def _completed(start: Any, prior: Prior) -> Any:
    """A dict may repeat the fixed and tied parameters, and any that it leaves out is at its median."""
    if isinstance(start, list | tuple):
        return [_completed(each, prior) if isinstance(each, Mapping) else each for each in start]
    if not isinstance(start, Mapping):
        return start
    for name, value in prior.fixed.items():
        if np.any(np.not_equal(start.get(name, value), value)):
            raise ValueError(
                f"start has {name}={start[name]}, but the prior fixes it at {value}: leave it out"
            )
    values = dict(zip(prior.names, prior.to_user(np.zeros(prior.size)), strict=True))
    for name, value in start.items():
        if name in prior.fields:
            points = prior.names[prior.fields[name].values]
            if np.shape(value) not in ((), (len(points),)):
                raise ValueError(
                    f"start must give {name} one number, or one for each of its {len(points)} points"
                )
            values.update(zip(points, np.broadcast_to(value, len(points)), strict=True))
        elif name in values:
            values[name] = value
        elif name not in prior.all_names:
            known = listed([*prior.scalar_names, *prior.fields])
            raise ValueError(f"start names {name!r}, which is no parameter: the parameters are {known}")
    return values
