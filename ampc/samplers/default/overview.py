"""A rough surrogate of the whole prior, which shows where other modes may lie."""

from typing import Self

import numpy as np
from attrs import frozen
from scipy import special
from scipy.spatial.distance import cdist

from ampc._arrays import Array, Indices, Mask
from ampc.likelihood.reduced import Reduced
from ampc.samplers.default.ledger import Ledger
from ampc.space import log_normal
from ampc.surrogates.kriging import Kriging

# Walkers that slide downhill on the overview, and their steps.
WALKERS, STEPS = 100, 60
# In normal scores for each √parameter: runs this close tell the overview little more than one would.
CROWDED = 0.05
# Probes keep this far from one another and from failures, and NEW from any run, which has had its say.
APART, NEW = 0.3, 0.2
# The overview is refitted after every probe, so it is kept small.
MOST_RUNS = 150
# A hill hides a point if the misfit on the way to every known peak rises to this many times its own.
HILL = 1.3
# A hollow is worth a run if this many of the overview's sds would bring its misfit within LEVEL of a draw's.
OPTIMISM, LEVEL = 3, 4
# Runs that fit worse than this share of all count for less, as the model may have blown up there.
USUAL = 0.7
# A run belies the overview if that misses it by this share of its distance from the best run.
BELIED = 0.7


@frozen(eq=False)
class Overview:
    """Misfits here are distances from the best fit, in units of the noise. Points are normal scores."""

    ledger: Ledger
    surrogate: Kriging
    reduced: Reduced
    run_points: Array

    @classmethod
    def of(cls, ledger: Ledger, surrogate: Kriging) -> Self:
        runs = _spread_out(ledger)
        excess = ledger.costs[runs] - ledger.costs.min()
        weights = 1 / (1 + (excess / (np.quantile(excess, USUAL) + 1)).clip(max=1e6) ** 2)
        residuals, points = ledger.residuals(runs), ledger.points[runs]
        reduced = ledger.likelihood.reduce(residuals, weights)
        fitted = surrogate.focus(ledger.prior_axes).fit(points, reduced.encode(residuals), weights)
        return cls(ledger, fitted, reduced, points)

    def misfit(self, scores: Array) -> Array:
        codes = self.surrogate.predict(self.ledger.space.from_scores(scores))
        return self.ledger.misfit(0.5 * (scores**2).sum(axis=1) - self.reduced.log_density(codes))

    def belied(self, runs: Indices) -> Mask:
        """Which runs it predicts little better than the best run's outputs would. A failed one is not."""
        ledger = self.ledger
        if not len(runs):
            return np.zeros(0, dtype=bool)
        true, best = ledger.residuals(runs), ledger.residual(int(ledger.costs.argmin()))
        predicted = self.reduced.decode(self.surrogate.predict(ledger.points[runs]))
        scales = ledger.likelihood.scales(best)
        misses, changes = (np.linalg.norm((guess - true) / scales, axis=1) for guess in (predicted, best))
        return np.asarray(misses > BELIED * changes + 1)

    def hills(self, scores: Array, peaks: list[int]) -> Array:
        """For each point, the highest misfit on the easiest straight way to a peak."""
        shares = np.linspace(0, 1, 9)[1:-1, None, None, None]
        ways = shares * scores[:, None] + (1 - shares) * self.ledger.scores[peaks]
        return self.misfit(ways.reshape(-1, scores.shape[1])).reshape(ways.shape[:3]).max(axis=0).min(axis=1)

    def probes(self, peaks: list[int], count: int, rng: np.random.Generator) -> Array:
        """Hollows that a hill hides from the peaks, best first, and then where the overview knows least."""
        ledger = self.ledger
        starts = rng.standard_normal((max(WALKERS, count), ledger.space.size)).clip(-2.5, 2.5)
        ends, misfits = self._slide(starts, rng)
        hidden = self.hills(ends, peaks) > HILL * misfits
        hopeful = misfits - OPTIMISM * self._errors(ends) < LEVEL + np.sqrt(2 * ledger.space.size)
        hollows = ends[hidden & hopeful][np.argsort(misfits[hidden & hopeful])]
        # Doubt matters more where the prior is high and the fit is good.
        pool = np.r_[starts, ends]
        doubts = self._errors(pool) * special.softmax(log_normal(pool) / 2) / np.sqrt(self.misfit(pool))
        ranked = np.r_[hollows, pool[np.argsort(-np.nan_to_num(doubts))]]
        ranked = ranked[cdist(ranked, ledger.scores).min(axis=1) > NEW * np.sqrt(ledger.space.size)]
        chosen = ranked[_thinned(ranked, APART, ledger.scores[~ledger.usable], count)]
        return np.r_[chosen, starts][:count]

    def _errors(self, scores: Array) -> Array:
        return np.sqrt(self.surrogate.variance(self.ledger.space.from_scores(scores), self.run_points))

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


def _spread_out(ledger: Ledger) -> Indices:
    runs = np.argsort(ledger.costs)[: ledger.usable.sum()]
    runs = runs[_thinned(ledger.scores[runs], CROWDED, ledger.scores[:0], len(runs))]
    return runs[np.unique(np.linspace(0, len(runs) - 1, MOST_RUNS).astype(int))]
