"""The check's estimates, where the surrogate's posterior is N(0, 1) and the true one another Gaussian."""

import numpy as np
import pytest
from scipy import stats

from ampc.diagnostics import Check


def check_at(draws, mean, sd=1.0, offset=0.0):
    differences = 0.5 * (((draws - mean) / sd) ** 2 - draws**2) + offset
    return Check(differences, np.zeros(len(draws)))


@pytest.mark.parametrize(("mean", "sd"), [(0.25, 1), (0, 0.8), (1, 0.9)])
@pytest.mark.parametrize("offset", [0, 1e6])
def test_many_runs_give_the_closed_forms(mean, sd, offset):
    check = check_at(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), mean, sd, offset)
    overlap = np.sqrt(2 * sd / (1 + sd**2)) * np.exp(-(mean**2) / (4 + 4 * sd**2))
    assert check.kl_divergence == pytest.approx(np.log(sd) + (1 + mean**2) / (2 * sd**2) - 0.5, rel=2e-3)
    assert check.hellinger_distance == pytest.approx(np.sqrt(1 - overlap), rel=2e-3)


def test_few_runs_are_unbiased_and_rarely_pass_a_posterior_that_is_wrong():
    shift = 2 * stats.norm.ppf(0.55)  # a CDF gap of 0.10
    samples = np.random.default_rng(0).standard_normal((500, 12))
    checks = [check_at(draws, shift) for draws in samples]
    assert np.mean([check.kl_divergence for check in checks]) == pytest.approx(shift**2 / 2, rel=0.06)
    assert np.mean([check.kl_upper > shift**2 / 2 for check in checks]) > 0.86
    assert np.mean([check.passed for check in checks]) < 0.14
    assert all(check_at(draws, shift / 10).passed for draws in samples[:100])


def test_too_few_runs_or_a_failed_one_never_pass():
    assert not Check([], []).passed and not Check([0, 0], [0, 0]).passed
    assert np.isnan(Check([0], [0]).kl_divergence)
    failed = Check([0] * 99 + [np.inf], np.zeros(100))
    assert failed.kl_divergence == np.inf and not failed.passed
    assert failed.hellinger_distance == pytest.approx(np.sqrt(1 - np.sqrt(0.99)), rel=0.01)
