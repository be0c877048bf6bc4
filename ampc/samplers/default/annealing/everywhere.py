"""One surrogate of every run, and particles that are tempered onto it from the prior."""

import numpy as np

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc.samplers.default.boundary import Boundary
from ampc.samplers.default.local_posterior import CombinedPosterior, LocalPosterior
from ampc.samplers.default.scored_runs import MOST_RUNS, ScoredRuns
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.proposals.arms import ArmMoves
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.samplers.mcmc.tempering import Population, temper
from ampc.surrogates.base import Surrogate

# A run's weight halves LENIENCE beyond NEAR from the best fit, in units of the noise.
NEAR, LENIENCE = 6.0, 5.0
# Residuals are compressed beyond this distance, so that a blow-up refutes a surrogate and does not swamp it.
COMPRESSED = 300
# Particles set out from a density at most this many nats wider than a mode: one surrogate spans no more.
WIDER = 15.0
# Particles, and their moves at each temperature for every ten parameters.
PARTICLES, MOVES = 1000, 16


def fit_everywhere(scored: ScoredRuns, surrogate: Surrogate, focus: Array) -> LocalPosterior:
    """A surrogate that is fine among the points of `focus`, and roughly right across the prior."""
    runs = np.sort(np.argsort(scored.costs)[: min(scored.usable.sum(), MOST_RUNS)])
    best = scored.residual(int(scored.costs.argmin()))
    changes = scored.residuals(runs) - best
    sizes = np.linalg.norm(changes / scored.likelihood.scales(best), axis=1) + 1e-300
    apart = COMPRESSED * np.arcsinh(sizes / COMPRESSED)
    residuals = best + changes * (apart / sizes)[:, None]
    weights = 1 / (1 + ((apart - NEAR).clip(0) / LENIENCE) ** 2)
    frame = Frame.of(scored.prior_axes)
    boundary = Boundary.near(scored, frame)
    return LocalPosterior.of(
        scored, surrogate.focus(focus), scored.points[runs], residuals, weights, frame, boundary
    )


def around(clouds: list[Array]) -> Mixture:
    """The prior, unless the data narrow it too much for that. Clouds are modes' draws, in normal scores."""
    return Mixture.joined([_widened(Frame.of(cloud)) for cloud in clouds], np.ones(len(clouds)))


def annealed(
    local: LocalPosterior,
    start: Mixture,
    rng: np.random.Generator,
    count: int = PARTICLES,
    moves: int = MOVES,
    own: Proposal | None = None,
) -> Population:
    space, target = local.space, CombinedPosterior((local,)).log_density_of_scores
    return temper(target, start, count, rng, ArmMoves(space, own), moves * -(-space.size // 10))


def _widened(frame: Frame) -> Mixture:
    factors = np.geomspace(1, 1e6, 200)[:, None]
    choices = np.maximum(np.minimum(factors * frame.spreads, 1), frame.spreads.clip(max=1))
    spreads = choices[np.log(choices / choices[0]).sum(axis=1) <= WIDER][-1]
    return Mixture.single(frame.axes @ (frame.centre @ frame.axes * (1 - spreads**2)), frame.axes * spreads)
