"""Looking for posterior mass that the draws lack. No test at the draws themselves can show it."""

import numpy as np

from ampc._support.arrays import Array
from ampc.samplers.default.annealing.everywhere import annealed, around, fit_everywhere
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.mcmc.mixture import Mixture
from ampc.surrogates.kriging.kriging import Kriging

# With more parameters, no affordable surrogate is even roughly right across the prior.
MOST_PARAMETERS = 15
# Mass outside the draws matters from this share up.
NOTABLE = 0.04
# So many runs test it. If they refute it, the surrogate learns from them, and may look again.
RUNS, LOOKS = 12, 2


def missed_mass(scored: ScoredRuns, clouds: list[Array], rng: np.random.Generator) -> tuple[float, Array]:
    """The share of the mass that runs confirm outside some clouds of draws, and draws from that mass.

    It is found by annealing from the prior onto kriging of all the runs, whatever surrogate made the draws.
    """
    space, focus = scored.space, np.concatenate(clouds)
    clouds = [space.to_scores(cloud) for cloud in clouds]
    shapes = [Mixture.fit(cloud) for cloud in clouds]
    for _ in range(LOOKS):
        local = fit_everywhere(scored, Kriging(space=space), focus)
        scores = annealed(local, around(clouds), rng).scores
        outside = np.ones(len(scores), dtype=bool)
        for shape, cloud in zip(shapes, clouds, strict=True):
            outside &= shape.log_density(scores) < np.quantile(shape.log_density(cloud), NOTABLE / 10)
        if outside.mean() < NOTABLE:
            break
        points = space.from_scores(scores[outside])
        tried = points[: scored.whole_batches(RUNS)]
        true = scored.likelihood.log_density(scored.residuals(scored.run(tried, "check")))
        if outside.mean() * np.exp((true - local.log_likelihood(tried)).clip(max=1)).mean() > NOTABLE:
            return float(outside.mean()), points
    return 0.0, focus[:0]
