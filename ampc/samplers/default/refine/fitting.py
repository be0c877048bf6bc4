"""Where a mode's next runs go, and how the runs become its surrogate."""

import numpy as np
from attrs import define, evolve, field

from ampc._support.arrays import Array, Indices
from ampc._support.frame import Frame
from ampc.refinement.base import RefinementPolicy
from ampc.samplers.default.checks import Tests
from ampc.samplers.default.local_posterior import LocalPosterior, training_runs
from ampc.samplers.default.refine.choice import Workers, next_points
from ampc.samplers.default.refine.mode import Mode, particle_count
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.descent import Descender
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.search.multistart import Multistart
from ampc.samplers.default.search.tasks import completed, overlap_of
from ampc.samplers.loop import Overlap, Trial
from ampc.surrogates.base import Surrogate

# A peak gets d + 2 seeds, or one on each side of each axis if that takes no more than this.
BOTH_SIDES = 8
# Seeds lie 2 sds out, where a cut or a jump would still matter, or with many parameters 0.7 of a draw's way.
SEED_RADIUS, SEED_SHARE = 2.0, 0.7
# Draws this much wider than the last ones may still be spreading along a ridge, which takes no runs.
SPREADING, MOST_SPREADINGS = 1.3, 3
# A challenger is tried once in so many rounds.
CONTESTS = 4


@define(eq=False)
class Fitter:
    scored: ScoredRuns
    surrogate: Surrogate
    policy: RefinementPolicy
    rng: np.random.Generator
    workers: Workers = field(kw_only=True)
    challenger: Surrogate | None = field(kw_only=True, default=None)
    replaced: bool = field(init=False, default=False)  # whether the challenger has taken over

    @property
    def coarsest(self) -> ScoredRuns:
        """The runs of the cheapest model behind this one."""
        return self.scored

    @property
    def overlap(self) -> Overlap | None:
        return self.workers.overlap if isinstance(self.workers, Multistart) else overlap_of(self.scored)

    def run(self, points: Array) -> Indices:
        return self.workers.run(points, "refine")

    def descend(self, point: Array) -> Peak:
        scored = self.scored
        (start,) = scored.run(point[None], "search")
        descender = Descender(scored, self.rng, list(range(len(scored))))
        return Peak.at(scored, completed(descender.descend(start), scored, "search"))

    def begin(self, peak: Peak, rivals: list[Frame]) -> Mode:
        """A peak's first fit, after a few runs around it: those of the descent lie along one path."""
        scored, size = self.scored, len(peak.scores)
        count = max(size + 2, min(2 * size, BOTH_SIDES))
        earlier = scored.scores[scored.usable & (scored.phases == "refine")]  # as a store may have brought
        wide = scored.batch > 2 * count  # descents have then left runs all around, and a round is dear
        wide |= scored.evaluator.asynchronous  # likewise, and workers would wait for the slowest seed
        if not (peak.model.is_linear or wide) and np.count_nonzero(peak.shape.covers(earlier)) < count:
            return self._seeded(peak, self._seeds(peak, self.workers.whole_batches(count)), rivals)
        return self.sketch(peak, rivals)

    def sketch(self, peak: Peak, rivals: list[Frame]) -> Mode:
        """A peak's first fit, from the runs that there are."""
        mode = self._guess(peak)
        return mode.sampled(mode.local, rivals, self.rng)

    def trial(self, mode: Mode) -> Trial[Indices]:
        plain, weights, aimed = next_points(mode, self.scored, self.workers, self.policy, self.rng)
        return mode.tests.trial(mode.local, mode.draws, plain, aimed, self.rng, weights)

    def fit(self, mode: Mode, rivals: list[Frame]) -> LocalPosterior:
        local = LocalPosterior.fit(self.scored, self._better_surrogate(mode), mode.heated)
        return local.allowing_for(mode.tests.last_misses) if self.replaced and mode.tests else local

    def _better_surrogate(self, mode: Mode) -> Surrogate:
        """Now and then the challenger is fitted too, and takes over if it predicts the new runs better."""
        local, scored = mode.local, self.scored
        if not self.challenger or self.replaced or len(mode.tests) % CONTESTS or mode.check.passed:
            return local.surrogate
        runs, weights = training_runs(scored, local.frame)
        points, codes = scored.points[runs], local.reduced.encode(scored.residuals(runs))
        old = runs < local.runs_known
        entrants = local.surrogate, self.challenger.fit(points[old], codes[old], weights[old])
        errors = [
            weights[~old] @ np.square(e.predict(points[~old]) - codes[~old]).sum(axis=1) for e in entrants
        ]
        self.replaced = errors[1] < errors[0]
        return entrants[int(self.replaced)]

    def _guess(self, peak: Peak) -> Mode:
        """A fit, with draws from the Laplace approximation."""
        draws = self.scored.space.from_scores(peak.shape.draw(particle_count(len(peak.scores)), self.rng))
        local = LocalPosterior.fit(self.scored, self.surrogate, draws)
        return Mode(
            local=local,
            mixture=peak.shape,
            heated=draws,
            weights=np.ones(len(draws)),
            draws=draws,
            tests=Tests(self.scored),
        )

    def _seeded(self, peak: Peak, seeds: Array, rivals: list[Frame]) -> Mode:
        """Seeds count as tests too, unless the mode proves wider than the guess that placed them."""
        mode = self._guess(peak)
        trial = mode.tests.trial(mode.local, mode.draws, seeds, seeds[:0], self.rng)
        trial.test(self.run(seeds))
        mode.tests.errors.clear()
        local = LocalPosterior.fit(self.scored, self.surrogate, mode.heated)
        for _ in range(MOST_SPREADINGS):
            mode = mode.sampled(local, rivals, self.rng)
            if np.linalg.norm(local.frame.whiten(mode.draws).std(axis=0), np.inf) <= SPREADING:
                break
            local = LocalPosterior.fit(self.scored, local.surrogate, mode.heated)
        else:
            mode = mode.sampled(local, rivals, self.rng)
        fair = np.median(Frame.of(mode.draws).distance(seeds)) > SEED_SHARE * np.sqrt(len(peak.scores))
        return evolve(mode, tests=mode.tests if fair else Tests(self.scored), drift=np.inf)

    def _seeds(self, peak: Peak, count: int) -> Array:
        """Points around a peak along random perpendicular axes, first one way and then the other."""
        size = len(peak.scores)
        turns = np.linalg.qr(self.rng.standard_normal((count // (2 * size) + 1, size, size)))[0]
        ways = np.concatenate([turns, -turns], axis=1).reshape(-1, size)[:count]
        radii = max(SEED_RADIUS, SEED_SHARE * np.sqrt(size)) / (
            1 + np.arange(count)[:, None] // (2 * size) / 2
        )
        return self.scored.space.from_scores(peak.scores + radii * ways @ peak.shape.roots[0].T)
