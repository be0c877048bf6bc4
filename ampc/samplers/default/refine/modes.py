"""The modes that matter, and their verdict as a whole."""

from itertools import compress
from typing import Self

import numpy as np
from attrs import evolve, frozen
from scipy import special
from scipy.sparse.csgraph import connected_components

from ampc._support.arrays import Array, Indices, Mask
from ampc._support.frame import Frame
from ampc.diagnostics.check import Check, pooled, scaled
from ampc.priors.space import LOG_SQRT_2PI
from ampc.samplers.checking import SHORTFALL, tail_level
from ampc.samplers.default.local_posterior import CombinedPosterior, nearest
from ampc.samplers.default.refine.mode import Mode
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.mcmc.mixture import Mixture

# A mode is dropped when its share of the mass stays under this, even allowing for its surrogate's error.
NEGLIGIBLE = 0.004
# The share of the final draws that may lie where no particle, and so no test, has been.
MISSED = 0.01


@frozen(eq=False)
class Modes:
    each: tuple[Mode, ...] = ()
    others: tuple[Frame, ...] = ()  # of modes that are refined elsewhere, and keep their part of the space

    @property
    def shares(self) -> Array:
        return special.softmax(np.maximum([mode.log_mass for mode in self.each], -1e300))

    @property
    def posterior(self) -> CombinedPosterior:
        return CombinedPosterior(tuple(mode.local for mode in self.each))

    @property
    def check(self) -> Check:
        """The modes' recent tests, scaled so that each counts by its share of the mass."""
        checks = [mode.check for mode in self.each]
        runs = np.array([check.runs for check in checks])
        scales = np.sqrt(self.shares * runs.sum() / runs.clip(1)).clip(1e-3)
        return pooled([scaled(check, scale) for check, scale in zip(checks, scales, strict=True)])

    def reaches(self, scores: Array) -> bool:
        return any(mode.reaches(scores) for mode in self.each)

    def rivals(self, index: int | None = None) -> list[Frame]:
        return [*(mode.local.frame for other, mode in enumerate(self.each) if other != index), *self.others]

    def parts(self, posterior: CombinedPosterior) -> Indices:
        """For each mode, its part of a posterior. Modes with no dip between them share one."""
        joined = [
            [one is not other and one.adjoins(other.draws, posterior.log_density) for other in self.each]
            for one in self.each
        ]
        return connected_components(np.array(joined, dtype=int), directed=False)[1]

    def separated(self) -> list[Self]:
        parts = self.parts(self.posterior)
        return [evolve(self, each=tuple(compress(self.each, parts == part))) for part in np.unique(parts)]

    def overlooked_run(self, scored: ScoredRuns, peaks: list[Peak]) -> Peak | None:
        """A peak at the best run that fits well where neither the surrogate nor a known peak expects it."""
        log_density, space = self.posterior.log_density_of_scores, scored.space
        edge = tail_level(log_density, space.to_scores(self.each[int(self.shares.argmax())].draws))
        true = -scored.costs - space.size * LOG_SQRT_2PI - 3 * scored.cost_jitter
        runs = np.flatnonzero((true >= edge) & (true > log_density(scored.scores) + SHORTFALL))
        for run in runs[np.argsort(scored.costs[runs])]:
            if not any(peak.covers(scored.scores[run]) for peak in peaks):
                return Peak.at(scored, run)
        return None

    def neediest(self, limit: float) -> int | None:
        """The mode that should have the next runs, or None when all are good enough."""
        if not self.each:
            return None
        shares = self.shares
        needs = shares * np.array([min(mode.check.kl_upper, 1e9) for mode in self.each])
        unsettled = [not mode.settled(share) for share, mode in zip(shares, self.each, strict=True)]
        if any(unsettled):
            return int(np.where(unsettled, needs, -1).argmax())
        return None if self.check.passed and self.check.kl_upper < limit else int(needs.argmax())

    def replaced(self, index: int, mode: Mode) -> Self:
        return evolve(self, each=(*self.each[:index], mode, *self.each[index + 1 :]))

    def joined_by(self, mode: Mode, rng: np.random.Generator) -> Self:
        more = evolve(self, each=(*self.each, mode))
        return more.resampled(rng) if self.each else more

    def resampled(self, rng: np.random.Generator) -> Self:
        """With new particles, as the modes' shares of the space have changed."""
        return evolve(
            self,
            each=tuple(mode.sampled(mode.local, self.rivals(i), rng) for i, mode in enumerate(self.each)),
        )

    def misses(self, draws: Array) -> bool:
        """Whether long chains found mass where no particle, and so no test, has been."""
        missed = self.uncovered(draws)
        return bool(missed.mean() >= MISSED and missed.sum() >= 2 * (draws.shape[1] + 1))

    def widened(self, draws: Array, rng: np.random.Generator) -> Self:
        """With particles, and tests to come, among these draws."""
        owners = nearest(self.rivals(), draws)
        index = int(np.bincount(owners).argmax())
        wider = self.extended(
            index, Mixture.fit(self.each[0].local.space.to_scores(draws[owners == index])), rng
        )
        return wider.replaced(index, evolve(wider.each[index], drift=np.inf))

    def extended(self, index: int, part: Mixture, rng: np.random.Generator) -> Self:
        """With particles of one mode that set out from this part too. Any that stay there call for tests."""
        mode = self.each[index]
        wider = evolve(mode, mixture=Mixture.joined([mode.mixture, part], np.array([2.0, 1.0])))
        wider = wider.sampled(mode.local, self.rivals(index), rng)
        return self.replaced(index, evolve(wider, drift=np.inf if self.misses(wider.draws) else mode.drift))

    def pruned(self, rng: np.random.Generator) -> Self:
        """Without the modes that have no mass."""
        least = max(mode.log_mass for mode in self.each) + np.log(NEGLIGIBLE)
        kept = tuple(mode for mode in self.each if mode.highest_log_mass >= least)
        return self if len(kept) == len(self.each) else evolve(self, each=kept).resampled(rng)

    def uncovered(self, draws: Array) -> Mask:
        scores = self.each[0].local.space.to_scores(draws)
        return ~np.any([mode.mixture.covers(scores) for mode in self.each], axis=0)
