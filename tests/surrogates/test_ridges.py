"""Squares along shared directions, from fewer runs than a quadratic has terms."""

import numpy as np
import pytest

from ampc.surrogates.ridges import Ridges

SIZE, OUTPUTS = 32, 24


def field_model(rng):
    plane, directions = rng.standard_normal((SIZE, OUTPUTS)), rng.standard_normal((SIZE, 12)) / np.sqrt(SIZE)
    heights = rng.standard_normal((12, OUTPUTS)) / 3
    return lambda points: 2 + points @ plane + (points @ directions) ** 2 @ heights, plane


def test_it_recovers_a_quadratic_of_561_terms_from_300_runs():
    rng = np.random.default_rng(0)
    (model, plane), (points, fresh) = field_model(rng), rng.standard_normal((2, 300, SIZE))
    fitted = Ridges().fit(points, model(points))

    error = np.square(fitted.predict(fresh) - model(fresh)).sum(axis=1).mean()
    assert error < 0.02 * (model(fresh) - fresh @ plane).var(axis=0).sum()


def test_a_plane_is_exact_and_a_run_without_weight_is_ignored():
    rng = np.random.default_rng(1)
    plane, points = rng.standard_normal((SIZE, 3)), rng.standard_normal((80, SIZE))
    outputs, weights = points @ plane, np.ones(80)
    outputs[0], weights[0] = 1e3, 0

    fresh = rng.standard_normal((5, SIZE))
    np.testing.assert_allclose(
        Ridges().fit(points, outputs, weights).predict(fresh), fresh @ plane, atol=1e-6
    )


def test_it_must_be_fitted_first():
    with pytest.raises(ValueError, match="not fitted"):
        Ridges().predict(np.zeros((1, SIZE)))
