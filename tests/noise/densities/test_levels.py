"""Unknown levels, against the conjugate closed form and against brute-force quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from ampc import GaussianNoise, StudentTNoise
from ampc.noise.base import bind

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("count", [1, 18, 100_000])
@pytest.mark.parametrize(("shape", "scale"), [(1e-3, 1e-3), (3, 1e-18), (1e5, 1e5)])
def test_an_inverse_gamma_variance_matches_its_closed_form(count, shape, scale):
    likelihood = bind(GaussianNoise(variance=stats.invgamma(shape, scale=scale)), np.zeros(count))
    sizes = np.r_[0, np.logspace(-12, 4, 23), 1e100]
    after, rates = shape + count / 2, scale + count * sizes**2 / 2
    exact = shape * np.log(scale) - after * np.log(rates) + special.gammaln(after) - special.gammaln(shape)
    residuals = np.outer(sizes, np.ones(count))
    assert_allclose(likelihood.log_density(residuals), exact - count / 2 * np.log(2 * np.pi), 1e-7, 1e-4)
    for row in (0, 12, 18, 23):
        assert_allclose(likelihood.scales(residuals[row])[0], np.sqrt(rates[row] / after), rtol=2e-3)


def test_levels_are_drawn_from_the_conjugate_posterior():
    rng = np.random.default_rng(0)
    likelihood = bind(GaussianNoise(variance=stats.invgamma(2, scale=0.1), groups=[0, 1, 1, 1]), np.zeros(4))
    residuals = rng.standard_normal((20_000, 4)) * rng.lognormal(0, 1, (20_000, 1))
    levels = likelihood.draw_levels(residuals, rng)
    for level, group in zip(levels.T, (residuals[:, :1], residuals[:, 1:]), strict=True):
        posterior = stats.invgamma(2 + group.shape[1] / 2, scale=0.1 + (group**2).sum(axis=1) / 2)
        assert stats.kstest(posterior.cdf(level**2), "uniform").pvalue > 1e-3


def brute_force(prior, noise, residual, low, high):
    """log p(residual), and the CDF of the level on a fine grid of cells."""
    edges = np.geomspace(low, high, 20_001)
    sds = np.sqrt(edges[1:] * edges[:-1])
    terms = (
        prior.logpdf(sds) + np.log(np.diff(edges)) + noise.logpdf(residual[:, None], scale=sds).sum(axis=0)
    )
    return special.logsumexp(terms), lambda x: np.interp(x, edges[1:], special.softmax(terms).cumsum())


class StudentT4:
    @staticmethod
    def logpdf(values, scale):
        return stats.t.logpdf(values, 4, scale=scale)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(
    ("prior", "low", "high", "tolerance"),
    [
        (stats.halfcauchy(), 1e-3, 1e3, 1e-4),
        (stats.lognorm(1e-4, scale=0.3), 0.299, 0.301, 1e-3),
        (stats.uniform(0.05, 0.05), 0.05, 0.1, 1e-3),  # far too small for the residuals
        (stats.uniform(20, 10), 20, 30, 1e-3),  # far too large
        (stats.triang(0.3, scale=2), 1e-3, 2, 5e-3),
        (stats.truncate(stats.Normal(mu=1, sigma=0.2), lb=0), 1e-2, 5, 1e-4),
        (stats.norm(1, 0.1), 1e-2, 5, 1e-4),
    ],
)
def test_any_prior_matches_brute_force(robust, prior, low, high, tolerance):
    rng = np.random.default_rng(0)
    residual = rng.standard_normal(12)
    likelihood = bind(StudentTNoise(4, prior) if robust else GaussianNoise(prior), np.zeros(12))
    expected, cdf = brute_force(prior, StudentT4 if robust else stats.norm, residual, low, high)
    assert likelihood.log_density(residual[None])[0] == pytest.approx(expected, abs=tolerance)
    levels = likelihood.draw_levels(np.tile(residual, (3000, 1)), rng)[:, 0]
    assert stats.kstest(levels, cdf).pvalue > 1e-3


@pytest.mark.parametrize("count", [1, 5000])
def test_student_noise_with_many_degrees_of_freedom_is_gaussian(count):
    prior, rng = stats.invgamma(1, scale=1e-3), np.random.default_rng(0)
    residuals = rng.standard_normal((5, count)) * [[1e-4], [1e5], [1], [1.01], [0]]
    student, gaussian = (
        bind(noise, np.zeros(count)) for noise in (StudentTNoise(1e8, prior), GaussianNoise(prior))
    )
    error = 2e-3 if count == 1 else 0.02  # Long rows take Laplace's approximation.
    assert_allclose(student.log_density(residuals[:4]), gaussian.log_density(residuals[:4]), atol=error)
    assert np.isfinite(student.log_density(residuals[4:]))


@pytest.mark.parametrize(
    "prior", [stats.uniform(0, 1), stats.halfnorm(), stats.beta(0.5, 0.5), stats.lognorm(1)]
)
@pytest.mark.parametrize("count", [1, 1000])
def test_a_worse_fit_is_never_more_likely_however_bad(prior, count):
    likelihood = bind(GaussianNoise(prior), np.zeros(count))
    residuals = np.outer(np.r_[0, np.logspace(-100, 150, 501)], np.ones(count))
    values = likelihood.log_density(residuals)
    first = 160 if count == 1 else 0  # A lone residual under 1e-20 spreads the level over too many decades.
    assert np.isfinite(values).all() and (np.diff(values[first:]) < 1e-6).all()
    assert (np.diff(values[210:]) < 0).all()
    assert all(0 < likelihood.scales(residuals[row])[0] < np.inf for row in (0, 201, 230, 400))
