"""A local quadratic model of the residuals, from whatever runs lie near."""

from typing import Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array, Mask
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.output_scale import PLAIN, OutputScale

# The distance, in prior sds, at which a model's third-order terms are taken to match its second-order ones.
BEND = 3.0
# No run is trusted beyond this share of its second-order term, which keeps the equations well posed.
LEAST_ERROR = 0.01
# Runs closer than this differ by solver noise more than by the model's slope.
CLOSEST = 1e-6
# The prior variance of a slope that no run has seen: vague beside anything that a run shows.
UNSEEN = 1e10
# An error of a slope under this, in units of the noise for each prior sd, says less than the prior does.
HARMLESS = 0.5
# A model counts as linear when its roughness is under this.
LINEAR = 1e-3
# Further runs add next to nothing.
NEIGHBOURS_PER_PARAMETER = 4


@frozen(eq=False)
class LocalQuadratic:
    """A Bayesian Taylor expansion about one run.

    The secant to each other run is the slope, plus curvature that grows with the distance, plus an
    error that grows with its square. Near runs so fix the slope, as finite differences would, and far
    ones lend curvature.
    """

    centre: Array
    residual: Array
    slopes: Array  # (parameter, residual)
    offsets: Array  # (run, parameter): the curvature is a sum of squares along these
    curvatures: Array  # (run, residual)
    axes: Array  # rows, the least known slope first
    staleness: Array  # along each: the step of a finite difference that would be as wrong
    roughness: float  # the error of a slope for each unit of staleness, in units of the noise

    @classmethod
    def about(
        cls, scored: ScoredRuns, index: int, among: Mask | None = None, scale: OutputScale = PLAIN
    ) -> Self:
        """From the nearest runs that worked, of all or of those `among`."""
        size, residual = scored.space.size, scale.residual(scored, index)
        offsets = scored.points - scored.points[index]
        distances = np.linalg.norm(offsets, axis=1)
        near = np.flatnonzero((scored.usable if among is None else among) & (distances > 0))
        near = near[np.argsort(distances[near])[: NEIGHBOURS_PER_PARAMETER * (size + 1)]]
        distances = distances[near]
        directions = offsets[near] / distances[:, None]
        secants = (scale.residuals(scored, near) - residual) / distances[:, None]

        scales = scored.likelihood.scales(residual)
        steepness = np.linalg.norm(secants / scales, axis=1)
        # A run where the model has blown up would swamp the others.
        nearest = np.sort(steepness[: 2 * size + 1])
        usual = nearest[3 * (len(nearest) - 1) // 4] if len(near) else 0.0
        excess_slope = np.maximum(1, steepness / (usual or np.inf))
        errors = excess_slope * distances**2 / BEND + CLOSEST**2 / distances + LEAST_ERROR * distances
        offsets = directions * np.sqrt(distances)[:, None]
        precision = np.linalg.inv((offsets @ offsets.T) ** 2 + np.diag(errors**2))

        information, axes = np.linalg.eigh(directions.T @ precision @ directions)
        information, spare = np.maximum(information, 0) + 1 / UNSEEN, len(near) - size
        if index in scored.slopes:  # all the secants then go to the curvature
            slopes, information, spare = scale.slopes(scored, index), np.full(size, np.inf), len(near)
        else:
            slopes = (axes / information) @ axes.T @ directions.T @ precision @ secants
        rest = secants - directions @ slopes
        curvatures = precision @ rest
        roughness = np.sqrt(abs((rest * curvatures / scales**2).sum()) / spare) if spare > 0 else np.inf
        return cls(
            scored.points[index], residual, slopes, offsets, curvatures, axes.T, information**-0.5, roughness
        )

    @property
    def is_linear(self) -> bool:
        """Whether all the runs nearby, those across the prior included, lie on one plane."""
        return self.roughness < LINEAR

    def blind_axes(self, staleness: float) -> Array:
        """The axes whose slope is staler than this, and wrong by enough to matter."""
        return self.axes[self.staleness > max(staleness, HARMLESS / (self.roughness + 1e-300))]

    def predict(self, points: Array) -> Array:
        steps = points - self.centre
        return self.residual + steps @ self.slopes + (steps @ self.offsets.T) ** 2 @ self.curvatures

    def jacobian(self, point: Array) -> Array:
        return self.slopes + 2 * (self.offsets.T * (self.offsets @ (point - self.centre))) @ self.curvatures
