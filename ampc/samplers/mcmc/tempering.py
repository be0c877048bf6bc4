"""Tempered sequential Monte Carlo, from a mixture to a density that is cheap to evaluate."""

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array, Indices
from ampc.priors.space import Space
from ampc.samplers.mcmc.metropolis import LogDensity, metropolis_hastings
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.samplers.mcmc.proposals.mixture import MixtureProposal

# Each stage goes as far as keeps this share of the particles effective.
KEPT_EFFECTIVE = 0.4
# After each stage particles move until each has had about this many moves accepted, within a limit.
ACCEPTED_MOVES, MOST_MOVES = 3, 25
# A target this many stages away is a surrogate gone astray, and the next runs will say so.
MOST_STAGES = 25


@frozen(eq=False)
class Population:
    """Equally weighted particles in normal scores, and the log of the target's integral."""

    scores: Array
    log_mass: float
    log_mass_error: float
    stages: tuple[Array, ...] = ()  # the particles at each temperature
    ladder: tuple[tuple[float, float], ...] = ()  # each stage's power of the target, and its log integral


def temper(
    log_density: LogDensity,
    reference: Mixture,
    count: int,
    rng: np.random.Generator,
    proposal: Proposal | None = None,
    moves: int | None = None,
) -> Population:
    """Carry draws from `reference` to a density over normal scores, with `moves` at each stage if given."""
    scores = reference.draw(count, rng)
    stages, ladder, proposal = (
        [],
        [],
        proposal or MixtureProposal(Space(np.zeros(scores.shape[1])), reference),
    )
    reached, log_mass, variance, acceptance = 0.0, 0.0, 0.0, 0.5
    for stage in range(1, MOST_STAGES + 1):
        gaps = log_density(scores) - reference.log_density(scores)
        if not np.isfinite(gaps).any():
            return Population(scores, -np.inf, np.inf, (scores,), ((0.0, 0.0),))
        stride = _stride(gaps, 1 - reached) if stage < MOST_STAGES else 1 - reached
        reached += stride
        weights = special.softmax(stride * gaps)
        log_mass += special.logsumexp(stride * gaps) - np.log(count)
        variance += weights @ weights - 1 / count
        scores = scores[resample(weights, count, rng)]

        def bridge(points: Array, share: float = reached) -> Array:
            if share > 1 - 1e-12:
                return log_density(points)
            return share * log_density(points) + (1 - share) * reference.log_density(points)

        proposal = proposal.adapt(scores, acceptance)
        steps = moves or int(np.ceil(ACCEPTED_MOVES / max(acceptance, ACCEPTED_MOVES / MOST_MOVES)))
        trace = metropolis_hastings(bridge, proposal, scores, 1, rng, steps)
        scores, acceptance = trace.last, trace.acceptance
        stages.append(scores)
        ladder.append((min(reached, 1.0), float(log_mass)))
        if reached > 1 - 1e-12:
            break
    return Population(scores, float(log_mass), float(np.sqrt(abs(variance))), tuple(stages), tuple(ladder))


def resample(weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling, in random order."""
    marks = (rng.random() + np.arange(count)) / count
    return rng.permutation(np.searchsorted(weights.cumsum()[:-1], marks, side="right"))


def _stride(gaps: Array, longest: float) -> float:
    gaps = gaps[np.isfinite(gaps)]
    gaps = gaps - gaps.max()
    stride = longest
    while True:
        weights = np.exp(stride * gaps)
        if weights.sum() ** 2 >= KEPT_EFFECTIVE * len(gaps) * (weights @ weights):
            return stride
        stride *= 0.8
