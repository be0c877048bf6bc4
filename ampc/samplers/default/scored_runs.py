"""A job's runs as the default sampler sees them: residuals, and how well they fit."""

from collections.abc import Callable

import numpy as np

from ampc._support.arrays import Array, Indices, Mask
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.runs import OutOfRuns, Runs
from ampc.noise.likelihood import Likelihood
from ampc.priors.space import Space
from ampc.samplers.base import whole_batches

# Residuals past this overflow when they are squared and summed, and say nothing about the posterior.
HUGE = 1e100


class ScoredRuns:
    """Every run of one model, by index. A run's cost is its negative log posterior in normal scores."""

    def __init__(self, evaluator: Evaluator, likelihood: Likelihood, space: Space, batch: int) -> None:
        self.evaluator, self.likelihood, self.space, self.batch = evaluator, likelihood, space, batch
        self.points = self.scores = np.empty((0, space.size))
        self.costs = np.empty(0)
        self.timed_out = np.empty(0, dtype=bool)
        self.effort = 0  # runs, but with no batch counting for more than one set of slopes
        self.correction: Callable[[Array], Array] = lambda points: np.zeros(1)
        self._residuals: list[Array] = []
        self._indices: dict[bytes, int] = {}
        self._enter(evaluator.runs)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def usable(self) -> Mask:
        """Which runs have a likelihood above zero."""
        return np.isfinite(self.costs)

    @property
    def prior_axes(self) -> Array:
        """Points on both sides of each axis, which have the prior's mean and variance."""
        axes = np.sqrt(self.space.size) * np.diag(np.where(self.space.bounded, 3**-0.5, 1))
        return np.r_[axes, -axes]

    def run(self, points: Array, phase: str) -> Indices:
        self.effort += -(-len(points) // self.batch) * min(self.batch, self.space.size + 1)
        try:
            runs = self.evaluator.run(points, phase)
        except OutOfRuns:
            self._enter(self.evaluator.runs)  # a request that was cut short may have finished some
            raise
        return self._enter(runs)

    def find(self, points: Array) -> Indices:
        """The indices of the runs at these points."""
        return np.array(
            [self._indices[key] for point in points if (key := point.tobytes()) in self._indices], int
        )

    def whole_batches(self, count: int) -> int:
        return whole_batches(count, self.batch)

    def residuals(self, indices: Indices) -> Array:
        return self.raw_residuals(indices) + self.correction(self.points[indices])

    def raw_residuals(self, indices: Indices) -> Array:
        return np.array([self._residuals[index] for index in indices]).reshape(-1, self.likelihood.size)

    def residual(self, index: int) -> Array:
        return self.residuals(np.array([index]))[0]

    def correct(self, correction: Callable[[Array], Array]) -> None:
        """From now on add this function of the points to the residuals, as a low-fidelity model needs."""
        self.correction = correction
        self.costs = self.cost(self.scores, self.residuals(np.arange(len(self))))

    def cost(self, scores: Array, residuals: Array) -> Array:
        return 0.5 * (scores**2).sum(axis=-1) - self.likelihood.log_density(residuals)

    def misfit(self, costs: Array) -> Array:
        """How far these costs are from the best so far, as a distance in units of the noise."""
        return np.sqrt(2 * np.maximum(costs - self.costs.min(), 0) + self.space.size)

    def complaint(self, index: int | None = None) -> str | None:
        """A sentence, if this run, or else the best one, fits the data implausibly."""
        return self.likelihood.misfit(self.residual(int(self.costs.argmin()) if index is None else index))

    def _enter(self, runs: Runs) -> Indices:
        known = len(self._indices)
        indices = np.array(
            [self._indices.setdefault(x.tobytes(), len(self._indices)) for x in runs.points], int
        )
        distinct, rows = np.unique(indices, return_index=True)
        rows = rows[distinct >= known]
        if len(rows):
            residuals = self.likelihood.residuals(runs.outputs[rows])
            residuals[~(abs(residuals).max(axis=1) < HUGE)] = np.nan
            scores = self.space.to_scores(runs.points[rows])
            self.points = np.r_[self.points, runs.points[rows]]
            self.scores = np.r_[self.scores, scores]
            self.costs = np.r_[self.costs, self.cost(scores, residuals + self.correction(runs.points[rows]))]
            self.timed_out = np.r_[self.timed_out, runs.timed_out[rows]]
            self._residuals += list(residuals)
        return indices
