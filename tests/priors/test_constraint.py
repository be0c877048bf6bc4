import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ampc

PRIOR = {"a": stats.uniform(0, 1), "limit": 1.0, "b": stats.uniform(0, 1)}


def inside_only(a, b, limit):
    if not a + b < limit:
        raise KeyboardInterrupt("ran outside the constraint")
    return [a, b]


def problem_with(constraint=lambda a, b, limit: a + b < limit):
    return ampc.Problem(inside_only, PRIOR, [0.5, 0.5], ampc.GaussianNoise(0.1), constraint=constraint)


@pytest.mark.parametrize(
    "constraint",
    [
        lambda a, b, limit: a + b < limit,
        lambda a, b: a < 1 and a + b < 1,
        lambda x: x[0] + x[2] < x[1],
        lambda x: x.sum() < 2,
        lambda x: x[0] + x[2] < np.mean(x) * 1.5,  # takes columns without complaint, and mixes them up
    ],
)
def test_the_prior_is_cut_and_renormalised(constraint):
    space = problem_with(constraint).prior.space
    points = np.random.default_rng(0).uniform(-1.2, 1.2, (500, 2))
    inside = (points.sum(axis=1) < 0) & (abs(points) < 1).all(axis=1)
    assert_array_equal(space.contains(points), inside)
    assert_allclose(space.log_density(points), np.where(inside, np.log(1 / 2), -np.inf), atol=0.03)
    draws = space.draw(2000, np.random.default_rng(0))
    assert stats.kstest(draws[:, 0], stats.triang(0, -1, 2).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (lambda a, b: a + b > 3, "constraint allows 0 of"),
        (lambda a, b: a - b, "constraint returned .* True or False"),
        (lambda a, z: True, r"constraint takes \(a, z\)"),
        (True, "constraint is True"),
    ],
)
def test_a_bad_constraint_is_refused(constraint, message):
    with pytest.raises((TypeError, ValueError), match=message):
        problem_with(constraint)


def test_a_start_outside_is_refused():
    with pytest.raises(ValueError, match=r"a=0\.6, b=0\.7, which the constraint"):
        ampc.sample(problem_with(), start={"a": 0.6, "b": 0.7, "limit": 1.0})


@pytest.mark.filterwarnings("ignore::ampc.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"sampler": ampc.AMPC(order=1, subchain=200, rounds=2, threshold=1e-30), "draws": 500},
        {"sampler": ampc.PriorChaosMCMC(order=1), "exact": True, "draws": 150},
        {"sampler": ampc.DirectMCMC(warm_up=500), "draws": 600},
    ],
)
def test_samplers_give_the_cut_posterior_without_a_run_outside(options):
    result = ampc.sample(problem_with(), rng=0, progress=False, **options)
    gaps = 1 - result["a"] - result["b"]
    assert stats.kstest(gaps.ravel(), stats.halfnorm(scale=0.1 * np.sqrt(2)).cdf).statistic < 0.1


def test_sensitivity_runs_only_inside_and_says_what_its_indices_mean():
    with pytest.warns(ampc.CalibrationWarning, match="without its constraint"):
        found = ampc.sensitivity(problem_with(), order=1, rng=0, progress=False)
    assert_allclose(found.first_order, np.eye(2), atol=1e-8)
