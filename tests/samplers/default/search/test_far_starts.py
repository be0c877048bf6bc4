"""Starts far from a fit: where they are put, and the scale on which their outputs are compared."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.evaluation.evaluator import Evaluator
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.descent import Descender
from ampc.samplers.default.search.output_scale import OutputScale
from ampc.samplers.default.search.steps import _cut
from ampc.samplers.default.search.survey import Survey
from ampc.samplers.default.search.tasks import Request, Rounds, asking, completed


def scored_runs(model, size, data, sd=0.1):
    problem = ampc.Problem(model, [stats.norm()] * size, data, ampc.GaussianNoise(sd=sd))
    return ScoredRuns(Evaluator(problem), problem.likelihood, problem.prior.space, batch=1)


def test_only_outputs_that_keep_their_sign_over_decades_are_logged():
    scored = scored_runs(
        lambda p: [np.exp(3 * p[0]), -np.exp(3 * p[0]), p[0] + 1, 5 + p[0]], 1, [1, -1, 1, 5]
    )
    runs = scored.run(np.array([[-2.0], [0], [2]]), "survey")
    residuals = OutputScale.of(scored, runs).residuals(scored, runs)

    sign = np.sign(scored.residual(runs[2])[2])
    expected = np.outer([-2, 0, 2], [3, -3, 1, 1]) / 0.1
    np.testing.assert_allclose(sign * residuals, expected, atol=0.01)


def test_a_descent_on_logs_leaves_a_plateau_of_tiny_outputs():
    mixing = np.array([[5.0, 1, 0], [0, 5, 1], [1, 0, 5], [2, 2, 2]])
    scored = scored_runs(lambda p: np.exp(mixing @ p), 3, np.ones(4), 0.01)
    runs = scored.run(np.r_[[[-1.2, -1.3, -1.1]], np.random.default_rng(0).standard_normal((5, 3))], "survey")
    descender = Descender(scored, np.random.default_rng(0), runs.tolist(), OutputScale.of(scored, runs))

    end = completed(descender.descend(runs[0]), scored, "search")
    np.testing.assert_allclose(scored.points[end], 0, atol=0.01)
    assert descender.spent < 15


@pytest.mark.parametrize("seed", range(5))
def test_an_opposite_start_is_on_the_twins_side_of_any_mirror(seed):
    rng, scored = np.random.default_rng(seed), scored_runs(lambda p: p, 4, np.zeros(4))
    scored.run(np.zeros((1, 4)), "survey")
    normal = np.linalg.qr(rng.standard_normal((4, 1)))[0][:, 0]
    peak = normal + 0.2 * rng.standard_normal(4)

    start = completed(Survey(scored, rng).opposite(peak), scored, "multistart")
    assert scored.scores[start] @ normal < 0 < peak @ normal


def test_a_cut_faces_the_edge_that_the_working_runs_show():
    scored = scored_runs(lambda p: p, 2, np.zeros(2))
    scored.run(np.array([[0.0, 0], [2, 0], [1, -1]]), "search")
    normal = _cut(scored, np.zeros(2), np.array([1.0, 0.2]))

    assert normal[0] == pytest.approx(0, abs=1e-9)
    assert 0 < 1 / normal[1] < 0.2


def test_idle_workers_go_to_tasks_with_spares_beside_another_request():
    sizes, batches = [], []

    def hungry():
        sizes.append(len((yield Request(np.zeros((1, 1)), iter(lambda: [0.0], None)))))

    def run(points, phase):
        batches.append(len(points))
        return np.arange(len(points))

    scheduler = Rounds(SimpleNamespace(batch=12), lane=3, run=run)
    scheduler.start(hungry())
    scheduler.start(hungry())
    assert scheduler.free == 6
    assert len(scheduler.finish(asking(np.ones((4, 1))), "search")) == 4
    assert (sizes, batches) == ([4, 4], [12])
