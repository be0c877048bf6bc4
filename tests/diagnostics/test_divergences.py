import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import special, stats

from ampc.diagnostics import hellinger_distance, kl_divergence
from ampc.testing import log_densities

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
densities = log_densities(5)
both = pytest.mark.parametrize("divergence", [kl_divergence, hellinger_distance])


def gaussian_kl(mean, sd):
    """From N(mean, sd²) to the standard normal."""
    return (sd**2 + mean**2 - 1) / 2 - np.log(sd)


def gaussian_hellinger_squared(mean, sd):
    return 1 - np.sqrt(2 * sd / (1 + sd**2)) * np.exp(-(mean**2) / (4 + 4 * sd**2))


@both
@given(densities, densities)
@example(np.array([1e6, -1e6, -np.inf]), np.array([-1e6, 1e6, 0]))
def test_zero_for_equal_densities_and_positive_for_others(divergence, log_p, log_q):
    gap = abs(special.softmax(log_p) - special.softmax(log_q)).sum() / 2
    assert divergence(log_p, log_p) == 0
    # Pinsker's inequality and Le Cam's, which are positive wherever the densities differ.
    least = 2 * gap**2 if divergence is kl_divergence else gap / np.sqrt(2)
    assert divergence(log_p, log_q) >= max(least - 1e-12, 0)


@both
@given(densities, densities, st.floats(-1e6, 1e6), st.floats(-1e6, 1e6))
def test_blind_to_normalisation(divergence, log_p, log_q, first, second):
    expected = pytest.approx(divergence(log_p, log_q), rel=1e-6, abs=1e-8)
    assert divergence(log_p + first, log_q + second) == expected
    assert divergence(log_p, log_q, np.full(5, 1e-200)) == expected


@given(densities, densities)
def test_kl_is_infinite_just_where_q_lacks_some_of_ps_support(log_p, log_q):
    assert np.isinf(kl_divergence(log_p, log_q)) == (np.isfinite(log_p) & np.isinf(log_q)).any()


@given(densities, densities, densities)
def test_hellinger_is_a_metric_that_never_passes_one(p, q, r):
    assert hellinger_distance(p, q) == hellinger_distance(q, p) <= 1
    assert hellinger_distance(p, r) <= hellinger_distance(p, q) + hellinger_distance(q, r) + 1e-12


@given(densities, densities)
def test_hellinger_squared_is_at_most_half_of_kl(log_p, log_q):
    assert hellinger_distance(log_p, log_q) ** 2 <= kl_divergence(log_p, log_q) / 2 + 1e-15


@given(st.floats(-3, 3), st.floats(0.3, 3))
def test_gaussian_closed_forms_on_an_uneven_grid(mean, sd):
    even = np.linspace(-4, 4, 801)
    points, weights = np.sinh(even), np.cosh(even)
    log_p, log_q = -0.5 * ((points - mean) / sd) ** 2, -0.5 * points**2
    assert kl_divergence(log_p, log_q, weights) == pytest.approx(gaussian_kl(mean, sd), abs=1e-9)
    squared = hellinger_distance(log_p, log_q, weights) ** 2
    assert squared == pytest.approx(gaussian_hellinger_squared(mean, sd), abs=1e-9)


@pytest.mark.parametrize("source", [stats.norm(0.5, 1.2), stats.t(3)])
def test_gaussian_closed_forms_from_draws(source):
    draws = source.rvs(100_000, random_state=0)
    logs = stats.norm.logpdf(draws, 0.5, 1.2) + 1e6, stats.norm.logpdf(draws) - 1e6
    drawn_from = source.logpdf(draws)
    assert kl_divergence(*logs, drawn_from=drawn_from) == pytest.approx(gaussian_kl(0.5, 1.2), rel=0.04)
    squared = hellinger_distance(*logs, drawn_from=drawn_from) ** 2
    assert squared == pytest.approx(gaussian_hellinger_squared(0.5, 1.2), rel=0.04)


def test_extremes_keep_their_exact_values():
    assert kl_divergence([1e6, -1e6], [-1e6, 1e6]) == 2e6
    assert kl_divergence([0, -np.inf], [0, 0]) == pytest.approx(np.log(2))
    assert kl_divergence([0, 0], [0, -np.inf], weights=[1, 0]) == 0
    assert kl_divergence([0, 2e-7], [0, 0]) == pytest.approx(5e-15, rel=1e-6, abs=0)
    assert hellinger_distance([[0, -np.inf]], [[-np.inf, 0]]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0], [[0], [0]]), r"log_q has shape \(2, 1\)"),
        (([0, np.nan], [0, 0]), r"log_p\[1\] is nan"),
        (([0, 0], [np.inf, 0]), r"log_q\[0\] is inf"),
        (([-np.inf], [0]), "log_p is empty or -inf"),
        (([0, 0], [0, 0], [1, -1]), r"weights\[1\] is -1"),
        (([0, 0], [0, 0], [0, 0]), "once weighted"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        kl_divergence(*arguments)
