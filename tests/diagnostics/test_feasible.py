import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from ampc.diagnostics import feasible_set, infeasible_mass
from ampc.testing import log_densities

outputs = arrays(float, (6, 2), elements=st.floats(-3, 3) | st.just(np.nan))


def test_the_largest_error_decides_and_a_failed_run_is_never_feasible():
    true = [[1, 1], [1, 1.5], [1, 1.6], [np.nan, 1], [np.inf, 1]]
    assert feasible_set(true, np.ones((5, 2)), 0.5).tolist() == [True, True, False, False, False]
    assert feasible_set(true, np.ones((5, 2)), np.inf).tolist() == [True, True, True, False, False]
    assert feasible_set([0, 2], [0, 0], 1).tolist() == [True, False]


@given(outputs, outputs, st.floats(0, 3), st.floats(0, 3), log_densities(6))
def test_feasible_sets_nest_and_the_mass_outside_falls(true, predicted, threshold, growth, log_weights):
    small, large = (feasible_set(true, predicted, each) for each in (threshold, threshold + growth))
    assert (large | ~small).all()
    before, after = infeasible_mass(small, log_weights), infeasible_mass(large, log_weights)
    assert 0 <= after.low <= after.value <= after.high <= 1
    assert after.value <= before.value + 1e-15


@pytest.mark.parametrize("misses", [0, 3, 20])
def test_without_weights_the_interval_is_the_exact_binomial_one(misses):
    estimate = infeasible_mass(np.arange(20) >= misses, confidence=0.95)
    assert estimate.value == misses / 20
    assert (estimate.low, estimate.high) == pytest.approx(stats.binomtest(misses, 20).proportion_ci())


def test_weighted_intervals_cover_the_true_posteriors_mass():
    # The draws come from N(0.3, 1), the true posterior is N(0, 1), and the surrogate is poor above 1.
    samples = np.random.default_rng(0).normal(0.3, 1, (400, 100))
    estimates, mass = [infeasible_mass(draws < 1, -0.3 * draws) for draws in samples], stats.norm.sf(1)
    assert np.mean([estimate.value for estimate in estimates]) == pytest.approx(mass, abs=0.006)
    assert np.mean([estimate.low < mass < estimate.high for estimate in estimates]) > 0.88


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: feasible_set(np.ones((3, 1)), np.ones(3), 1), r"\(3, 1\) and predictions \(3,\)"),
        (lambda: feasible_set([1], [1], -1), "threshold is -1"),
        (lambda: infeasible_mass([0.1, 0.2]), "True or False"),
        (lambda: infeasible_mass([True], [0, 0]), "log_weights has shape"),
        (lambda: infeasible_mass([True], confidence=90), "confidence is 90"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
