import numpy as np
import pytest
from scipy import stats

from ampc import GaussianNoise, LogNormalNoise, PoissonNoise, StudentTNoise
from ampc.noise.base import bind

SIGNAL = 3 + 2 * np.sin(np.arange(200))
ERRORS = 0.1 * np.random.default_rng(0).standard_normal(200)


def misfit(noise, data, outputs):
    likelihood = bind(noise, data)
    return likelihood.misfit(likelihood.residuals(outputs))


@pytest.mark.parametrize(
    "make",
    [
        GaussianNoise,
        lambda sd: GaussianNoise(covariance=sd**2 * np.eye(200)),
        lambda sd: StudentTNoise(4, sd),
    ],
)
def test_noise_stated_ten_times_too_small_is_pointed_out(make):
    assert misfit(make(0.1), SIGNAL + ERRORS, SIGNAL) is None
    assert "times the stated noise" in misfit(make(0.01), SIGNAL + ERRORS, SIGNAL)


@pytest.mark.parametrize("make", [GaussianNoise, LogNormalNoise, lambda sd: StudentTNoise(4, sd)])
def test_an_unknown_level_may_hide_neither_a_useless_fit_nor_a_conflict_with_its_prior(make):
    assert misfit(make(stats.halfnorm()), SIGNAL + ERRORS, SIGNAL) is None
    assert "explains little" in misfit(make(stats.halfnorm()), SIGNAL + ERRORS, np.full(200, 3.0))
    assert "prior of sd" in misfit(make(stats.uniform(0, 0.003)), SIGNAL + ERRORS, SIGNAL)


def test_the_gap_between_groups_is_not_counted_as_explained():
    offsets = np.tile([0.0, 100.0], 100)
    noise = GaussianNoise(stats.halfnorm(scale=5), groups=offsets)
    assert "explains little" in misfit(noise, SIGNAL + offsets, 3 + offsets)


@pytest.mark.parametrize("level", [0.1, stats.halfnorm()])
def test_an_outlier_is_no_misfit_under_student_noise(level):
    assert misfit(StudentTNoise(2, level), SIGNAL + ERRORS + 50 * (np.arange(200) == 7), SIGNAL) is None


def test_many_small_counts_are_no_misfit_but_overdispersed_ones_are():
    rng, means = np.random.default_rng(0), np.full(50_000, 1.3)
    assert misfit(PoissonNoise(), rng.poisson(means).astype(float), means) is None
    assert misfit(PoissonNoise(), rng.negative_binomial(1, 1 / (1 + means)).astype(float), means)
