"""One mode of the posterior: its patch of surrogate, its particles, and how its tests went."""

from typing import Self

import numpy as np
from attrs import evolve, frozen
from scipy import special

from ampc._arrays import Array
from ampc._frame import Frame
from ampc.diagnostics.check import Check
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.patch import Patch, nearest
from ampc.samplers.mixture import Mixture
from ampc.samplers.tempering import resample, temper
from ampc.space import LOG_SQRT_2PI
from ampc.surrogates.base import Surrogate
from ampc.surrogates.reml import X

# Particles in a round: enough to place runs and to fit a covariance.
PARTICLES, PARTICLES_PER_PARAMETER = 1000, 30
# Particles follow the posterior at a temperature of 1 + HEAT / √d, so that its tails are tested too.
HEAT = X("HEAT", 1.2)


def particle_count(size: int) -> int:
    return max(PARTICLES, PARTICLES_PER_PARAMETER * size)


@frozen(eq=False, kw_only=True)
class Mode:
    patch: Patch
    mixture: Mixture  # in normal scores, fitted to `heated`
    heated: Array  # draws from a wider posterior, which reach as far as the model may work
    draws: Array
    log_mass: float
    best: int  # the best run
    tests: tuple[Check, ...] = ()  # one for each round
    errors: tuple[float, ...] = ()  # each round's largest, in units of the noise
    drift: float = np.inf  # the divergence between the last two surrogates' posteriors

    @classmethod
    def around(
        cls, ledger: Ledger, surrogate: Surrogate, guess: Mixture, best: int, rng: np.random.Generator
    ) -> Self:
        """A first fit, where only a guess at the posterior's shape is known."""
        draws = ledger.space.from_scores(guess.draw(particle_count(ledger.space.size), rng))
        patch = Patch.fit(ledger, surrogate, draws, ledger.costs[best])
        return cls(patch=patch, mixture=guess, heated=draws, draws=draws, log_mass=-np.inf, best=best)

    def refitted(self, ledger: Ledger, rivals: list[Frame]) -> Self:
        frames = [Frame.of(self.heated), *rivals]
        own = (nearest(frames, ledger.points) == 0) & (self.patch.overshoot(ledger.points) == 0)
        own[self.best] = True
        best = int(np.where(own, ledger.costs, np.inf).argmin())
        return evolve(self, patch=Patch.fit(ledger, self.patch.surrogate, self.heated, ledger.costs[best]), best=best)

    def sampled(self, previous: Patch, rivals: list[Frame], rng: np.random.Generator) -> Self:
        """With new particles, on the part of the space that is nearer to this mode than to its rivals."""
        patch, space = self.patch, self.patch.space
        cooling = 1 / (1 + HEAT / np.sqrt(space.size))

        def log_density(scores: Array) -> Array:
            points = space.from_scores(scores)
            values = patch.fenced(points, least_side=-1) - 0.5 * np.einsum("ij,ij->i", scores, scores)
            return np.where(nearest([patch.frame, *rivals], points) == 0, values, -np.inf)

        count = particle_count(space.size)
        population = temper(lambda scores: cooling * log_density(scores), self.mixture, count, rng)
        heated = space.from_scores(population.scores)
        logs = np.where(patch.side(heated) > 0, (1 - cooling) * log_density(population.scores), -np.inf)
        if not np.isfinite(logs).any():  # the mode is out of reach of its particles: keep the old ones
            return evolve(self, drift=np.inf)
        draws = heated[resample(special.softmax(logs), count, rng)]
        log_mass = population.log_mass + special.logsumexp(logs) - np.log(count) - space.size * LOG_SQRT_2PI
        change = Check(patch.log_likelihood(draws) - previous.log_likelihood(draws), np.zeros(count))
        mixture = Mixture.fit(population.scores)
        return evolve(self, mixture=mixture, heated=heated, draws=draws, log_mass=log_mass, drift=change.kl_divergence)
