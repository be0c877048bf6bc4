"""Finding the posterior's modes."""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist
from scipy.stats import qmc, rankdata

from ampc._arrays import Array, Indices
from ampc.evaluation.failures import ModelError
from ampc.likelihood.squares import UnitSquares
from ampc.samplers.default.descent import descend
from ampc.samplers.default.laplace import Peak
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.overview import Overview
from ampc.surrogates.kriging import Kriging
from ampc.surrogates.reml import X

# A survey runs the prior's centre and d + 2 Sobol points, but no more than this: they only pick a start.
MOST_SURVEYED = 10
# The prior is searched this far for one run whose likelihood is not zero.
MOST_IMPOSSIBLE = 300
# Runs for each parameter (and one) that look for other modes, counted up to MOST_COUNTED parameters.
# Probes of the overview serve best with few parameters, and descents from new starts with many.
LOOKING, PROBING, MOST_PROBES, MOST_COUNTED = X("ALLOW", 4), X("PROBES", 3), 15, 7
# While the best fit is implausible, the search goes on for this many times as long.
PERSISTENCE = 10
# ... unless this many descents for each parameter have ended at that fit, or within NEARBY √d of it.
ARRIVALS, NEARBY = 3, 0.3
# A fit whose residuals are still this share of a typical start's explains little.
LITTLE = 0.5
# Residuals are signal, not noise, if their autocorrelation at one of the first lags is this many sds.
LAGS, PATTERN = 4, 3.5
# A probe is followed downhill if a hill this many times its misfit hides it from the known peaks...
HILL = 1.3
# ... and its misfit is within this share of a typical start's, plus that of a poor posterior draw.
PROMISING, POOR_DRAW = X("GOODP", 0.2), 6
# Each new mode prolongs the search, up to this many.
MOST_MODES = 12


class Explorer:
    """The peaks found so far, and the runs from which a descent could start."""

    def __init__(self, ledger: Ledger, rng: np.random.Generator) -> None:
        self.ledger, self.rng = ledger, rng
        self.peaks: list[Peak] = []
        self.starts: list[int] = []
        self.tried: list[int] = []
        self._ends: list[int] = []
        self._design = _sobol(ledger, rng)

    @property
    def best(self) -> Peak:
        return min(self.peaks, key=lambda peak: self.ledger.costs[peak.index])

    @property
    def doubtful(self) -> bool:
        """Whether a better fit may well have been missed."""
        if not self.peaks or self._convex or not self._misfits(int(self.ledger.costs.argmin())):
            return False
        return self._unconvinced(2)

    def survey(self, start: Array) -> None:
        """Run the user's points, the prior's centre, and a few more unless a store has brought as many."""
        ledger, size = self.ledger, self.ledger.space.size
        self.starts += range(len(ledger))
        first = np.r_[start, np.zeros((1, size))]
        self.look(first, max(0, min(size + 2, MOST_SURVEYED) - len(ledger)))
        while not ledger.usable.any():
            if len(ledger) > MOST_IMPOSSIBLE:
                raise ModelError(
                    f"The data have zero likelihood at each of {len(ledger)} points of the prior. Check that the "
                    "model's outputs suit the noise (positive, for log-normal or Poisson), or give a start=."
                )
            self.look(first[:0], 1)

    def look(self, points: Array, more: int = 0) -> Indices:
        """Run these points, and at least `more` from the Sobol sequence."""
        more = self.ledger.whole_batches(len(points) + more) - len(points)
        ran = self.ledger.run(np.array([*points, *(next(self._design) for _ in range(more))]), "survey")
        self.starts += list(ran)
        return ran

    def follow(self, start: int) -> bool:
        """Descend from a run, and say whether that found a new mode with some mass."""
        self.tried.append(start)
        end = descend(self.ledger, start, self.peaks, self.rng)
        self._ends.append(end)
        if any(end == peak.index for peak in self.peaks):
            return False
        peak = Peak.at(self.ledger, end)
        new = all(peak.rivals(other) and not other.covers(self.ledger.scores[end]) for other in self.peaks)
        self.peaks.append(peak)
        return new and len(self.peaks) < MOST_MODES

    def hunt(self) -> None:
        """Look for modes other than the known ones."""
        if self._convex:
            return
        size = min(self.ledger.space.size + 1, MOST_COUNTED)
        end = self.ledger.effort + LOOKING * size
        self._probe(min(PROBING * size, MOST_PROBES), LOOKING * size)
        self._restart(end, LOOKING * size)

    def _probe(self, probes: float, allowance: float) -> None:
        """Run the model where the overview hints at a mode, and follow the hints that hold."""
        ledger, kriging, left = self.ledger, Kriging(), probes
        while left > 0:
            overview, known = Overview.of(ledger, kriging), [peak.index for peak in self.peaks]
            kriging, effort = overview.surrogate, ledger.effort
            ran = self.look(ledger.space.from_scores(overview.probes(known, ledger.batch, self.rng)))
            left, effort = left - (ledger.effort - effort), ledger.effort

            misfits = ledger.misfit(ledger.costs[ran])
            typical = np.median(ledger.misfit(ledger.costs[self._usable_starts + known]))
            promising = misfits < POOR_DRAW + (allowance > 0) * PROMISING * typical
            hidden = overview.hills(ledger.scores[ran], known) > HILL * misfits
            good = promising & hidden | (ledger.costs[ran] < ledger.costs[known].min())
            if good.any() and self.follow(int(ran[good][misfits[good].argmin()])):
                left = max(left, probes / 2)
            else:
                allowance -= ledger.effort - effort

    def _restart(self, end: float, allowance: float) -> None:
        """Descend from new starts until the effort reaches `end`, or for longer if the best fit is in doubt."""
        ledger, last = self.ledger, end + PERSISTENCE * allowance
        while ledger.effort < end or (ledger.effort < last and self._unconvinced(ARRIVALS * ledger.space.size)):
            untried = [index for index in self._usable_starts if index not in self.tried]
            if len(untried) < MOST_SURVEYED / 2:
                self.look(ledger.points[:0], 1)
                continue
            # A good start fits well, and lies far from where descents have begun and ended.
            anchors = ledger.scores[[*self.tried, *(peak.index for peak in self.peaks)]]
            apart = cdist(ledger.scores[untried].clip(-1.5, 1.5), anchors.clip(-1.5, 1.5)).min(axis=1)
            merit = X("WA", 1) * rankdata(apart) - rankdata(ledger.costs[untried])
            plausible, record = not self._misfits(), ledger.costs[self.best.index]
            self.follow(untried[int(merit.argmax())])
            if plausible and ledger.costs[self.best.index] < record - ledger.space.size:
                end = ledger.effort + allowance

    def _unconvinced(self, arrivals: int) -> bool:
        """Whether the best fit is implausible, and fewer descents than this have shown that none is better."""
        if not self._misfits():
            return False
        ledger, best = self.ledger, self.best
        residual, size = ledger.residual(best.index), ledger.space.size
        if ledger.likelihood.level_names:  # an unknown noise level may rightly take all, but not a pattern
            lagged = [abs(residual[lag:] @ residual[:-lag]) for lag in range(1, LAGS + 1)]
            hopeless = max(lagged) * np.sqrt(len(residual)) > PATTERN * residual @ residual
        else:  # descents agree on a plateau too
            typical = np.median(np.linalg.norm(ledger.residuals(np.array(self._usable_starts)), axis=1))
            hopeless = best.is_flat and np.linalg.norm(residual) > LITTLE * typical
        near = np.linalg.norm(ledger.scores[self._ends] - best.scores, axis=1) < NEARBY * np.sqrt(size)
        return bool(hopeless or np.count_nonzero(near) < arrivals)

    @property
    def _convex(self) -> bool:
        """Whether the cost is a sum of squares of a linear model, which has one mode. A plateau looks linear too."""
        squares = isinstance(self.ledger.likelihood.density, UnitSquares)
        return squares and self.best.model.is_linear and not (self.best.is_flat and self._misfits())

    @property
    def _usable_starts(self) -> list[int]:
        return [index for index in self.starts if self.ledger.usable[index]]

    def _misfits(self, index: int | None = None) -> bool:
        return self.ledger.likelihood.misfit(self.ledger.residual(self.best.index if index is None else index)) is not None


def _sobol(ledger: Ledger, rng: np.random.Generator) -> Iterator[Array]:
    sequence = qmc.Sobol(ledger.space.size, rng=rng)
    while True:
        yield from ledger.space.from_scores(special.ndtri(sequence.random(16).clip(1e-9)))
