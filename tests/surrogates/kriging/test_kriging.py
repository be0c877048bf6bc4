import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.spatial.distance import cdist

from ampc import Kriging
from ampc._support.frame import Frame
from ampc.surrogates.kriging.chart import Chart
from ampc.surrogates.kriging.kernels import correlation, correlation_slope
from ampc.surrogates.kriging.reml import Equations, Hyperparameters, objective
from ampc.surrogates.kriging.warp import Warp

FRESH = np.random.default_rng(1).uniform(-0.8, 0.8, (600, 2))


def smooth(points):
    x, y = points[:, 0], points[:, 1]
    return np.c_[np.sin(2 * x) * np.exp(y), np.cos(x + 2 * y)]


def design(count, size=2):
    return np.random.default_rng(0).uniform(-1, 1, (count, size))


def error(surrogate):
    return np.sqrt(np.mean((surrogate.predict(FRESH) - smooth(FRESH)) ** 2))


def plain_correlation(left, right):
    return (1 + cdist(left, right, "sqeuclidean") / 16) ** -8


def test_the_kernel_and_its_slope_match_plain_numpy():
    left, right = 3 * design(7, 3), design(5, 3) + 1
    values = correlation(left, right)

    np.testing.assert_allclose(values, plain_correlation(left, right))
    np.testing.assert_allclose(correlation_slope(values), (1 + cdist(left, right, "sqeuclidean") / 16) ** -9)


def test_it_passes_through_its_runs_and_is_surest_there():
    points = design(25)
    fitted = Kriging().fit(points, smooth(points))

    np.testing.assert_allclose(fitted.predict(points), smooth(points), atol=2e-3)
    assert fitted.variance(points, points).max() < 0.1 * fitted.variance(FRESH, points).mean()


@given(size=st.integers(1, 5), spare=st.integers(0, 10), seed=st.integers(0, 1000))
def test_it_is_exact_on_linear_functions_even_far_from_its_runs(size, spare, seed):
    rng = np.random.default_rng(seed)
    points, far = rng.normal(size=(size + 1 + spare, size)), 20 * rng.normal(size=(5, size))
    slopes = rng.normal(size=(size, 3))
    fitted = Kriging().fit(points, 2 + points @ slopes)
    np.testing.assert_allclose(fitted.predict(far), 2 + far @ slopes, atol=1e-5)


def test_the_error_falls_fast_with_more_runs():
    errors = [error(Kriging().fit(design(count), smooth(design(count)))) for count in (12, 30, 75)]
    assert errors[1] < errors[0] / 5
    assert errors[2] < errors[1] / 5


def test_parameters_without_effect_cost_few_runs():
    points = design(60, 6)
    fitted = Kriging().fit(points, smooth(points))
    assert np.std(fitted.predict(np.c_[FRESH, design(600, 4)]) - smooth(FRESH)) < 0.02


def test_the_units_of_points_and_outputs_do_not_matter():
    points = design(40)
    fitted = Kriging().fit(3 + 1e-5 * points, 1e8 * smooth(points))
    assert np.std(fitted.predict(3 + 1e-5 * FRESH) / 1e8 - smooth(FRESH)) < 0.01


def test_noise_is_smoothed_and_repeated_points_do_no_harm():
    points = np.repeat(design(40), 3, axis=0)
    noisy = smooth(points) + np.random.default_rng(2).normal(0, 0.1, (120, 2))
    assert error(Kriging().fit(points, noisy)) < 0.06


def test_a_wrong_run_of_little_weight_does_not_spoil_the_fit():
    points, weights = design(40), np.r_[1e-8, np.ones(39)]
    outputs = smooth(points) + 5 * (weights < 1)[:, None]
    assert error(Kriging().fit(points, outputs, weights)) < 0.01


def test_variance_is_the_diagonal_of_the_covariance_and_the_size_of_the_error():
    points = design(20)
    fitted = Kriging().fit(points, smooth(points))
    variance, covariance = fitted.variance(FRESH[:100], points), fitted.covariance(FRESH[:100], points)

    np.testing.assert_allclose(covariance.diagonal(), variance, atol=1e-6 * variance.max())
    assert np.linalg.eigvalsh(covariance).min() > -1e-6 * variance.max()
    squares = ((fitted.predict(FRESH[:100]) - smooth(FRESH[:100])) ** 2).sum(axis=1)
    assert 0.03 < squares.mean() / variance.mean() < 30


def test_the_equations_match_the_bordered_system_of_universal_kriging():
    points, new, outputs = design(12), FRESH[:4], smooth(design(12))
    trend, new_trend = np.c_[np.ones(12), points], np.c_[np.ones(4), new]
    equations = Equations.of(
        points, trend, np.ones(12), Hyperparameters(np.zeros(2), np.ones(2), nugget=1e-3)
    )

    runs, cross = plain_correlation(points, points) + 1e-3 * np.eye(12), plain_correlation(new, points)
    system, border = np.block([[runs, trend], [trend.T, np.zeros((3, 3))]]), np.c_[cross, new_trend]
    of_trend, of_kernel = equations.coefficients(outputs)
    learned, unknown_trend = equations.reductions(cross, new_trend)
    np.testing.assert_allclose(
        system @ np.r_[of_kernel, of_trend], np.r_[outputs, np.zeros((3, 2))], atol=1e-8
    )
    np.testing.assert_allclose(
        learned.T @ learned - unknown_trend.T @ unknown_trend, border @ np.linalg.solve(system, border.T)
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_of_the_restricted_likelihood_matches_finite_differences(seed):
    rng, points = np.random.default_rng(seed), design(20, 3)
    warp = Warp(np.array([True, False, True]), points.mean(axis=0), np.zeros(3))
    chart = Chart.of(warp, Frame.of(warp(points)), points)
    arguments = chart, points, smooth(points), rng.uniform(0.1, 1, 20)
    vector = np.r_[rng.normal(0, 0.7, 3), rng.normal(1, 0.5, 6), rng.normal(-5, 1, 2)]

    differences = optimize.approx_fprime(vector, lambda vector: objective(vector, *arguments)[0], 1e-6)
    assert objective(vector, *arguments)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)


def test_an_unfitted_copy_says_what_to_do():
    with pytest.raises(ValueError, match=r"fit\(\) returns"):
        Kriging().predict(FRESH)
