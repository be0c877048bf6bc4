"""Looking for posterior mass that the draws lack. No test at the draws themselves can show it."""

import numpy as np

from ampc._support.arrays import Array
from ampc.samplers.default.annealing.everywhere import annealed, around, fit_everywhere
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.mcmc.metropolis import LogDensity
from ampc.samplers.mcmc.mixture import Mixture
from ampc.surrogates.kriging.kriging import Kriging

# With more parameters, no affordable surrogate is even roughly right across the prior.
MOST_PARAMETERS = 15
# Mass outside the draws matters from this share up.
NOTABLE = 0.04
# So many runs test it. If they refute it, the surrogate learns from them, and may look again.
RUNS, LOOKS = 10, 2


def missed_mass(
    scored: ScoredRuns,
    modes: list[tuple[Array, Array]],
    rng: np.random.Generator,
    shown: LogDensity | None = None,
) -> tuple[float, Array]:
    """The share of the mass that runs confirm outside some modes, and draws from that mass.

    It is found by annealing from the prior onto kriging of all the runs, whatever surrogate made the draws.
    Each mode is given by particles that show its shape, and by its draws. Mass does not count as far as
    the density `shown` has it already.
    """
    space, focus = scored.space, np.concatenate([particles for particles, _ in modes])
    clouds = [space.to_scores(particles) for particles, _ in modes]
    shapes = [Mixture.fit(cloud) for cloud in clouds]
    edges = [
        np.quantile(shape.log_density(space.to_scores(draws)), NOTABLE / 5)
        for shape, (_, draws) in zip(shapes, modes, strict=True)
    ]
    for _ in range(LOOKS):
        local = fit_everywhere(scored, Kriging(space=space, _plenty=0), focus)
        scores = annealed(local, around(clouds), rng).scores
        outside = np.all(
            [each.log_density(scores) < edge for each, edge in zip(shapes, edges, strict=True)], axis=0
        )
        if outside.mean() < NOTABLE:
            break
        points = space.from_scores(scores[outside])
        tried = points[: scored.whole_batches(RUNS)]
        true = scored.likelihood.log_density(scored.residuals(scored.run(tried, "check")))
        expected = local.log_likelihood(tried)
        ratios = np.exp((true - expected).clip(max=1))
        if shown:
            ratios -= np.exp((shown(tried) - space.log_density(tried) - expected).clip(max=1))
        if outside.mean() * ratios.clip(0).mean() > NOTABLE:
            return float(outside.mean()), points
    return 0.0, focus[:0]
