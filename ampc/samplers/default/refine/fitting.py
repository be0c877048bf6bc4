"""How the runs become a mode's surrogate and particles."""

import numpy as np
from attrs import Factory, evolve, field, frozen

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc.refinement.base import RefinementPolicy
from ampc.samplers.default.refine.local_posterior import LocalPosterior, training_runs
from ampc.samplers.default.refine.mode import Mode, particle_count
from ampc.samplers.default.refine.trials import Workers, chosen_points, tested
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.laplace import Peak
from ampc.surrogates.base import Surrogate

# A peak gets d + 2 seeds, or one on each side of each axis if that takes no more than this.
BOTH_SIDES = 8
# Seeds lie 2 sds out, where a cut or a jump would still matter, or with many parameters 0.7 of a draw's way.
SEED_RADIUS, SEED_SHARE = 2.0, 0.7
# Draws this much wider than the last ones may still be spreading along a ridge, which takes no runs.
SPREADING, MOST_SPREADINGS = 1.3, 3
# A challenger is tried once in so many rounds.
CONTESTS = 4


@frozen(eq=False)
class Fitter:
    scored: ScoredRuns
    surrogate: Surrogate
    policy: RefinementPolicy
    rng: np.random.Generator
    workers: Workers = field(kw_only=True, default=Factory(lambda self: self.scored, takes_self=True))
    challenger: Surrogate | None = field(kw_only=True, default=None)

    def begin(self, peak: Peak, rivals: list[Frame]) -> Mode:
        """A peak's first fit, after a few runs around it: those of the descent lie along one path."""
        scored, size = self.scored, len(peak.scores)
        count = max(size + 2, min(2 * size, BOTH_SIDES))
        earlier = scored.scores[scored.usable & (scored.phases == "refine")]  # as a store may have brought
        wide = scored.batch > 2 * count  # descents have then left runs all around, and a round is dear
        if not (peak.model.is_linear or wide) and np.count_nonzero(peak.shape.covers(earlier)) < count:
            return self._seeded(peak, self._seeds(peak, self.workers.whole_batches(count)), rivals)
        return self.sketch(peak, rivals)

    def sketch(self, peak: Peak, rivals: list[Frame]) -> Mode:
        """A peak's first fit, from the runs that there are."""
        mode = self._guess(peak)
        return mode.sampled(mode.local, rivals, self.rng)

    def tested(self, mode: Mode) -> Mode:
        points = chosen_points(mode, self.scored, self.workers, self.policy, self.rng)
        return tested(mode, self.scored, self.workers, points)

    def refit(self, mode: Mode, rivals: list[Frame], surrogate: Surrogate | None = None) -> Mode:
        return mode.sampled(
            LocalPosterior.fit(self.scored, surrogate or mode.local.surrogate, mode.heated), rivals, self.rng
        )

    def advance(self, mode: Mode, rivals: list[Frame]) -> Mode:
        """One round: test the surrogate on new runs, learn from them, and sample it again."""
        known = len(self.scored)
        mode = self.tested(mode)
        return self.refit(mode, rivals, self._better_surrogate(mode, known))

    def _better_surrogate(self, mode: Mode, known: int) -> Surrogate:
        """Now and then the challenger is fitted too, and takes over if it predicts the new runs better."""
        local, scored, challenger = mode.local, self.scored, self.challenger
        if (
            not challenger
            or isinstance(local.surrogate, type(challenger))
            or len(mode.tests) % CONTESTS
            or mode.check.passed
        ):
            return local.surrogate
        runs, weights = training_runs(scored, local.frame)
        points, codes, old = scored.points[runs], local.reduced.encode(scored.residuals(runs)), runs < known
        entrants = local.surrogate, challenger.fit(points[old], codes[old], weights[old])
        return min(
            entrants,
            key=lambda each: weights[~old] @ np.square(each.predict(points[~old]) - codes[~old]).sum(axis=1),
        )

    def _guess(self, peak: Peak) -> Mode:
        """A fit, with draws from the Laplace approximation."""
        draws = self.scored.space.from_scores(peak.shape.draw(particle_count(len(peak.scores)), self.rng))
        local = LocalPosterior.fit(self.scored, self.surrogate, draws)
        return Mode(local=local, mixture=peak.shape, heated=draws, draws=draws)

    def _seeded(self, peak: Peak, seeds: Array, rivals: list[Frame]) -> Mode:
        """Seeds count as tests too, unless the mode proves wider than the guess that placed them."""
        mode = tested(self._guess(peak), self.scored, self.workers, seeds)
        mode = self.refit(evolve(mode, errors=()), rivals, self.surrogate)
        for _ in range(MOST_SPREADINGS):
            if np.linalg.norm(mode.local.frame.whiten(mode.draws).std(axis=0), np.inf) > SPREADING:
                mode = self.refit(mode, rivals)
        fair = np.median(Frame.of(mode.draws).distance(seeds)) > SEED_SHARE * np.sqrt(len(peak.scores))
        return evolve(mode, tests=mode.tests * bool(fair), drift=np.inf)

    def _seeds(self, peak: Peak, count: int) -> Array:
        """Points around a peak along random perpendicular axes, first one way and then the other."""
        size = len(peak.scores)
        turns = np.linalg.qr(self.rng.standard_normal((count // (2 * size) + 1, size, size)))[0]
        ways = np.concatenate([turns, -turns], axis=1).reshape(-1, size)[:count]
        radii = max(SEED_RADIUS, SEED_SHARE * np.sqrt(size)) / (
            1 + np.arange(count)[:, None] // (2 * size) / 2
        )
        return self.scored.space.from_scores(peak.scores + radii * ways @ peak.shape.roots[0].T)
