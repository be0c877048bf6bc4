"""Warps, and kriging that learns them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ampc
from ampc.priors.prior import Prior
from ampc.surrogates.kriging.warp import Warp

BOUNDED = np.array([False, True])


def test_bends_give_an_exponential_and_a_logarithm():
    points = np.linspace([-3, -1], [3, 1], 9)
    warped = Warp(BOUNDED, np.zeros(2), np.array([0.7, np.log(50) / 2]))(points)
    parameter = 1 + 49 * (points[:, 1] + 1) / 2

    np.testing.assert_allclose(warped[:, 0], np.expm1(0.7 * points[:, 0]) / 0.7, atol=1e-5)
    np.testing.assert_allclose(warped[:, 1], np.log(parameter / 25.5) * 51 / 49, atol=1e-5)


@given(bend=st.floats(-4.6, 4.6), centre=st.floats(-0.99, 0.99))
def test_every_warp_rises_stays_finite_and_is_straight_at_its_centre(bend, centre):
    warp = Warp(BOUNDED, np.full(2, centre), np.full(2, bend))
    far = warp(np.linspace([-300, -3], [300, 3], 601))

    assert np.isfinite(far).all() and (np.diff(far, axis=0) > 0).all()
    assert warp(warp.centre + 1e-8) == pytest.approx(1e-8, rel=1e-4)


def test_kriging_finds_the_scales_on_which_a_model_is_simple():
    prior = Prior.of([stats.lognorm(1), stats.uniform(0.1, 4)])
    runs, fresh = np.split(prior.space.draw(425, np.random.default_rng(0)), [25])

    def model(points):
        a, b = prior.to_user(points).T
        return np.c_[np.sin(a / 4) + np.log(b), a * np.log(b) / 4]

    def error(kriging):
        return np.quantile(abs(kriging.fit(runs, model(runs)).predict(fresh) - model(fresh)), 0.9)

    assert error(ampc.Kriging(space=prior.space)) < error(ampc.Kriging()) / 10


def test_kriging_with_a_prior_keeps_the_contract():
    ampc.testing.check_surrogate(ampc.Kriging(space=ampc.Space(BOUNDED)))
