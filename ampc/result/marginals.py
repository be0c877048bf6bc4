"""Each parameter's prior as a table of quantiles, so that a result needs no scipy object."""

import numpy as np
from scipy import special

from ampc._support.arrays import Array
from ampc.priors.prior import Prior

# Out to where a uniform prior's quantiles stop being distinct floats.
SCORES = np.linspace(-7, 7, 141)
# Random points that show which parameters move with others, and the unit steps that are taken at once.
_PROBES, _AT_ONCE = 12, 256
# The last quantile holds under this share of any variance that the table can measure.
_IN_THE_TAIL = 0.03


def prior_quantiles(prior: Prior) -> Array:
    """Each parameter's marginal quantiles at `SCORES`, shaped (score, parameter)."""

    def at(scores: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array(prior.to_user(prior.space.from_scores(scores)))

    quantiles = at(np.outer(SCORES, np.ones(prior.size)))
    # A member of a multivariate normal is linear in several scores, so it moves along its own gradient.
    rows = np.random.default_rng(0).choice([40, 60, 80, 100], (_PROBES, prior.size))
    moved = ~np.isclose(at(SCORES[rows]), np.take_along_axis(quantiles, rows, 0), rtol=1e-14, atol=0)
    if (members := moved.any(axis=0)).any():
        centre, squares = at(np.zeros(prior.size)), np.zeros(prior.size)
        for first in range(0, prior.size, _AT_ONCE):
            steps = np.eye(min(_AT_ONCE, prior.size - first), prior.size, first)
            squares[members] += np.square((at(steps) - centre)[:, members]).sum(axis=0)
        quantiles[:, members] = centre[members] + np.outer(SCORES, np.sqrt(squares[members]))
    return quantiles


def prior_moments(quantiles: Array) -> tuple[Array, Array]:
    """Each prior's mean and sd. The sd is infinite where the far tails hold much of it."""
    weights = np.exp(-0.5 * SCORES**2)
    weights /= weights.sum()
    with np.errstate(all="ignore"):
        means = weights @ quantiles
        terms = weights[:, None] * (quantiles - means) ** 2
        variances = terms.sum(axis=0)
        return means, np.where(
            terms[[0, -1]].max(axis=0) > _IN_THE_TAIL * variances, np.inf, np.sqrt(variances)
        )


def prior_density(quantiles: Array) -> tuple[Array, Array]:
    """Places along a quantile curve, rising, and the density there per unit of those places."""
    masses = abs(np.diff(special.ndtr(-abs(SCORES))))
    with np.errstate(all="ignore"):
        widths = np.diff(quantiles)
        # Quantiles a few floats apart give only rounding error.
        sound = widths > 1e3 * np.spacing(abs(quantiles[1:]))
    return quantiles[:-1][sound] + widths[sound] / 2, masses[sound] / widths[sound]
