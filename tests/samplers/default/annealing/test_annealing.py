"""Escalation gives the true posterior, with the shipped parts or the user's own."""

import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.diagnostics.check import DISTANCE_LIMIT, distance_bound


@pytest.fixture(scope="module")
def cross(case):
    """A product near zero: the posterior is two thin arms that cross, and the model levels off along both."""
    prior = {"x": stats.norm(0.3, 1), "y": stats.norm(0, 1)}
    return case(lambda p: np.sinh(3 * p[..., :1]) * np.tanh(2 * p[..., 1:]), prior, np.array([0.02]), 0.3)


@pytest.mark.parametrize(
    "parts",
    [{}, {"proposal": ampc.RandomWalk(), "refinement": ampc.Ellipsoid(), "chains": 3, "draws": 900}],
    ids=["shipped", "own"],
)
def test_annealing_covers_every_arm_and_gives_the_evidence(cross, sample, parts):
    result, truth = sample(cross.problem(), **parts), cross.reference()

    truth.confirm(result)
    assert result.check.distance_upper < DISTANCE_LIMIT
    assert result.draws.shape[:2] == (parts.get("chains", 4), parts.get("draws", 2000))
    assert result.log_evidence == pytest.approx(truth.log_evidence, abs=0.2)


def test_the_bound_covers_a_shift_and_forgives_a_few_false_optima():
    draws = np.random.default_rng(0).standard_normal((400, 3))
    gap = 2 * stats.norm.cdf(0.15) - 1  # of a mean that is off by 0.3
    assert gap < distance_bound(0.3 * draws[:, 0], draws) < 1.5 * gap
    assert distance_bound(np.where(np.arange(400) < 4, 50.0, 0.0), draws) < DISTANCE_LIMIT / 3
    assert distance_bound(np.where(draws[:, 1] > 1, np.inf, 0.0), draws) > 0.14
    assert distance_bound(np.zeros(50), draws[:50]) == np.inf
