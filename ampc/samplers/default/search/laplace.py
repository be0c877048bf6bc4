"""A first guess at a mode's shape and mass, from the slopes at its peak."""

from typing import Self

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array, Mask
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.local_quadratic import LocalQuadratic
from ampc.samplers.default.search.steps import newton_terms
from ampc.samplers.mcmc.mixture import Mixture

# A peak may matter if its log mass is within this, and d/2 more, of another's: the guess is rough.
ROUGHNESS = 6
# The share of the prior's sd that a flat direction keeps.
FLAT = 0.7
# Two poor fits are one if their residuals differ by under this share.
SAME_FIT = 0.15
# A run leads to a peak if the peak's slopes explain all but this share of its offset along every parameter,
# give or take so many of the posterior's sds.
CONTRACTION, SDS = 0.5, 2.0
# A parameter that is already right may be thrown off by this share of the largest offset.
LEAK = 0.3
# The slopes must also explain all but this share of the change in the outputs.
UNEXPLAINED = 0.3
# Halfway along a straight way, the outputs have made a share of their change in this range, and lie under
# this share of it to one side.
PART_WAY, ASIDE = (0.1, 0.8), 0.12


@frozen(eq=False)
class Peak:
    """The Laplace approximation at the end of a descent, in normal scores."""

    index: int
    model: LocalQuadratic
    shape: Mixture
    log_mass: float
    plausible: bool  # whether the noise can explain its residuals
    scales: Array  # the size of the noise in each residual

    @classmethod
    def at(cls, scored: ScoredRuns, index: int) -> Self:
        model, scores = LocalQuadratic.about(scored, index), scored.scores[index]
        values, axes = np.linalg.eigh(newton_terms(scored, model, scores)[1])
        spreads = np.maximum(values, 1) ** -0.5
        shape, log_mass = Mixture.single(scores, axes * spreads), np.log(spreads).sum() - scored.costs[index]
        return cls(
            index,
            model,
            shape,
            log_mass,
            not scored.complaint(index),
            scored.likelihood.scales(model.residual),
        )

    @property
    def scores(self) -> Array:
        return self.shape.centres[0]

    @property
    def spreads(self) -> Array:
        """Each parameter's sd."""
        return np.linalg.norm(self.shape.roots[0], axis=1)

    @property
    def informed(self) -> int:
        """The number of directions that the data make narrower than the prior does."""
        return int(np.count_nonzero(np.linalg.norm(self.shape.roots[0], axis=0) < FLAT))

    def with_mass(self, log_mass: float) -> Self:
        return evolve(self, log_mass=log_mass)

    def rivals(self, other: Self) -> bool:
        """Whether this peak may hold a share of the mass beside the other."""
        return self.log_mass >= other.log_mass - ROUGHNESS - len(self.scores) / 2

    def fits_like(self, other: Self) -> bool:
        """Whether the outputs are much the same at both, as at two places on one plateau."""
        own, others = self.model.residual / self.scales, other.model.residual / self.scales
        return bool(np.linalg.norm(own - others) < SAME_FIT * np.linalg.norm(own))

    def covers(self, scores: Array) -> bool:
        return bool(self.shape.covers(scores[None])[0])

    def attracts(self, scored: ScoredRuns, index: int) -> bool:
        """Whether a Newton step from this run, on the peak's own slopes, would take it most of the way here.

        The run's outputs decide. At a twin they are the peak's, so the step goes nowhere.
        """
        if not scored.costs[self.index] - 1 < scored.costs[index] < np.inf:
            return False
        offset, root = scored.scores[index] - self.scores, self.shape.roots[0]
        change = (scored.residual(index) - self.model.residual) / self.scales
        unexplained = change - (scored.points[index] - self.model.centre) @ self.model.slopes / self.scales
        left = root @ root.T @ (self.jacobian(scored) / self.scales) @ unexplained
        allowed = CONTRACTION * abs(offset).clip(LEAK * abs(offset).max()) + SDS * self.spreads
        return bool(
            (abs(left) < allowed).all()
            and np.linalg.norm(unexplained) < UNEXPLAINED * np.linalg.norm(change) + SDS
        )

    def linear_change(self, point: Array) -> float:
        """How far the slopes would move the outputs at this point, in units of the noise, and at least 1."""
        return max(1.0, float(np.linalg.norm((point - self.model.centre) @ self.model.slopes / self.scales)))

    def profiled(self, scored: ScoredRuns, index: int) -> float:
        """A run's misfit, after a Newton step in the parameters that it shares with the peak."""
        scores, residual = scored.scores[index].copy(), scored.residual(index)
        free = abs(scores - self.scores) < 1e-6
        step = self._newton_step(scored, free, residual, scores[free])
        scores[free] += step
        residual = residual + step @ self.jacobian(scored)[free]
        return float(scored.misfit(scored.cost(scores[None], residual[None]))[0])

    def leads_to(self, scored: ScoredRuns, middle: int, end: int) -> bool:
        """Whether the outputs move in a straight line from the peak, through one run, to another.

        Toward a twin they would have to turn back, and toward a plateau they would level off. The line must
        also hold without what the parameters that all three share could make up for.
        """
        free = abs(scored.scores[end] - self.scores) < 1e-6
        changes = scored.residuals(np.array([middle, end])) - self.model.residual
        steps = np.array([self._newton_step(scored, free, change, 0) for change in changes])
        left = changes + steps @ self.jacobian(scored)[free]
        return _is_straight(*changes / self.scales) and _is_straight(*left / self.scales)

    def _newton_step(self, scored: ScoredRuns, free: Mask, residual: Array, scores: Array | float) -> Array:
        jacobian = self.jacobian(scored)[free]
        weighted = jacobian / self.scales**2
        curvature = weighted @ jacobian.T + np.eye(free.sum())
        return np.asarray(np.linalg.solve(curvature, -weighted @ residual - scores), dtype=float)

    def rates(self, scored: ScoredRuns) -> Array:
        """How fast each parameter moves the outputs, in units of the noise for each prior sd."""
        return np.linalg.norm(self.jacobian(scored) / self.scales, axis=1)

    def jacobian(self, scored: ScoredRuns) -> Array:
        return scored.space.slopes(self.scores)[:, None] * self.model.slopes


def _is_straight(half: Array, whole: Array) -> bool:
    along = half @ whole / (whole @ whole + 1e-300)
    aside = np.linalg.norm(half - along * whole)
    return bool(PART_WAY[0] < along < PART_WAY[1] and aside < ASIDE * np.linalg.norm(whole))
