"""Gauss-Newton descents to the mode, with each field's settings at their medians."""

from collections.abc import Callable
from typing import Self

import numpy as np
from attrs import define, frozen

from ampc._support.arrays import Array
from ampc.noise.likelihood import Likelihood
from ampc.samplers.default.informed.runs import Run
from ampc.samplers.default.informed.subspaces import principal_axes

# A descent has arrived once a full step promises less than this, and is given up after so many runs.
ARRIVED, MOST_STEPS = 0.5, 30
# The damping rises by the first factor after a step that fails, and falls by the second after one that works.
CAUTION, BOLDNESS = 10.0, 4.0
# Two ends are one mode if the quadratic at the better rises by less than this between them.
SAME_MODE = 8.0
# Otherwise they are apart if the cost halfway is this far above both. The worse is a rival within RIVAL.
BARRIER, RIVAL = 2.0, 15.0

Runner = Callable[[Array], list[Run | None]]


@frozen(eq=False)
class Curvature:
    """The Gauss-Newton Hessian of a standard normal prior and a likelihood: I + axesᵀ diag(sizes) axes."""

    axes: Array
    sizes: Array

    @classmethod
    def at(cls, likelihood: Likelihood, residual: Array, jacobian: Array) -> Self:
        axes = principal_axes(jacobian / likelihood.scales(residual)[:, None], 1e-3, len(jacobian))
        sizes, turn = np.linalg.eigh(np.nan_to_num(likelihood.quadratic(residual, axes @ jacobian.T)[1]))
        return cls(turn.T @ axes, np.maximum(sizes, 0))

    def solve(self, vector: Array, damping: float = 0.0) -> Array:
        along = self.sizes / (1 + damping + self.sizes) * (self.axes @ vector)
        return (vector - along @ self.axes) / (1 + damping)

    def rise(self, step: Array) -> float:
        return float(step @ step + self.sizes @ np.square(self.axes @ step)) / 2


def cost(run: Run) -> float:
    return float(run.whole @ run.whole / 2 - run.fit)


@define(eq=False)
class Descent:
    run: Run
    gradient: Array
    curvature: Curvature
    damping: float = 0.0

    @classmethod
    def at(cls, run: Run, likelihood: Likelihood, damping: float = 0.0) -> Self:
        assert run.jacobian is not None
        gradient = run.whole + likelihood.density.gradients(run.residual[None])[0] @ run.jacobian
        return cls(run, gradient, Curvature.at(likelihood, run.residual, run.jacobian), damping)

    @property
    def arrived(self) -> bool:
        return bool(self.gradient @ self.curvature.solve(self.gradient) / 2 < ARRIVED)

    @property
    def next(self) -> Array:
        return self.run.whole - self.curvature.solve(self.gradient, self.damping)

    def after(self, run: Run | None, likelihood: Likelihood) -> "Descent":
        if run is not None and run.jacobian is not None and cost(run) < cost(self.run):
            return Descent.at(run, likelihood, self.damping / BOLDNESS)
        return Descent(self.run, self.gradient, self.curvature, max(1.0, CAUTION * self.damping))

    def reaches(self, other: "Descent") -> bool:
        return self.curvature.rise(other.run.whole - self.run.whole) < SAME_MODE


@define(eq=False)
class Descents:
    """They advance together, and stay whole when `max_runs` cuts them short."""

    likelihood: Likelihood
    run: Runner
    each: list[Descent]
    rivals: int = 0  # those that ended in another mode, which may have mass
    settled: bool = False

    @property
    def best(self) -> Descent:
        return min(self.each, key=lambda descent: cost(descent.run))

    def go(self, starts: Array) -> None:
        runs = [run for run in self.run(starts) if run is not None and run.jacobian is not None]
        self.each = [Descent.at(run, self.likelihood) for run in runs]
        for _ in range(MOST_STEPS if self.each else 0):
            best = self.best
            going = [
                i
                for i, one in enumerate(self.each)
                if not (one.arrived or (one is not best and best.reaches(one)))
            ]
            if not going:
                break
            for index, run in zip(going, self.run(np.array([self.each[i].next for i in going])), strict=True):
                self.each[index] = self.each[index].after(run, self.likelihood)
        self.rivals = sum(map(self._is_rival, self.each))
        self.settled = True

    def _is_rival(self, other: Descent) -> bool:
        best = self.best
        if best.reaches(other) or cost(other.run) > cost(best.run) + RIVAL or not other.arrived:
            return False
        (halfway,) = self.run((best.run.whole + other.run.whole)[None] / 2)
        return halfway is None or cost(halfway) > cost(other.run) + BARRIER
