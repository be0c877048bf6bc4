"""A rough surrogate of the whole prior, which shows where other modes may lie."""

from typing import Self

import numpy as np
from attrs import frozen
from scipy import special
from scipy.spatial.distance import cdist

from ampc._support.arrays import Array, Indices, Mask
from ampc.noise.densities.reduced import Reduced
from ampc.priors.space import log_normal
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.surrogates.kriging.kriging import Kriging

# Walkers that slide downhill on the global surrogate, and their steps.
WALKERS, STEPS = 100, 60
# In normal scores for each √parameter: runs this close tell the global surrogate little more than one would.
CROWDED = 0.05
# Probes keep this far from one another and from failures, and NEW from any run, which has had its say.
APART, NEW = 0.3, 0.2
# The global surrogate is refitted after every probe, so it is kept small.
MOST_RUNS = 150
# A barrier hides a point if the misfit on the way to every known peak rises to this many times its own.
BARRIER = 1.3
# A local minimum is worth a run if this many of the global surrogate's sds would bring its misfit within
# LEVEL of a draw's.
OPTIMISM, LEVEL = 3, 4
# Runs that fit worse than this share of all count for less, as the model may have blown up there.
USUAL = 0.7
# A run belies the global surrogate if that misses it by this share of its distance from the best run.
BELIED = 0.7


@frozen(eq=False)
class GlobalSurrogate:
    """Misfits here are distances from the best fit, in units of the noise. Points are normal scores."""

    scored: ScoredRuns
    surrogate: Kriging
    reduced: Reduced
    run_points: Array

    @classmethod
    def of(cls, scored: ScoredRuns, surrogate: Kriging) -> Self:
        runs = _spread_out(scored)
        excess = scored.costs[runs] - scored.costs.min()
        weights = 1 / (1 + (excess / (np.quantile(excess, USUAL) + 1)).clip(max=1e6) ** 2)
        residuals, points = scored.residuals(runs), scored.points[runs]
        reduced = scored.likelihood.reduce(residuals, weights)
        fitted = surrogate.focus(scored.prior_axes).fit(points, reduced.encode(residuals), weights)
        return cls(scored, fitted, reduced, points)

    def misfit(self, scores: Array) -> Array:
        codes = self.surrogate.predict(self.scored.space.from_scores(scores))
        return self.scored.misfit(0.5 * (scores**2).sum(axis=1) - self.reduced.log_density(codes))

    def belied(self, runs: Indices) -> Mask:
        """Which runs it predicts little better than the best run's outputs would. A failed one is not."""
        scored = self.scored
        if not len(runs):
            return np.zeros(0, dtype=bool)
        true, best = scored.residuals(runs), scored.residual(int(scored.costs.argmin()))
        predicted = self.reduced.decode(self.surrogate.predict(scored.points[runs]))
        scales = scored.likelihood.scales(best)
        misses, changes = (np.linalg.norm((guess - true) / scales, axis=1) for guess in (predicted, best))
        return np.asarray(misses > BELIED * changes + 1)

    def barriers(self, scores: Array, peaks: list[int]) -> Array:
        """For each point, the highest misfit on the easiest straight way to a peak."""
        shares = np.linspace(0, 1, 9)[1:-1, None, None, None]
        ways = shares * scores[:, None] + (1 - shares) * self.scored.scores[peaks]
        return self.misfit(ways.reshape(-1, scores.shape[1])).reshape(ways.shape[:3]).max(axis=0).min(axis=1)

    def probes(self, peaks: list[int], count: int, rng: np.random.Generator) -> Array:
        """Local minima behind a barrier, best first, and then where the surrogate knows least."""
        scored = self.scored
        starts = rng.standard_normal((max(WALKERS, count), scored.space.size)).clip(-2.5, 2.5)
        ends, misfits = self._slide(starts, rng)
        hidden = self.barriers(ends, peaks) > BARRIER * misfits
        hopeful = misfits - OPTIMISM * self._errors(ends) < LEVEL + np.sqrt(2 * scored.space.size)
        minima = ends[hidden & hopeful][np.argsort(misfits[hidden & hopeful])]
        # Doubt matters more where the prior is high and the fit is good.
        pool = np.r_[starts, ends]
        doubts = self._errors(pool) * special.softmax(log_normal(pool) / 2) / np.sqrt(self.misfit(pool))
        ranked = np.r_[minima, pool[np.argsort(-np.nan_to_num(doubts))]]
        ranked = ranked[cdist(ranked, scored.scores).min(axis=1) > NEW * np.sqrt(scored.space.size)]
        chosen = ranked[_thinned(ranked, APART, scored.scores[~scored.usable], count)]
        return np.r_[chosen, starts][:count]

    def _errors(self, scores: Array) -> Array:
        return np.sqrt(self.surrogate.variance(self.scored.space.from_scores(scores), self.run_points))

    def _slide(self, scores: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A random local search from each row, whose step grows on success and shrinks on failure."""
        scores, misfits = scores.copy(), self.misfit(scores)
        steps = np.full((len(scores), 1), 0.3 / np.sqrt(scores.shape[1]))
        for _ in range(STEPS):
            trials = (scores + steps * rng.standard_normal(scores.shape)).clip(-3, 3)
            trial_misfits = self.misfit(trials)
            better = trial_misfits < misfits
            scores[better], misfits[better] = trials[better], trial_misfits[better]
            steps *= np.where(better, 1.3, 0.9)[:, None]
        return scores, misfits


def _thinned(scores: Array, gap: float, taken: Array, count: int) -> Indices:
    """At most `count` rows, in order, each over `gap` √d from the taken points and from the rows before."""
    gap *= np.sqrt(scores.shape[1])
    free = cdist(scores, taken).min(axis=1, initial=np.inf) > gap
    kept: list[int] = []
    while free.any() and len(kept) < count:
        kept.append(int(free.argmax()))
        free &= cdist(scores, scores[kept[-1:]])[:, 0] > gap
    return np.array(kept, dtype=np.intp)


def _spread_out(scored: ScoredRuns) -> Indices:
    runs = np.argsort(scored.costs)[: scored.usable.sum()]
    runs = runs[_thinned(scored.scores[runs], CROWDED, scored.scores[:0], len(runs))]
    return runs[np.unique(np.linspace(0, len(runs) - 1, MOST_RUNS).astype(int))]
