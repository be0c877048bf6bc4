"""The survey of the prior, and the peaks that descents from it have reached."""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.stats import qmc

from ampc._support.arrays import Array, Indices
from ampc.evaluation.failures import ModelError
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.descent import descend
from ampc.samplers.default.search.laplace import Peak

# A survey runs the prior's centre and d + 2 Sobol points, but no more than this: they only pick a start.
MOST_SURVEYED = 10
# The prior is searched this far for one run whose likelihood is not zero.
MOST_IMPOSSIBLE = 300
# Descents begin at no more of the user's starts than this, the best first.
MOST_STARTS = 8


class Explorer:
    def __init__(self, scored: ScoredRuns, rng: np.random.Generator) -> None:
        self.scored, self.rng = scored, rng
        self.peaks: list[Peak] = []
        self.begun: list[int] = []  # the run at which each descent began
        self.ended: list[int] = []  # and that at which it ended
        self._surveyed: list[int] = []
        self._given: list[int] = []
        self._design = _sobol(scored, rng)

    @property
    def best(self) -> Peak:
        return min(self.peaks, key=lambda peak: self.scored.costs[peak.index])

    @property
    def surveyed(self) -> list[int]:
        """The runs across the prior that worked."""
        usable = self.scored.usable
        return [index for index in self._surveyed if usable[index]]

    def survey(self, start: Array) -> None:
        """Run the user's points, the prior's centre, and a few more unless a store has brought as many."""
        scored, size = self.scored, self.scored.space.size
        self._surveyed += range(len(scored))
        more = max(0, min(size + 2, MOST_SURVEYED) - len(scored))
        ran = self.look(np.r_[start, np.zeros((1, size))], more, "survey")
        self._given = list(ran[: len(start)])
        while not scored.usable.any():
            if len(scored) > MOST_IMPOSSIBLE:
                raise ModelError(
                    f"The data have zero likelihood at each of {len(scored)} points of the prior. Check that "
                    "the model's outputs suit the noise (positive, for log-normal or Poisson), or give "
                    "a start=."
                )
            self.look(start[:0], 1, "survey")

    def look(self, points: Array, more: int = 0, phase: str = "multistart") -> Indices:
        """Run these points, and at least `more` from the Sobol sequence."""
        more = self.scored.whole_batches(len(points) + more) - len(points)
        ran = self.scored.run(np.array([*points, *(next(self._design) for _ in range(more))]), phase)
        self._surveyed += list(ran)
        return ran

    def find_first(self) -> None:
        """Descend from the best run so far, and from the user's starts."""
        scored = self.scored
        given = sorted(self._given, key=lambda index: scored.costs[index])[:MOST_STARTS]
        for start in dict.fromkeys([int(scored.costs.argmin()), *given]):
            if scored.usable[start] and not any(peak.covers(scored.scores[start]) for peak in self.peaks):
                self.follow(start, careful=start in given)

    def follow(self, start: int, careful: bool = False) -> bool:
        """Descend from a run, and say whether that found a new mode with some mass."""
        end = descend(self.scored, start, self.peaks, self.rng, careful)
        self.begun.append(start)
        self.ended.append(end)
        if any(end == peak.index for peak in self.peaks):
            return False
        peak = Peak.at(self.scored, end)
        new = all(peak.rivals(other) and not other.covers(peak.scores) for other in self.peaks)
        self.peaks.append(peak)
        return new


def _sobol(scored: ScoredRuns, rng: np.random.Generator) -> Iterator[Array]:
    sequence = qmc.Sobol(scored.space.size, rng=rng)
    while True:
        yield from scored.space.from_scores(special.ndtri(sequence.random(16).clip(1e-9)))
