"""The surrogate's evidence, by annealed importance sampling from its linearisation (Neal, 2001)."""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy import special, stats

from ampc._support.arrays import Array
from ampc.priors.space import log_normal
from ampc.samplers.default.informed.coordinates import to_short
from ampc.samplers.default.informed.transport import Transport
from ampc.samplers.default.informed.walkers import Walkers
from ampc.samplers.mcmc.hamiltonian import leapfrog

# So many particles pass through so many temperatures, which costs about a fifth as much as the draws.
PARTICLES, TEMPERATURES = 64, 30
# The fields' settings start from a Student's t with these degrees of freedom, whose tails cover theirs.
_FREEDOM = 6


def log_evidence(walkers: Walkers, draws: Array, rng: np.random.Generator) -> tuple[float, float]:
    """With its standard error, from reduced rows of the posterior."""
    reduction, free = walkers.posterior.reduction, walkers.posterior.seen
    normal, weights = rng.standard_normal((PARTICLES, len(free))), np.zeros(PARTICLES)
    if not free.all():
        settings = draws[:, ~free]
        spread = np.cov(settings.T) + 1e-6 * np.eye(settings.shape[1])
        start = stats.multivariate_t(settings.mean(axis=0), spread, _FREEDOM)
        normal[:, ~free] = start.rvs(PARTICLES, rng).reshape(PARTICLES, -1)
        weights = log_normal(normal[:, ~free]) - start.logpdf(normal[:, ~free])
    transport = Transport.at(reduction, walkers.linearised, normal)

    def blend(share: float, moved: Array) -> tuple[Array, Array]:
        logs, slopes = walkers.density(transport, moved)
        return share * logs - (1 - share) * np.square(moved).sum(axis=1) / 2, share * slopes - (
            1 - share
        ) * free * moved

    # Most of the weights' variance arises early, where the particles still reach the poorly fitting tails.
    shares = np.linspace(0, 1, TEMPERATURES + 1) ** 2
    for before, share in pairwise(shares):
        weights += (share - before) * (blend(1, normal)[0] + np.square(normal).sum(axis=1) / 2)
        ends, chances = leapfrog(partial(blend, share), normal, walkers.step, rng, free)
        normal = np.where((-rng.exponential(size=PARTICLES) < chances)[:, None], ends, normal)
    space = reduction.prior.space
    if space.constrained:
        rows = to_short(
            reduction, transport.rows(transport.scores(normal)), np.arange(PARTICLES, dtype=float)
        )
        weights[~space.allows(reduction.whole(rows))] = -np.inf
    if not np.isfinite(weights).any():
        return np.nan, np.nan
    error = (PARTICLES * special.softmax(weights)).std(ddof=1) / np.sqrt(PARTICLES)
    return float(special.logsumexp(weights) - np.log(PARTICLES) - space.log_share), float(error)
