import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from ampc._support.frame import Frame


@given(size=st.integers(1, 6), seed=st.integers(0, 1000))
def test_whitened_points_are_round_and_colouring_restores_them(size, seed):
    rng = np.random.default_rng(seed)
    points = 5 + rng.normal(size=(40, size)) @ rng.normal(size=(size, size)) * np.logspace(0, -4, size)
    frame = Frame.of(points)
    whitened = frame.whiten(points)

    assert whitened.mean(axis=0) == pytest.approx(0, abs=1e-6)
    assert whitened.T @ whitened / 40 == pytest.approx(np.eye(size), abs=1e-6)
    np.testing.assert_allclose(frame.colour(whitened), points)


def test_distance_is_mahalanobis_and_a_weight_counts_as_repeats():
    rng = np.random.default_rng(0)
    points, others, counts = rng.normal(size=(10, 3)), rng.normal(size=(5, 3)), rng.integers(1, 5, 10)
    repeated = np.repeat(points, counts, axis=0)
    precision = np.linalg.inv(np.cov(repeated.T, bias=True))

    expected = cdist(others, [repeated.mean(axis=0)], "mahalanobis", VI=precision)[:, 0]
    np.testing.assert_allclose(Frame.of(points, counts).distance(others), expected)


@pytest.mark.parametrize("points", [np.ones((1, 3)), np.ones((4, 3)), np.eye(3)[:2]])
def test_a_cloud_without_volume_still_has_every_axis(points):
    frame, other = Frame.of(points), np.array([[0.3, -2.0, 1.0]])

    assert frame.axes.T @ frame.axes == pytest.approx(np.eye(3))
    np.testing.assert_allclose(frame.colour(frame.whiten(other)), other)
