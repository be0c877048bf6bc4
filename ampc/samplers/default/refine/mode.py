"""One mode of the posterior: its local posterior, its particles, and how its tests went."""

from typing import Self

import numpy as np
from attrs import evolve, frozen
from scipy import special
from scipy.spatial.distance import cdist

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc.diagnostics.check import FEWEST_RUNS, KL_LIMIT, Check
from ampc.priors.space import log_normal
from ampc.samplers.default.checks import Tests
from ampc.samplers.default.local_posterior import LocalPosterior, nearest
from ampc.samplers.mcmc.metropolis import LogDensity
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.proposals.slide import slid
from ampc.samplers.mcmc.tempering import resample, temper

# Particles in a round: enough to place runs and to fit a covariance.
PARTICLES, PARTICLES_PER_PARAMETER = 1000, 30
# Particles follow the posterior at a temperature of 1 + HEAT / √d, so that its tails are tested too.
HEAT = 1.2
# The boundary of a failing region is placed well enough when this share of the mass lies in its margin.
MARGIN, IN_MARGIN = 0.8, 0.03
# A mode with less of the mass than this can do little harm, however it is fitted.
SLIGHT = 0.05
# This share of the particles lie too far out to speak for the mass around them.
OUTLYING = 0.01
# Ways from so many particles are tried at these stops, and a dip of so many nats parts two modes.
WAYS, WAY, DIP = 30, np.linspace(0, 1, 12), 2.0
# A check takes at least this many runs for each parameter, up to a limit: there are more places to err.
TESTS_PER_PARAMETER, TESTS_ENOUGH = 1.25, 32
# With no reliable variance it also takes this share of all the tests, or some lucky stretch would pass.
LATEST = 1 / 3


def particle_count(size: int) -> int:
    return max(PARTICLES, PARTICLES_PER_PARAMETER * size)


@frozen(eq=False, kw_only=True)
class Mode:
    local: LocalPosterior
    mixture: Mixture  # in normal scores, fitted to `heated`
    heated: Array  # draws from a wider posterior, which reach as far as the model may work
    weights: Array  # which make those stand for the posterior itself
    draws: Array
    tests: Tests
    log_mass: float = -np.inf
    drift: float = np.inf  # the divergence between the last two surrogates' posteriors

    @property
    def check(self) -> Check:
        fewest = np.clip(TESTS_PER_PARAMETER * self.local.space.size, FEWEST_RUNS, TESTS_ENOUGH)
        if not self.local.surrogate.reliable_variance:
            fewest = max(TESTS_ENOUGH, LATEST * self.tests.counted)
        return self.tests.by_divergence(fewest)

    @property
    def in_margin(self) -> float:
        """The share of the particles at which no run has said whether the model works."""
        return float(np.mean(abs(self.local.side(self.heated)) < MARGIN))

    def reaches(self, scores: Array) -> bool:
        """Whether the particles hold this point. A few far ones can stretch the mixture over another mode."""
        cloud = self.local.space.to_scores(self.heated)
        frame = Frame.of(cloud)
        within = frame.distance(scores[None])[0] < np.quantile(frame.distance(cloud), 1 - OUTLYING)
        return bool(within and self.mixture.covers(scores[None])[0])

    def adjoins(self, points: Array, log_density: LogDensity) -> bool:
        """Whether a straight way leads from some particle to one of these points, with no dip across it."""
        apart = cdist(self.local.frame.whiten(self.heated), self.local.frame.whiten(points))
        starts = np.argsort(apart.min(axis=1))[:WAYS]
        ends = points[apart[starts].argmin(axis=1)]
        ways = ends + WAY[:, None, None] * (self.heated[starts] - ends)
        logs = log_density(ways.reshape(-1, points.shape[1])).reshape(len(WAY), -1)
        return bool((logs.min(axis=0) > np.minimum(logs[0], logs[-1]) - DIP).any())

    def settled(self, share: float) -> bool:
        """Whether a mode with this share of the mass has stopped changing, so that its tests speak for it."""
        return (
            self.check.runs >= (1 if self.local.surrogate.reliable_variance else TESTS_ENOUGH)
            and (self.local.faithful or share < SLIGHT)
            and share * self.drift < KL_LIMIT
            and share * self.in_margin < IN_MARGIN
        )

    @property
    def highest_log_mass(self) -> float:
        """The most that the mode may weigh, given its last tests."""
        differences = self.tests.last_differences
        return self.log_mass + 2 * float(np.median(abs(differences))) if len(differences) else np.inf

    def sampled(self, local: LocalPosterior, rivals: list[Frame], rng: np.random.Generator) -> Self:
        """With new particles, on the part of the space that is nearer to this mode than to its rivals."""
        previous, space = self.local, local.space
        cooling = 1 / (1 + HEAT / np.sqrt(space.size))

        def log_density(scores: Array) -> Array:
            points = space.from_scores(scores)
            values = local.fenced(points, least_side=-1) + log_normal(scores)
            return np.where(nearest([local.frame, *rivals], points) == 0, values, -np.inf)

        count = particle_count(space.size)
        population = temper(lambda scores: cooling * log_density(scores), self.mixture, count, rng)
        scores = slid(lambda scores: cooling * log_density(scores), population.scores, rng)
        heated = space.from_scores(scores)
        logs = np.where(local.side(heated) > 0, (1 - cooling) * log_density(scores), -np.inf)
        if not np.isfinite(logs).any():  # the mode is out of its particles' reach: keep the old ones
            return evolve(self, local=local, drift=np.inf)

        weights = special.softmax(logs)
        draws = heated[resample(weights, count, rng)]
        change = Check(local.log_likelihood(draws) - previous.log_likelihood(draws), np.zeros(count))
        return evolve(
            self,
            local=local,
            mixture=Mixture.fit(scores),
            heated=heated,
            weights=weights,
            draws=draws,
            log_mass=population.log_mass + special.logsumexp(logs) - np.log(count),
            drift=change.kl_divergence,
        )
