"""Kriging of the runs around a descent, which follows a curved valley further than a quadratic can."""

from typing import Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array, Mask
from ampc.noise.densities.reduced import Reduced
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.output_scale import PLAIN, OutputScale
from ampc.surrogates.kriging.kriging import Kriging

# It needs more than the first of these runs for each parameter, and takes no more than the second.
FEWEST_PER_PARAMETER, MOST_PER_PARAMETER = 2, 6
# Runs that differ from the centre more than this share of all do count for less.
USUAL = 0.6
# It is focused within this many radii, or it would take a narrow valley for noise.
FOCUS = 10
# The step of the central differences that give its slopes, as a share of that focus.
STEP = 2e-3


@frozen(eq=False)
class LocalKriging:
    """It is shifted to pass through the run at its centre."""

    centre: Array
    residual: Array
    surrogate: Kriging
    reduced: Reduced
    centre_code: Array
    step: float

    @classmethod
    def about(
        cls,
        scored: ScoredRuns,
        index: int,
        among: Mask,
        last: Self | None,
        scale: OutputScale = PLAIN,
        radius: float = 1.0,
    ) -> Self | None:
        """A fit that starts from the last one, or None while runs are few."""
        space, usable = scored.space, np.flatnonzero(among)
        if len(usable) <= FEWEST_PER_PARAMETER * (space.size + 1) + 1:
            return None
        centre, residual = scored.points[index], scale.residual(scored, index)
        distances = np.linalg.norm(scored.points[usable] - centre, axis=1)
        runs = usable[np.argsort(distances)[: MOST_PER_PARAMETER * (space.size + 1)]]
        residuals = scale.residuals(scored, runs)
        changes = np.linalg.norm((residuals - residual) / scored.likelihood.scales(residual), axis=1)
        weights = 1 / (1 + (changes / (np.quantile(changes, USUAL) + 1e-9)).clip(max=1e3) ** 4)
        reduced = scored.likelihood.reduce(residuals, weights)
        focus = min(0.5, FOCUS * radius)
        surrogate = last.surrogate if last else Kriging(space=space, _plenty=0)
        surrogate = surrogate.focus(space.clip(centre + scored.prior_axes * focus))
        fitted = surrogate.fit(scored.points[runs], reduced.encode(residuals), weights)
        return cls(centre, residual, fitted, reduced, fitted.predict(centre[None]), STEP * focus)

    def predict(self, points: Array) -> Array:
        return self.residual + self.reduced.decode(self.surrogate.predict(points) - self.centre_code)

    def jacobian(self, point: Array) -> Array:
        steps = self.step * np.eye(len(point))
        above, below = np.split(self.surrogate.predict(np.r_[point + steps, point - steps]), 2)
        return self.reduced.decode(above - below) / (2 * self.step)
