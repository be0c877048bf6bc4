import warnings

import numpy as np
import pytest
from scipy import signal, stats

import ampc
from ampc.noise.series import plain_autocorrelation


def errors(correlation, shape, rng):
    return signal.lfilter(
        [np.sqrt(1 - correlation**2)], [1, -correlation], rng.standard_normal(shape), axis=0
    )


def test_independent_errors_are_not_accused_and_correlated_ones_are():
    rng = np.random.default_rng(0)
    assert not any(plain_autocorrelation(rng.standard_t(2, size)) for size in [10, 30, 300] * 100)
    assert all(plain_autocorrelation(errors(0.8, 100, rng)) for _ in range(30))
    gappy = np.where(rng.random((3, 300)) < 0.2, np.nan, errors(0.8, (300, 3), rng).T)
    assert plain_autocorrelation(gappy) == (1, pytest.approx(0.77, abs=0.1))
    assert plain_autocorrelation(0.1 * np.sin(np.arange(100) / 10)) is None


@pytest.mark.parametrize("stated", [{}, {"autocorrelation": 0.8}])
def test_a_job_warns_unless_its_noise_allows_for_it(stated):
    data = {"flow": 0.1 * errors(0.8, 100, np.random.default_rng(1))}
    problem = ampc.Problem(
        lambda x: {"flow": np.full(100, x[0])}, [stats.norm()], data, ampc.GaussianNoise(0.1, **stated)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ampc.sample(problem, rng=0, progress=False)
    texts = [str(each.message) for each in caught]
    assert result.converged and len(texts) == (0 if stated else 1)
    assert all("'flow'" in text and "autocorrelation=" in text for text in texts)
