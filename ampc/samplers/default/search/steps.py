"""The best step that a local model allows within a trust region."""

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.local_kriging import LocalKriging
from ampc.samplers.default.search.local_quadratic import LocalQuadratic

# Gauss–Newton passes on the local model: enough to follow its curvature, which is itself rough.
PASSES = 5
# Dampings are tried on a geometric ladder, from none to one that surely fits the radius.
LADDER = np.linspace(0, 1, 150)
# A step turns away from so many failing points, stays within this share of the way to each, and that stiffly.
MOST_CUTS, SHORT_OF, STIFF = 8, 0.45, 100
BACKTRACKS = 0.5 ** np.arange(6)


@frozen(eq=False)
class Step:
    scores: Array  # where it ends
    length: float
    gain: float  # the fall in cost that the model predicts


def best_step(
    scored: ScoredRuns, model: LocalQuadratic | LocalKriging, radius: float, held: int | None = None
) -> Step:
    """Levenberg–Marquardt on the model, within `radius` of its centre in normal scores.

    A step that would end where the model is likely to fail slides along that region's edge instead.
    """
    origin, failures = scored.space.to_scores(model.centre), scored.scores[~scored.usable]
    normals = np.empty((0, len(origin)))
    for _ in range(MOST_CUTS):
        step = _step(scored, model, radius, normals, held)
        if not scored.likely_to_fail(scored.space.from_scores(step.scores[None]))[0]:
            break
        # Each cut keeps the step nearer to its origin than to one point that fails.
        fails = step.scores
        if scored.space.allows(scored.space.from_scores(fails)):
            fails = failures[np.linalg.norm(failures - fails, axis=1).argmin()]
        normals = np.r_[normals, [(fails - origin) / (SHORT_OF * ((fails - origin) ** 2).sum() + 1e-300)]]
    return step


def _step(
    scored: ScoredRuns, model: LocalQuadratic | LocalKriging, radius: float, normals: Array, held: int | None
) -> Step:
    origin = scores = scored.space.to_scores(model.centre)
    first = cost = float(scored.cost(origin[None], model.residual[None])[0])
    for _ in range(PASSES):
        gradient, curvature = newton_terms(scored, model, scores)
        if held is not None:
            gradient[held], curvature[held], curvature[:, held] = 0, 0, 0
        target = origin + _cut_minimum(gradient + curvature @ (origin - scores), curvature, radius, normals)
        trials = scores + BACKTRACKS[:, None] * (target - scores)
        costs = scored.cost(trials, model.predict(scored.space.from_scores(trials)))
        gain = cost - costs.min()
        if gain > 0:
            scores, cost = trials[costs.argmin()], costs.min()
        if not gain > 0.01:
            break
    return Step(scores, float(np.linalg.norm(scores - origin)), first - cost)


def newton_terms(
    scored: ScoredRuns, model: LocalQuadratic | LocalKriging, scores: Array
) -> tuple[Array, Array]:
    """The gradient and the Gauss–Newton curvature of the model's cost."""
    point = scored.space.from_scores(scores)
    jacobian = scored.space.slopes(scores)[:, None] * model.jacobian(point)
    gradient, curvature = scored.likelihood.quadratic(model.predict(point[None])[0], jacobian)
    return np.nan_to_num(gradient) + scores, np.nan_to_num(curvature) + np.eye(len(scores))


def _cut_minimum(gradient: Array, curvature: Array, radius: float, normals: Array) -> Array:
    """The same with `normals @ step <= 1`, by a stiff penalty on each cut that the step crosses."""
    step, active = _bounded_minimum(gradient, curvature, radius), np.zeros(len(normals), dtype=bool)
    stiffness = STIFF * (1 + abs(gradient @ step))
    while (crossed := (normals @ step > 1) & ~active).any():
        active[np.where(crossed, normals @ step, 0).argmax()] = True
        cuts = normals[active]
        step = _bounded_minimum(
            gradient - stiffness * cuts.sum(axis=0), curvature + stiffness * cuts.T @ cuts, radius
        )
    return step


def _bounded_minimum(gradient: Array, curvature: Array, radius: float) -> Array:
    values, axes = np.linalg.eigh(curvature)
    values, along = np.maximum(values, 1), gradient @ axes
    dampings = (2 + np.linalg.norm(along) / radius) ** LADDER - 1
    steps = -along / (values + dampings[:, None])
    return axes @ steps[np.argmax(np.linalg.norm(steps, axis=1) <= radius)]
