import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ampc.diagnostics import (
    feasible_set,
    gaussian_error_bound,
    hellinger_bound,
    hellinger_distance,
    infeasible_mass,
    kl_bound,
    kl_divergence,
)
from ampc.testing import log_densities

ROUNDING = 1e-12
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def floats(shape, reach):
    return arrays(float, shape, elements=st.floats(-reach, reach), fill=st.nothing())


@given(log_densities(6, largest=10), floats(6, 1), arrays(bool, 6), st.floats(0, 1), st.floats(0, 5))
def test_the_bound_and_its_corollary_hold(log_true, shares, feasible, near, more):
    log_surrogate = log_true + shares * np.where(feasible, near, near + more)
    constants = near, near + more, infeasible_mass(feasible, log_true).value
    assert kl_divergence(log_surrogate, log_true) <= kl_bound(*constants) + ROUNDING
    assert hellinger_distance(log_surrogate, log_true) <= hellinger_bound(*constants) + ROUNDING


@given(floats((5, 3), 1), floats((5, 3), 0.3), floats(3, 1), st.floats(0, 0.4), st.floats(0.5, 3))
def test_the_gaussian_constants_bound_the_errors_and_the_divergence(true, errors, data, threshold, sd):
    predicted = true + errors
    log_true, log_surrogate = (-0.5 * (((each - data) / sd) ** 2).sum(axis=1) for each in (true, predicted))
    model_norm, surrogate_norm = (np.linalg.norm(each, axis=1).max() for each in (true, predicted))
    near, anywhere = (
        gaussian_error_bound(each, data=data, sd=sd, model_norm=model_norm, surrogate_norm=surrogate_norm)
        for each in (threshold, np.inf)
    )
    feasible = feasible_set(true, predicted, threshold)
    assert (abs(log_surrogate - log_true) <= np.where(feasible, near, anywhere) + ROUNDING).all()
    bound = kl_bound(near, anywhere, infeasible_mass(feasible, log_true).value)
    assert kl_divergence(log_surrogate, log_true) <= bound + ROUNDING


def test_the_theorem_as_printed_has_a_counterexample():
    """Two points, one datum of 0 with unit noise, and a surrogate that is exact at the first.

    Both models are bounded by 1, so the theorem promises KL ≤ (K₁ε + K₂μ)² with fixed constants.
    """
    true, predicted, ratios = np.array([1.0, 1.0]), np.array([1.0, 0.0]), []
    for mass in (1e-2, 1e-4, 1e-6, 1e-8):
        log_true, log_surrogate = (np.log([1 - mass, mass]) - each**2 / 2 for each in (true, predicted))
        threshold = mass  # the paper's condition μ ≤ ε
        assert infeasible_mass(feasible_set(true, predicted, threshold), log_true).value == pytest.approx(
            mass
        )
        divergence = kl_divergence(log_surrogate, log_true)
        ratios.append(divergence / (threshold + mass) ** 2)
        assert 0.97 * kl_bound(0, 0.5, mass) < divergence <= kl_bound(0, 0.5, mass) * (1 + 1e-7)
    # The constants that the theorem would need grow without limit, while the corrected bound is tight.
    assert (np.diff(np.log10(ratios)) > 1.99).all()


def test_the_papers_rate_needs_a_mass_of_epsilon_squared():
    assert kl_bound(1e-6, 1, 1e-12) == pytest.approx(1.5e-12, rel=1e-5, abs=0)
    assert kl_bound(1e-6, 1, 1e-6) == pytest.approx(1e-6, rel=1e-5, abs=0)


def test_the_formulas_and_their_limits():
    assert kl_bound(1, 2, 0.2) == pytest.approx(np.e * (1 + (np.e**2 + 1) / 4))
    assert kl_bound(0, np.inf, 0) == 0
    assert kl_bound(0, 1e4, 0.1) == kl_bound(np.inf, np.inf, 0) == kl_bound(0, 0, 1) == np.inf
    assert hellinger_bound(0, 1e4, 0.1) == 1
    constant = gaussian_error_bound(0.1, data=[3, 4, 0, 0, np.nan], sd=2, model_norm=6, surrogate_norm=7)
    assert constant == pytest.approx(2 * 0.1 * (6 + 7 + 10) / 8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, 1, 0), "feasible_error is -1"),
        ((0, np.nan, 0), "largest_error is nan"),
        ((0, 1, 2), "mass is 2"),
    ],
)
def test_bad_constants_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        kl_bound(*arguments)
