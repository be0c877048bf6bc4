"""Places where the surrogate shows no mass, but knows too little to rule it out."""

from typing import Self

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array
from ampc.priors.space import log_normal
from ampc.samplers.default.refine.local_posterior import CombinedPosterior, LocalPosterior
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.tempering import Population
from ampc.surrogates.kriging.kriging import Kriging

# A variance costs the square of the runs, so only this many particles are weighed.
WEIGHED = 3000
# Under this variance, in units of the noise, errors move the edges of the mass, which the tests see.
UNSURE = 4.0
# No one particle stands for more of the mass than this, as the weights have a heavy tail.
HEAVIEST = 0.003


@frozen(eq=False)
class Unknowns:
    """Particles of every temperature, and the mass that the surrogate's errors could hide near each.

    No test at the surrogate's own draws can find an arm that it lacks, but its variance is high there.
    """

    points: Array
    shares: Array  # of the mass that the surrogate shows

    @classmethod
    def of(
        cls,
        scored: ScoredRuns,
        local: LocalPosterior,
        population: Population,
        start: Mixture,
        rng: np.random.Generator,
    ) -> Self:
        scores = rng.permutation(np.concatenate(population.stages))[:WEIGHED]
        points, shares = scored.space.from_scores(scores), np.zeros(len(scores))
        if isinstance(local.surrogate, Kriging):  # no other variance has units
            variances, shown = (
                local.variance(points),
                CombinedPosterior((local,)).log_density_of_scores(scores),
            )
            unsure = (variances > UNSURE) & np.isfinite(shown)
            scores, shown = scores[unsure], shown[unsure]
            expected = _averaged(scored, local, points[unsure], variances[unsure]) + log_normal(scores)
            powers, log_masses = np.transpose(population.ladder)
            stages = np.outer(shown, powers) + np.outer(start.log_density(scores), 1 - powers) - log_masses
            drawn = (
                special.logsumexp(stages, axis=1) + np.log(len(points) / len(powers)) + population.log_mass
            )
            masses = np.exp(np.minimum([expected - drawn, shown - drawn], 0))
            shares[unsure] = (masses[0] - masses[1]).clip(0, HEAVIEST)
        return cls(points, shares)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Distinct particles, in proportion to what they could hide. Failing that, any."""
        return self.points[
            np.argsort(-np.log(self.shares + 1e-300) - rng.gumbel(size=len(self.points)))[:count]
        ]


def _averaged(scored: ScoredRuns, local: LocalPosterior, points: Array, variances: Array) -> Array:
    """The log likelihood, averaged over an error of the surrogate that lies in about two directions."""
    best = local.surrogate.predict(scored.points[[scored.costs.argmin()]])
    changes = local.surrogate.predict(points) - best
    return local.reduced.log_density(best + changes / np.sqrt(1 + variances[:, None])) - np.log1p(variances)
