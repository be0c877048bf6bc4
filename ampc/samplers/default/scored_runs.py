"""A job's runs as the default sampler sees them: residuals, and how well they fit."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ampc._support.arrays import Array, Indices, Mask
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.runs import OutOfRuns, Runs
from ampc.noise.likelihood import Likelihood
from ampc.priors.space import Space
from ampc.samplers.base import whole_batches
from ampc.samplers.default.fill_values import FillValues

# Residuals past this overflow when they are squared and summed, and say nothing about the posterior.
HUGE = 1e100
# A stored run comes back through the user's units, which changes no more than its last bits.
SAME = 1e-9
# The phase of a point that the constraint kept from being run.
FORBIDDEN = "forbidden"
# A kernel surrogate's cost grows with the cube of its runs, and its gain ever more slowly.
MOST_RUNS = 5000


class ScoredRuns:
    """Every run of one model, by index. A run's cost is its negative log posterior in normal scores."""

    def __init__(
        self,
        evaluator: Evaluator,
        likelihood: Likelihood,
        space: Space,
        batch: int,
        rows: Indices | None = None,
    ) -> None:
        """It begins with the evaluator's runs, or with these rows of them."""
        self.evaluator, self.likelihood, self.space, self.batch = evaluator, likelihood, space, batch
        self.points = self.scores = np.empty((0, space.size))
        self.costs = np.empty(0)
        self.timed_out = np.empty(0, dtype=bool)
        self.fill_values, self.filled = FillValues(likelihood.data), set[int]()
        self.jitter = 0.0  # the norm of the solver's noise in a run, in units of the data's, if it matters
        self.jitter_is_measured = False
        self.phases = np.empty(0, dtype=str)
        self.correction: Callable[[Array], Array] = lambda points: np.zeros(1)
        self._residuals: list[Array] = []
        self.slopes: dict[int, Array] = {}  # (parameter, residual), for each run that has a Jacobian
        self._indices: dict[bytes, int] = {}
        self._enter(evaluator.runs, rows)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def usable(self) -> Mask:
        """Which runs have a likelihood above zero."""
        return np.isfinite(self.costs)

    @property
    def failed(self) -> Mask:
        """Which runs were made, and have no likelihood."""
        return ~self.usable & (self.phases != FORBIDDEN)

    @property
    def best_point(self) -> Array:
        return self.points[self.costs.argmin()]

    @property
    def cost_jitter(self) -> float:
        """The sd that the solver's noise gives to the cost of a good fit."""
        if not self.jitter:
            return 0.0
        residual = self.residual(int(self.costs.argmin()))
        return self.jitter * float(np.sqrt(np.mean((residual / self.likelihood.scales(residual)) ** 2)))

    @property
    def prior_axes(self) -> Array:
        """Points on both sides of each axis, which have the prior's mean and variance."""
        axes = np.sqrt(self.space.size) * np.diag(np.where(self.space.bounded, 3**-0.5, 1))
        return np.r_[axes, -axes]

    def run(self, points: Array, phase: str) -> Indices:
        """The runs at these points. One that the constraint forbids counts as failed, and is not made."""
        allowed, indices = self.space.allows(points), np.empty(len(points), dtype=np.intp)
        try:
            if allowed.any():
                indices[allowed] = self._enter(self.evaluator.run(points[allowed], phase, jacobians=True))
        except OutOfRuns:
            self._enter(self.evaluator.runs)  # a request that was cut short may have finished some
            raise
        if count := np.count_nonzero(~allowed):
            residuals = np.full((count, self.likelihood.size), np.nan)
            indices[~allowed] = self._append(
                points[~allowed], residuals, [FORBIDDEN] * count, np.zeros(count, bool)
            )
        return indices

    def likely_to_fail(self, points: Array) -> Mask:
        """Which points the constraint forbids, or lie nearer to a failed run than to any other."""
        forbidden, failed = ~self.space.allows(points), self.failed
        if not failed.any():
            return forbidden
        made = self.usable | failed
        return forbidden | failed[made][cdist(self.space.to_scores(points), self.scores[made]).argmin(axis=1)]

    def find(self, points: Array) -> Indices:
        """The indices of the runs at these points."""
        return np.array(
            [self._indices[key] for point in points if (key := point.tobytes()) in self._indices], int
        )

    def snapped(self, points: Array) -> Array:
        """These points, with each that differs from a run only in its last bits moved onto that run."""
        if not (len(self) and len(points)):
            return points
        apart = np.nan_to_num(cdist(points, self.points, "chebyshev"), nan=np.inf)
        return np.where(apart.min(axis=1, keepdims=True) < SAME, self.points[apart.argmin(axis=1)], points)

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

    def _enter(self, runs: Runs, among: Indices | None = None) -> Indices:
        keys = ((runs.points[row].tobytes(), row) for row in (range(len(runs)) if among is None else among))
        new = {key: int(row) for key, row in keys if key not in self._indices}
        if rows := list(new.values()):
            outputs, phases = runs.outputs[rows], [runs.phases[row] for row in rows]
            residuals = self.likelihood.residuals(outputs)
            residuals[~(abs(residuals).max(axis=1) < HUGE)] = np.nan
            indices = self._append(runs.points[rows], residuals, phases, runs.timed_out[rows])
            self._indices.update(zip(new, indices.tolist(), strict=True))
            for index, row in zip(indices.tolist(), outputs, strict=True):
                self.filled.update(self.fill_values.enter(index, self.points[index], row))
            self._rule_out_filled()
            for index, row in zip(indices.tolist(), rows, strict=True):
                if (jacobian := runs.jacobians[row]) is not None and self.usable[index]:
                    slopes = self.likelihood.tangents(runs.outputs[row], jacobian.T)
                    if abs(slopes).max() < HUGE:
                        self.slopes[index] = slopes / self.space.slopes(self.scores[index])[:, None]
        return self.find(runs.points)

    def _rule_out_filled(self) -> None:
        """Only once some run is free of them: an output that never changes repeats too, but means it."""
        if self.filled and np.delete(self.usable, list(self.filled)).any():
            for index in filter(lambda index: self.costs[index] < np.inf, self.filled):
                self.costs[index], self._residuals[index] = np.inf, np.full(self.likelihood.size, np.nan)

    def _append(self, points: Array, residuals: Array, phases: list[str], timed_out: Mask) -> Indices:
        scores = self.space.to_scores(points)
        self.points, self.scores = np.r_[self.points, points], np.r_[self.scores, scores]
        self.costs = np.r_[self.costs, self.cost(scores, residuals + self.correction(points))]
        self.phases, self.timed_out = np.append(self.phases, phases), np.r_[self.timed_out, timed_out]
        self._residuals += list(residuals)
        return np.arange(len(self) - len(points), len(self))
