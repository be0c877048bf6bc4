"""The way down to a mode, and the kriging that guides it where it winds."""

import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.evaluation.evaluator import Evaluator
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.descent import Descender
from ampc.samplers.default.search.local_kriging import LocalKriging
from ampc.samplers.default.search.tasks import completed


def scored_runs_of(model, data, sd):
    problem = ampc.Problem(model, [stats.norm()] * 2, data, ampc.GaussianNoise(sd=sd))
    return ScoredRuns(Evaluator(problem), problem.likelihood, problem.prior.space, batch=1)


@pytest.mark.parametrize("careful", [False, True])
def test_a_descent_follows_rosenbrocks_valley_to_its_end(careful):
    scored = scored_runs_of(lambda p: [10 * (p[1] - p[0] ** 2), p[0]], [0, 1], 0.02)
    (start,) = scored.run(np.array([[-1.2, 1.0]]), "survey")
    end = completed(
        Descender(scored, np.random.default_rng(0), [start]).descend(start, radius=0.03 if careful else 1),
        scored,
        "search",
    )
    # The posterior's sds are 0.02 and 0.04.
    np.testing.assert_allclose(scored.points[end], [1, 1], atol=0.08)
    assert len(scored) < 100


def test_local_kriging_waits_for_runs_and_then_has_the_models_values_and_slopes():
    def model(p):
        return np.array([np.exp(p[0]) + p[1], np.exp(-p[1]), np.exp(p[0] - p[1])])

    scored, points = scored_runs_of(model, np.zeros(3), 1.0), np.random.default_rng(0).uniform(-1, 1, (18, 2))
    (centre, *_) = scored.run(np.r_[np.zeros((1, 2)), points[:4]], "search")
    assert LocalKriging.about(scored, centre, scored.usable, None) is None

    scored.run(points[4:], "search")
    kriging = LocalKriging.about(scored, centre, scored.usable, None)
    np.testing.assert_allclose(kriging.predict(np.zeros((1, 2)))[0], model([0, 0]))
    np.testing.assert_allclose(kriging.predict(np.array([[0.5, -0.4]]))[0], model([0.5, -0.4]), atol=0.05)
    np.testing.assert_allclose(kriging.jacobian(np.zeros(2)), [[1, 0, 1], [1, -1, -1]], atol=0.05)
