"""Escalation gives the true posterior, with the shipped parts or the user's own."""

import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.diagnostics.check import DISTANCE_LIMIT, distance_bound

DESIGN = np.c_[np.ones(12), np.linspace(0, 1, 12)]
DATA = DESIGN @ [1.2, -0.8] + 0.1 * np.random.default_rng(0).standard_normal(12)
COVARIANCE = np.linalg.inv(DESIGN.T @ DESIGN / 0.01 + np.eye(2))
MEAN = COVARIANCE @ DESIGN.T @ DATA / 0.01
DRAWS = np.random.default_rng(1).multivariate_normal(MEAN, COVARIANCE, 20_000)
OWN = {
    "proposal": ampc.RandomWalk(),
    "refinement": ampc.Ellipsoid(),
    "chains": 3,
    "draws": 900,
    "start": MEAN,
}


def works(p):
    """On a hundredth of the prior, with edges on every side that a mode's own loop is too slow to place."""
    return (abs(p - MEAN) < [0.2, 0.22]).all(axis=-1)


@pytest.mark.parametrize("parts", [{}, OWN], ids=["shipped", "own"])
def test_annealing_gives_the_posterior_and_the_evidence(sample, reference, parts):
    def model(p):
        return DESIGN @ p if works(p) else np.full(12, np.nan)

    assert 0.005 < works(np.random.default_rng(0).standard_normal((100_000, 2))).mean() < 0.015
    result = sample(ampc.Problem(model, [stats.norm()] * 2, DATA, ampc.GaussianNoise(sd=0.1)), **parts)

    reference(DRAWS[works(DRAWS)]).confirm(result)
    assert result.check.distance_upper < DISTANCE_LIMIT
    assert result.draws.shape[:2] == (parts.get("chains", 4), parts.get("draws", 2000))
    uncut = stats.multivariate_normal(cov=DESIGN @ DESIGN.T + 0.01 * np.eye(12)).logpdf(DATA)
    assert result.log_evidence == pytest.approx(uncut + np.log(works(DRAWS).mean()), abs=0.2)


def test_draws_that_are_left_out_harm_the_bound_only_if_they_were_true():
    draws = np.random.default_rng(0).standard_normal((600, 2))
    doubted = draws[:, 0] > 0.5
    assert distance_bound(30.0 * doubted, draws, 1.0 - doubted) < 1e-6
    assert distance_bound(np.zeros(600), draws, 1.0 - doubted) > 0.9 * doubted.mean()


def test_the_bound_covers_a_shift_and_forgives_a_few_false_optima():
    draws = np.random.default_rng(0).standard_normal((400, 3))
    gap = 2 * stats.norm.cdf(0.15) - 1  # of a mean that is off by 0.3
    assert gap < distance_bound(0.3 * draws[:, 0], draws) < 1.5 * gap
    assert distance_bound(np.where(np.arange(400) < 4, 50.0, 0.0), draws) < DISTANCE_LIMIT / 3
    assert distance_bound(np.where(draws[:, 1] > 1, np.inf, 0.0), draws) > 0.14
    assert distance_bound(np.zeros(50), draws[:50]) == np.inf
