"""Delayed acceptance gives the true posterior, whatever the surrogate."""

import numpy as np
import pytest
from attrs import evolve, frozen
from scipy import stats

import ampc


@frozen
class Spoilt(ampc.Surrogate):
    """A parabola in one parameter, read at the wrong place and hopeless past a point."""

    shift: float = 0.0
    blind_past: float = np.inf
    coefficients: np.ndarray | None = None

    def fit(self, points, outputs, weights=None):
        roots = np.sqrt(weights)[:, None]
        terms = np.vander(points[:, 0], 3)
        return evolve(self, coefficients=np.linalg.lstsq(roots * terms, roots * outputs)[0])

    def predict(self, points):
        return np.vander(points[:, 0] + self.shift, 3) @ self.coefficients + 1e3 * (points > self.blind_past)


@pytest.fixture(scope="module")
def growth(case):
    """The posterior is 0.9 ± 0.4, in the user's units and in standard coordinates alike."""
    return case(lambda p: p + 0.1 * p**2, {"x": stats.norm()}, 1.2, 0.5)


def test_a_good_surrogate_costs_at_most_two_runs_for_each_effective_draw(decay, decay_job):
    result = decay_job(exact=True)

    assert result.converged, result.message
    assert decay.reference().gap(result) < 0.11  # exceeded one time in 1,000 by 400 independent draws
    assert result.model_runs <= 2 * result.effective_size.min()
    assert result.check is None
    np.testing.assert_allclose(result.predictive.outputs, decay.model(result.draws))


@pytest.mark.parametrize("surrogate", [Spoilt(shift=0.3), Spoilt(blind_past=1.2)], ids=["biased", "blind"])
def test_a_bad_surrogate_costs_runs_but_not_the_answer(growth, sample, surrogate):
    result, truth = sample(growth.problem(), exact=True, surrogate=surrogate), growth.reference()

    assert result.converged, result.message
    assert truth.gap(result) < 0.11  # either surrogate alone is off by over 0.2
    assert np.mean(result.draws > 1.2) == pytest.approx(np.mean(truth.draws > 1.2), abs=0.08)


def test_without_exact_a_biased_surrogate_fails_its_check(growth, sample):
    result = sample(growth.problem(), surrogate=Spoilt(shift=0.3))

    assert growth.reference().gap(result) > 0.2
    assert not result.converged
    assert "exact=True" in result.message
