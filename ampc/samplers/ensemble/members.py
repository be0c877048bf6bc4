"""An ensemble whose members have all been run."""

from typing import Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.evaluation.runs import Runs
from ampc.priors.space import Space
from ampc.samplers.base import Job

# Parameters that no model sees. What the updates do to them is what chance correlations do to any other.
DECOYS = 200
# One member that misses the data by this many times the usual would decide every regression alone.
_WILDEST = 30.0
# A step that a constraint forbids is halved this often, and then not taken.
_HALVINGS = 10


@frozen(eq=False)
class Members:
    """A row of each array for each member.

    Attributes:
        scores: The normal scores of the parameters, and then of the decoys.
        points: The parameters in standard coordinates.
    """

    scores: Array
    points: Array
    outputs: Array
    residuals: Array

    @classmethod
    def of(cls, job: Job, scores: Array, runs: Runs) -> Self:
        """Without those whose runs failed or went wild, since the posterior has no mass there."""
        residuals = job.problem.likelihood.residuals(runs.outputs)
        with np.errstate(over="ignore"):
            sizes = np.linalg.norm(residuals, axis=1)
        kept = np.isfinite(sizes) & ~runs.failed
        if kept.any() and (usual := np.median(sizes[kept])) > 0:
            kept &= sizes <= _WILDEST * usual
        return cls(scores[kept], runs.points[kept], runs.outputs[kept], residuals[kept])

    @classmethod
    def run(cls, job: Job, scores: Array, phase: str) -> Self:
        return cls.of(job, scores, job.evaluator.run(_points(job.problem.prior.space, scores), phase))

    @classmethod
    def so_far(cls, job: Job) -> Self:
        """Those of the prior's members that have run, where `max_runs` came before the rest."""
        runs, space = job.evaluator.runs, job.problem.prior.space
        own = np.array([phase == "prior" for phase in runs.phases], dtype=bool)
        runs = job.evaluator.run(runs.points[own], "prior")
        return cls.of(job, np.c_[space.to_scores(runs.points), np.zeros((len(runs), DECOYS))], runs)

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def decoys(self) -> Array:
        return self.scores[:, -DECOYS:]

    def outputs_at(self, points: Array) -> Array:
        """Those of the members with these very points, and NaN elsewhere, as there is no surrogate."""
        rows = {point.tobytes(): row for point, row in zip(self.points, self.outputs, strict=True)}
        unknown = np.full(self.outputs.shape[1], np.nan)
        return np.array([rows.get(point.tobytes(), unknown) for point in points])

    def allowed_toward(self, scores: Array, space: Space) -> Array:
        """As far toward these scores as the problem's constraint lets each member go."""
        scores = scores.copy()
        for halving in range(_HALVINGS + 1 if space.constrained else 0):
            out = ~space.allows(_points(space, scores))
            scores[out] = (scores[out] + self.scores[out]) / 2 if halving < _HALVINGS else self.scores[out]
        return scores


def prior_scores(space: Space, members: int, rng: np.random.Generator) -> Array:
    scores = rng.standard_normal((members, space.size + DECOYS))
    # Chance alone should give no parameter another mean or spread than its prior's.
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0, ddof=1)
    if space.constrained:
        scores[:, :-DECOYS] = space.to_scores(space.draw(members, rng))
    return scores


def _points(space: Space, scores: Array) -> Array:
    return space.from_scores(scores[:, :-DECOYS])
