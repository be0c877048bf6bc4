"""The survey of the prior, and the peaks that descents from it have reached."""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.stats import qmc

from ampc._arrays import Array, Indices
from ampc.evaluation.failures import ModelError
from ampc.samplers.default.descent import descend
from ampc.samplers.default.laplace import Peak
from ampc.samplers.default.ledger import Ledger

# A survey runs the prior's centre and d + 2 Sobol points, but no more than this: they only pick a start.
MOST_SURVEYED = 10
# The prior is searched this far for one run whose likelihood is not zero.
MOST_IMPOSSIBLE = 300
# Descents begin at no more of the user's starts than this, the best first.
MOST_STARTS = 8


class Explorer:
    def __init__(self, ledger: Ledger, rng: np.random.Generator) -> None:
        self.ledger, self.rng = ledger, rng
        self.peaks: list[Peak] = []
        self.begun: list[int] = []  # the run at which each descent began
        self.ended: list[int] = []  # and that at which it ended
        self._surveyed: list[int] = []
        self._given: list[int] = []
        self._design = _sobol(ledger, rng)

    @property
    def best(self) -> Peak:
        return min(self.peaks, key=lambda peak: self.ledger.costs[peak.index])

    @property
    def surveyed(self) -> list[int]:
        """The runs across the prior that worked."""
        usable = self.ledger.usable
        return [index for index in self._surveyed if usable[index]]

    def survey(self, start: Array) -> None:
        """Run the user's points, the prior's centre, and a few more unless a store has brought as many."""
        ledger, size = self.ledger, self.ledger.space.size
        self._surveyed += range(len(ledger))
        more = max(0, min(size + 2, MOST_SURVEYED) - len(ledger))
        ran = self.look(np.r_[start, np.zeros((1, size))], more, "survey")
        self._given = list(ran[: len(start)])
        while not ledger.usable.any():
            if len(ledger) > MOST_IMPOSSIBLE:
                raise ModelError(
                    f"The data have zero likelihood at each of {len(ledger)} points of the prior. Check that "
                    "the model's outputs suit the noise (positive, for log-normal or Poisson), or give "
                    "a start=."
                )
            self.look(start[:0], 1, "survey")

    def look(self, points: Array, more: int = 0, phase: str = "hunt") -> Indices:
        """Run these points, and at least `more` from the Sobol sequence."""
        more = self.ledger.whole_batches(len(points) + more) - len(points)
        ran = self.ledger.run(np.array([*points, *(next(self._design) for _ in range(more))]), phase)
        self._surveyed += list(ran)
        return ran

    def find_first(self) -> None:
        """Descend from the best run so far, and from the user's starts."""
        ledger = self.ledger
        given = sorted(self._given, key=lambda index: ledger.costs[index])[:MOST_STARTS]
        for start in dict.fromkeys([int(ledger.costs.argmin()), *given]):
            if ledger.usable[start] and not any(peak.covers(ledger.scores[start]) for peak in self.peaks):
                self.follow(start, careful=start in given)

    def follow(self, start: int, careful: bool = False) -> bool:
        """Descend from a run, and say whether that found a new mode with some mass."""
        end = descend(self.ledger, start, self.peaks, self.rng, careful)
        self.begun.append(start)
        self.ended.append(end)
        if any(end == peak.index for peak in self.peaks):
            return False
        peak = Peak.at(self.ledger, end)
        new = all(peak.rivals(other) and not other.covers(peak.scores) for other in self.peaks)
        self.peaks.append(peak)
        return new


def _sobol(ledger: Ledger, rng: np.random.Generator) -> Iterator[Array]:
    sequence = qmc.Sobol(ledger.space.size, rng=rng)
    while True:
        yield from ledger.space.from_scores(special.ndtri(sequence.random(16).clip(1e-9)))
