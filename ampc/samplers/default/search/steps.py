"""The best step that a local model allows within a trust region."""

import numpy as np
from attrs import frozen
from scipy import optimize

from ampc._support.arrays import Array
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.local_kriging import LocalKriging
from ampc.samplers.default.search.local_quadratic import LocalQuadratic

# Gauss–Newton passes on the local model: enough to follow its curvature, which is itself rough.
PASSES = 5
# Dampings are tried on a geometric ladder, from none to one that surely fits the radius.
LADDER = np.linspace(0, 1, 150)
# A step turns away from so many failing points, stays within this share of the way to each, and that stiffly.
MOST_CUTS, SHORT_OF, STIFF = 12, 0.45, 100
# The failures that count lie within this many radii, and a cut is placed by so many runs for each parameter.
IN_REACH, HULL = 3, 6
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
    space, origin = scored.space, scored.space.to_scores(model.centre)
    failures = scored.scores[scored.failed]
    distances = np.linalg.norm(failures - origin, axis=1)
    nearest = np.argsort(distances)[:MOST_CUTS]
    normals = [
        _cut(scored, origin, failures[index]) for index in nearest if distances[index] < IN_REACH * radius
    ]
    for _ in range(MOST_CUTS):
        step = _step(scored, model, radius, np.reshape(normals, (-1, len(origin))), held)
        if space.allows(space.from_scores(step.scores)):
            break
        normals.append(_cut(scored, origin, step.scores))
    return step


def _cut(scored: ScoredRuns, origin: Array, failing: Array) -> Array:
    """The normal n of a plane between a failing point and the runs that worked: n @ step is 1 on it.

    It faces the nearest point of those runs' convex hull, which is the best guess at the edge's direction.
    """
    working = scored.scores[scored.usable] - failing
    hull = np.r_[
        [origin - failing], working[np.argsort((working**2).sum(axis=1))[: HULL * (len(origin) + 1)]]
    ]
    shares = optimize.nnls(np.r_[hull.T, np.ones((1, len(hull)))], np.r_[np.zeros(len(origin)), 1])[0]
    gap = -shares @ hull / shares.sum()
    if not np.linalg.norm(gap) > 1e-3 * np.linalg.norm(hull[0]):  # the runs surround it
        gap = -hull[0]
    return gap / (-gap @ hull[0] - (1 - SHORT_OF) * gap @ gap + 1e-300)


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
