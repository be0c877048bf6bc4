"""Places where the surrogate shows no mass, but knows too little to rule it out."""

import numpy as np
from attrs import Factory, define
from scipy import special

from ampc._support.arrays import Array
from ampc.priors.space import log_normal
from ampc.samplers.default.local_posterior import CombinedPosterior, LocalPosterior
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.tempering import Population

# A variance costs the square of the runs, so only this many particles are weighed.
WEIGHED = 3000
# Under this variance, in units of the noise, errors move the edges of the mass, which the tests see.
UNSURE = 4.0
# No one particle stands for more of the mass than this, as the weights have a heavy tail.
HEAVIEST = 0.003
# So little hidden mass does no harm. A model with cliffs keeps its variance high everywhere, so it is also
# enough that so many runs have looked for it.
SLIGHT, ENOUGH_RUNS = 0.03, 160
# A draw where the surrogate expects to miss by over eight times the noise is more likely false than not.
DOUBTED = 64.0


@define(eq=False)
class HiddenMass:
    """The mass that the surrogate's errors could hide, by importance sampling over every temperature.

    No test at the surrogate's own draws can find an arm that it lacks, but its variance is high there. That
    variance is given units by the misses at the points explored before.
    """

    scored: ScoredRuns
    share: float = np.inf
    _explored: int = 0
    _ratios: list[float] = Factory(list)  # of a squared miss to the variance that foretold it
    _last: tuple[LocalPosterior, Array, Array] | None = None  # a surrogate, its points and their variances

    @property
    def is_slight(self) -> bool:
        return self.share < SLIGHT or self._explored >= ENOUGH_RUNS

    def explore(
        self,
        local: LocalPosterior,
        population: Population,
        start: Mixture,
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        """Distinct particles to run, in proportion to what they could hide. Failing that, any."""
        scores = rng.permutation(np.concatenate(population.stages))[:WEIGHED]
        points, shares = self.scored.space.from_scores(scores), np.zeros(len(scores))
        own = local.variance(points)
        self._calibrate()
        variances, shown = self._unit * own, CombinedPosterior((local,)).log_density_of_scores(scores)
        unsure = (variances > UNSURE) & np.isfinite(shown)
        scores, shown = scores[unsure], shown[unsure]
        expected = self._averaged(local, points[unsure], variances[unsure]) + log_normal(scores)
        powers, log_masses = np.transpose(population.ladder)
        stages = np.outer(shown, powers) + np.outer(start.log_density(scores), 1 - powers) - log_masses
        drawn = special.logsumexp(stages, axis=1) + np.log(len(points) / len(powers)) + population.log_mass
        masses = np.exp(np.minimum([expected - drawn, shown - drawn], 0))
        shares[unsure] = (masses[0] - masses[1]).clip(0, HEAVIEST)

        chosen = np.argsort(-np.log(shares + 1e-300) - rng.gumbel(size=len(points)))[:count]
        self.share, self._explored = float(shares.sum()), self._explored + len(chosen)
        self._last = local, points[chosen], own[chosen]
        return points[chosen]

    def belief(self, points: Array) -> Array:
        """The chance of keeping each draw of the last surrogate. Its false optima lie far from its runs."""
        if not self._last:
            return np.ones(len(points))
        # A variance holds only up to a factor for each call, so the explored points tie the calls together.
        local, explored, before = self._last
        own, again = np.split(local.variance(np.r_[points, explored]), [len(points)])
        return 1 / (1 + (self._unit * own * np.median(before / again) / DOUBTED) ** 2)

    @property
    def _unit(self) -> float:
        """An upper quantile of the latest ratios. It stands for their mean, which one blow-up would swamp."""
        return float(np.quantile(self._ratios[-ENOUGH_RUNS // 4 :], 0.8)) if self._ratios else 1.0

    def _calibrate(self) -> None:
        if self._last:
            local, points, variances = self._last
            for point, variance in zip(points, variances, strict=True):
                if len(run := self.scored.find(point[None])) and self.scored.usable[run]:
                    miss = local.reduced.encode(self.scored.residuals(run)) - local.surrogate.predict(
                        point[None]
                    )
                    self._ratios.append((miss**2).sum() / variance)

    def _averaged(self, local: LocalPosterior, points: Array, variances: Array) -> Array:
        """The log likelihood, averaged over an error of the surrogate that lies in about two directions."""
        best = local.surrogate.predict(self.scored.points[[self.scored.costs.argmin()]])
        changes = (local.surrogate.predict(points) - best) / np.sqrt(1 + variances[:, None])
        return local.reduced.log_density(best + changes) - np.log1p(variances)
