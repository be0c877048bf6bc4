"""The points that a user thinks plausible."""

from typing import Any

import numpy as np

from ampc._support.arguments import parameter_rows
from ampc._support.arrays import Array
from ampc.priors.prior import Prior


def start_points(start: Any, prior: Prior) -> Array:
    """One point, several, or values by name, in the user's units, as rows in standard coordinates."""
    if start is None:
        return np.empty((0, prior.size))
    parameters = parameter_rows(start, prior.names, "start")
    with np.errstate(all="ignore"):
        points = prior.to_standard(parameters)
    for row, column in np.argwhere(~(abs(points) < np.where(prior.space.bounded, 1.0, np.inf))):
        raise ValueError(
            f"start has {prior.names[column]}={parameters[row, column]:g}, which is not inside the prior's "
            "support: move it strictly inside, or widen the prior"
        )
    return points
