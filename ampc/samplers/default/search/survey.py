"""Runs spread over the prior, from which descents start."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist
from scipy.stats import qmc, rankdata

from ampc._support.arrays import Array, Indices, Mask
from ampc.evaluation.failures import ModelError
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.output_scale import OutputScale
from ampc.samplers.default.search.tasks import Request, Task

# A survey runs the prior's centre and d + 2 Sobol points, but no more than this: they only pick a start.
MOST_SURVEYED = 10
# The prior is searched this far for one run whose likelihood is not zero. That finds 1% of it but once in
# 1,000.
MOST_IMPOSSIBLE = 720
# After so many points in a row that are likely to fail, one is run all the same.
MOST_SKIPPED = 500
# A new descent picks its start among this many runs.
CHOICES = 3
# A point opposite a peak lies this share as far out as a draw of the prior, give or take so many sds.
FAR, SCATTER, BLUR = 0.8, 0.3, 0.15


class Survey:
    def __init__(self, scored: ScoredRuns, rng: np.random.Generator) -> None:
        self.scored, self._rng = scored, rng
        self.given: list[int] = []  # the runs at the user's starts
        self._runs: list[int] = []
        self._design = _sobol(scored, rng)

    @property
    def runs(self) -> list[int]:
        """Those that worked."""
        usable = self.scored.usable
        # Those of a store too, and those that ended late: the slow side of the prior needs its starts.
        self.add(np.setdiff1d(np.flatnonzero(self.scored.phases == "survey"), self.given))
        return [index for index in self._runs if usable[index]]

    def begin(self, start: Array) -> Task[None]:
        """Run the user's points, the prior's centre, and a few more unless a store has brought as many."""
        scored, size = self.scored, self.scored.space.size
        end = len(start) + 1 + min(size + 2, MOST_SURVEYED)
        draws = (self.draw(1)[0] for _ in itertools.count())
        ran = yield Request(np.r_[start, np.zeros((1, size))], draws)
        self.given = ran[: len(start)].tolist()
        self.add(ran[len(start) :])
        while len(scored) < end or not scored.usable.any():
            if not scored.usable.any() and scored.failed.sum() > MOST_IMPOSSIBLE:
                raise ModelError(
                    f"The data have zero likelihood at each of {scored.failed.sum()} points of the prior. "
                    "Check that the model's outputs suit the noise (positive, for log-normal or Poisson), "
                    "or give a start=."
                )
            self.add((yield Request(self.draw(1), draws)))

    def look(self, points: Array, more: int, phase: str) -> Indices:
        """Run these points, and at least `more` of the prior's: as many as leave no worker idle."""
        more = self.scored.whole_batches(len(points) + more) - len(points)
        ran = self.scored.run(np.r_[points, self.draw(more)], phase)
        self.add(ran[len(points) :])
        return ran[: len(points)]

    def draw(self, count: int) -> Array:
        """The next points of a Sobol sequence, but for those beside a failure, once any run has worked."""
        scored, shunning = self.scored, self.scored.usable.any() and self.scored.failed.any()
        points = (
            point
            for tried, point in enumerate(self._design)
            if not shunning or tried > MOST_SKIPPED or not scored.likely_to_fail(point[None])[0]
        )
        return np.array(list(itertools.islice(points, count))).reshape(count, scored.space.size)

    def best(self) -> Task[int | None]:
        """The run that fits best, of all that there are."""
        yield self.scored.points[:0]
        return int(self.scale.costs(self.scored, np.arange(len(self.scored))).argmin())

    def far_from(self, starts: list[int], ends: list[int]) -> Task[int | None]:
        """A draw of the prior that fits well, and lies far from where descents began and ended."""
        scored = self.scored
        if len(set(self.runs) - set(starts)) < CHOICES:
            self.add((yield self.draw(CHOICES - len(set(self.runs) - set(starts)))))
        if not (untried := [index for index in self.runs if index not in starts]):
            return None
        scores = scored.scores.clip(-1.5, 1.5)  # or a tail alone would make a start far
        apart = cdist(scores[untried], scores[starts + ends]).min(axis=1)
        return untried[
            int((rankdata(apart) - rankdata(self.scale.costs(scored, np.array(untried)))).argmax())
        ]

    def opposite(self, scores: Array) -> Task[int | None]:
        """A run across the prior's centre from these scores.

        Twins of like mass lie about equally far out in the prior, so whatever mirror relates them passes
        near its centre. This run is then on the twin's side.
        """
        space = self.scored.space
        way = scores + BLUR * self._rng.standard_normal(space.size)  # a peak at the centre has no far side
        far = -way * FAR * np.sqrt(space.size) / np.linalg.norm(way)
        return self._one_of(
            space.from_scores(far + SCATTER * self._rng.standard_normal((MOST_SKIPPED, space.size)))
        )

    def redrawn(self, point: Array, afresh: Mask) -> Task[int | None]:
        """A run at this point, with some of its parameters drawn from the prior."""
        space = self.scored.space
        return self._one_of(
            np.where(afresh, space.from_scores(self._rng.standard_normal((MOST_SKIPPED, space.size))), point)
        )

    def _one_of(self, points: Array) -> Task[int | None]:
        (index,) = yield points[[self.scored.likely_to_fail(points).argmin()]]
        return int(index) if self.scored.usable[index] else None

    @property
    def scale(self) -> OutputScale:
        return OutputScale.of(self.scored, np.array(self.runs, dtype=np.intp))

    def add(self, runs: Indices) -> None:
        self._runs = list(dict.fromkeys([*self._runs, *runs.tolist()]))


def _sobol(scored: ScoredRuns, rng: np.random.Generator) -> Iterator[Array]:
    sequence = qmc.Sobol(scored.space.size, rng=rng)
    while True:
        points = scored.space.from_scores(special.ndtri(sequence.random(16).clip(1e-9)))
        yield from points[scored.space.allows(points)]
