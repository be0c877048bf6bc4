import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from ampc import Space

MIXED = Space([True, False])


def test_draws_and_density_are_those_of_a_uniform_and_a_normal():
    draws = MIXED.draw(4000, np.random.default_rng(0))
    marginals = stats.uniform(-1, 2), stats.norm()

    for column, marginal in zip(draws.T, marginals, strict=True):
        assert stats.kstest(column, marginal.cdf).pvalue > 1e-4
    expected = marginals[0].logpdf(draws[:, 0]) + marginals[1].logpdf(draws[:, 1])
    np.testing.assert_allclose(MIXED.log_density(draws), expected)


def test_the_support_is_open_and_clipping_lands_inside_it():
    points = np.array([[0.999, 50.0], [1.0, 0.0], [-1.0, 0.0], [-7.0, -9.0]])

    assert MIXED.contains(points).tolist() == [True, False, False, False]
    assert np.isneginf(MIXED.log_density(points)).tolist() == [False, True, True, True]
    assert MIXED.contains(MIXED.clip(points)).all()
    np.testing.assert_allclose(MIXED.clip(points), [[0.999, 50], [1, 0], [-1, 0], [-1, -9]])
    assert not MIXED.contains(np.array([[0, np.nan], [0, np.inf]])).any()


@given(arrays(float, (3, 4, 2), elements=st.floats(-5, 5)))
def test_scores_keep_quantiles_and_come_back(scores):
    points = MIXED.from_scores(scores)

    np.testing.assert_allclose(points[..., 0], 2 * stats.norm.cdf(scores[..., 0]) - 1, atol=1e-14)
    np.testing.assert_array_equal(points[..., 1], scores[..., 1])
    np.testing.assert_allclose(MIXED.to_scores(points), scores, atol=1e-8)


def test_extreme_scores_stay_inside_the_support_and_edges_have_finite_scores():
    assert MIXED.contains(MIXED.from_scores(np.array([[40.0, 40.0], [-40.0, -40.0]]))).all()
    assert np.isfinite(MIXED.to_scores(np.array([[1.0, 0.0], [-1.0, 0.0]]))).all()


@given(arrays(float, 2, elements=st.floats(-4, 4)))
def test_slopes_match_finite_differences(scores):
    differences = (MIXED.from_scores(scores + 1e-5) - MIXED.from_scores(scores - 1e-5)) / 2e-5
    assert MIXED.slopes(scores) == pytest.approx(differences, rel=1e-5)
