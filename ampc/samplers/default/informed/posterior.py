"""The surrogate's likelihood, as a function of reduced rows."""

from functools import cached_property
from typing import Self

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array, Mask
from ampc.noise.densities.base import Density
from ampc.noise.likelihood import Likelihood
from ampc.priors.reduction import Reduction
from ampc.samplers.default.informed.coordinates import reduced
from ampc.samplers.default.informed.runs import Run
from ampc.samplers.default.informed.subspaces import NEGLECTED, principal_axes
from ampc.surrogates.gradient_kriging.kriging import GradientKriging

# More residuals than this are projected on the directions that the runs and so many Jacobians span.
MOST_RESIDUALS, _SPANNING = 500, 6


@frozen(eq=False)
class Posterior:
    """residuals = origin + scales * (surrogate(rows) @ shapes), under the likelihood to a power."""

    likelihood: Likelihood
    density: Density  # the likelihood's own, or a quicker one that agrees with it near the runs
    reduction: Reduction
    surrogate: GradientKriging
    origin: Array
    scales: Array
    shapes: Array | None
    power: float = 1.0

    @classmethod
    def fit(
        cls,
        likelihood: Likelihood,
        reduction: Reduction,
        surrogate: GradientKriging,
        runs: list[Run],
        weights: Array,
    ) -> Self:
        order = np.argsort([-run.fit for run in runs])
        residuals = np.array([run.residual for run in runs])
        origin, scales = residuals[order[0]], noise_scales(likelihood, runs)
        outputs, shapes = (residuals - origin) / scales, None

        def jacobian(run: Run) -> Array:
            assert run.jacobian is not None
            return reduced(reduction, run.jacobian) / scales[:, None]

        known = [row for row in order if runs[row].jacobian is not None]
        if len(origin) > MOST_RESIDUALS:
            spanning = np.concatenate([outputs, *(jacobian(runs[row]).T for row in known[:_SPANNING])])
            shapes = principal_axes(spanning, NEGLECTED, 2 * MOST_RESIDUALS)
            outputs = outputs @ shapes.T
        unfitted = cls(
            likelihood,
            likelihood.density.near(residuals[order]),
            reduction,
            surrogate,
            origin,
            scales,
            shapes,
        )
        inputs = unfitted.seen * np.concatenate([reduced(reduction, run.whole[None]) for run in runs])
        if not known:
            return evolve(unfitted, surrogate=surrogate.fit(inputs, outputs, weights))
        jacobians = np.full((*outputs.shape, inputs.shape[1]), np.nan)
        for row in known:
            jacobians[row] = jacobian(runs[row]) if shapes is None else shapes @ jacobian(runs[row])
        return evolve(unfitted, surrogate=surrogate.fit_with_jacobians(inputs, outputs, jacobians, weights))

    @cached_property
    def seen(self) -> Mask:
        """Which columns the model depends on: all but the fields' settings."""
        prior = self.reduction.prior
        informed = np.ones(sum(map(len, self.reduction.subspaces.values())), dtype=bool)
        return np.r_[~np.isin(prior.scalars, prior.hidden), informed]

    def residuals(self, rows: Array) -> Array:
        return self._decoded(self.surrogate.predict(self.seen * rows))

    def jacobian(self, row: Array) -> Array:
        """That of the residuals."""
        slopes = self.surrogate._jacobian(self.seen * row) * self.seen
        return self.scales[:, None] * (slopes if self.shapes is None else self.shapes.T @ slopes)

    def log_likelihood(self, rows: Array) -> Array:
        return self.power * self.density.log_density(self.residuals(rows))

    def with_gradient(self, rows: Array) -> tuple[Array, Array]:
        """The log likelihood, and its gradient."""
        outputs, pull_back = self.surrogate._linearised(self.seen * rows)
        residuals = self._decoded(outputs)
        logs, pulls = self.density.log_density(residuals), np.zeros(residuals.shape)
        if (finite := np.isfinite(logs)).any():
            pulls[finite] = -self.power * self.scales * self.density.gradients(residuals[finite])
        return self.power * logs, self.seen * pull_back(
            pulls if self.shapes is None else pulls @ self.shapes.T
        )

    def quadratic(self, rows: Array) -> tuple[Array, Array]:
        """The slope at 0 and the Hessian of -log likelihood, in its Gauss-Newton form, over these rows."""
        slope, hessian = np.zeros(rows.shape[1]), np.zeros((rows.shape[1],) * 2)
        for row, residual in zip(rows, self.residuals(rows), strict=True):
            gradient, curvature = map(np.nan_to_num, self.density.quadratic(residual, self.jacobian(row).T))
            slope += gradient - curvature @ row
            hessian += curvature
        return self.power * slope / len(rows), self.power * hessian / len(rows)

    def _decoded(self, outputs: Array) -> Array:
        return self.origin + self.scales * (outputs if self.shapes is None else outputs @ self.shapes)


def noise_scales(likelihood: Likelihood, runs: list[Run]) -> Array:
    """The noise's size in each residual, at a run that fits about as well as most."""
    return likelihood.scales(sorted(runs, key=lambda run: run.fit)[len(runs) // 2].residual)
