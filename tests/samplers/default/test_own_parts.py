"""The verdict holds whatever surrogate and policy the user brings."""

import copy

import numpy as np
import pytest
from attrs import evolve
from scipy import special, stats
from scipy.interpolate import RBFInterpolator

import ampc
from ampc.diagnostics.check import KL_LIMIT

SIZE = 6
MIXING = np.random.default_rng(0).standard_normal((SIZE, 10)) / SIZE**0.5


def field(p):
    return np.exp(p @ MIXING)


DATA, SD = field(np.full(SIZE, 0.3)), 0.25


class Splines(ampc.Surrogate):
    def fit(self, points, outputs, weights=None):
        fitted = copy.copy(self)
        fitted.spline = RBFInterpolator(points, outputs, kernel="cubic", smoothing=1e-12)
        return fitted

    def predict(self, points):
        return self.spline(points)


class BesideTheCentre(ampc.RefinementPolicy):
    def select(self, state, rng):
        steps = rng.standard_normal((state.count, state.space.size))
        return state.centre + 0.1 * state.draws.std(axis=0) * steps


def divergence(result):
    """KL(surrogate ‖ true), from the true model at thousands of draws."""
    draws = result.draws.reshape(-1, SIZE)
    own, true = (-0.5 * (((f(draws) - DATA) / SD) ** 2).sum(axis=1) for f in (result.emulate, field))
    return (own - true).mean() + special.logsumexp(true - own) - np.log(len(draws))


def test_naming_the_default_surrogate_changes_nothing(decay_job, decay, sample):
    named = sample(decay.problem(), surrogate=ampc.Kriging())
    np.testing.assert_array_equal(named.draws, decay_job().draws)


@pytest.mark.parametrize("surrogate", [None, Splines()], ids=["default", "splines"])
def test_a_policy_cannot_flatter_the_check(sample, surrogate):
    problem = ampc.Problem(field, [stats.norm()] * SIZE, DATA, ampc.GaussianNoise(sd=SD))
    parts = {"surrogate": surrogate, "refinement": BesideTheCentre()}
    result = sample(problem, search="quick", max_runs=150, draws=500, **parts)

    actual = divergence(result)
    assert actual < 3 * result.check.kl_upper
    assert actual < 2 * KL_LIMIT or not result.converged


def test_a_surrogate_that_is_too_simple_is_named(decay, sample):
    curved = evolve(decay, sd=0.6).problem()
    result = sample(curved, surrogate=ampc.PolynomialChaos(order=1), search="quick", draws=500)

    assert not result.converged and result.model_runs < 400
    assert "The surrogate given holds the job back" in result.message


def test_a_quick_search_makes_none_however_poor_the_fit(decay, sample):
    data = decay.data + np.array([0, 1.5, -1.5, 1.5, 0, 0])
    result = sample(ampc.Problem(decay.model, decay.prior, data, ampc.GaussianNoise(sd=0.15)), search="quick")

    assert len(result.history.search.costs) == 1 and "multistart" not in result.runs_by_phase
    assert any("best fit" in warning for warning in result.warnings)


def test_a_jacobian_saves_runs_on_a_small_problem(sample, reference):
    def job(jacobian):
        noise = ampc.GaussianNoise(sd=SD / 3)
        return sample(ampc.Problem(field, [stats.norm()] * SIZE, DATA, noise, jacobian=jacobian))

    without, given = job(None), job(lambda p: (field(p) * MIXING).T)
    reference(without.draws.reshape(-1, SIZE)).confirm(given)
    assert given.model_runs < 0.8 * without.model_runs
