"""Each parameter's prior as a table of quantiles, so that a result needs no scipy object."""

import numpy as np
from scipy import special

from ampc._support.arrays import Array
from ampc.priors.prior import Prior

# Out to where a uniform prior's quantiles stop being distinct floats.
SCORES = np.linspace(-7, 7, 141)


def prior_quantiles(prior: Prior) -> Array:
    """Each parameter's marginal quantiles at `SCORES`, shaped (score, parameter)."""

    def at(scores: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array(prior.to_user(prior.space.from_scores(scores)))

    quantiles = at(np.outer(SCORES, np.ones(prior.size)))
    # A member of a multivariate normal is linear in several scores, so it moves along its own gradient.
    steps = at(np.r_[np.eye(prior.size), np.zeros((1, prior.size))])
    for index, gradient in enumerate((steps[:-1] - steps[-1]).T):
        if np.delete(gradient, index).any() or gradient[index] < 0:
            quantiles[:, index] = steps[-1, index] + SCORES * np.linalg.norm(gradient)
    return quantiles


def prior_density(quantiles: Array) -> tuple[Array, Array]:
    """Places along a quantile curve, rising, and the density there per unit of those places."""
    masses = abs(np.diff(special.ndtr(-abs(SCORES))))
    with np.errstate(all="ignore"):
        widths = np.diff(quantiles)
        # Quantiles a few floats apart give only rounding error.
        sound = widths > 1e3 * np.spacing(abs(quantiles[1:]))
    return quantiles[:-1][sound] + widths[sound] / 2, masses[sound] / widths[sound]
