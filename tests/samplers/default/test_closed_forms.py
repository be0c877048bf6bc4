"""Posteriors and evidences that are known without a sampler."""

import numpy as np
import pytest
from scipy import stats

import ampc

NAMES = ["k10", "k2", "k1", "flow rate", "débit", "m/s", "$x$", 'a"b', "=1+1", "k11", "k3", "k0"]


@pytest.fixture(scope="module")
def linear(case, sample):
    """A result with twelve parameters, and the mean, covariance and log evidence that it should have."""
    rng, size = np.random.default_rng(0), len(NAMES)
    matrix, means, sds = rng.normal(size=(15, size)), np.arange(size), np.linspace(0.5, 2, size)
    data = matrix @ rng.normal(means, sds) + rng.normal(0, 0.5, 15)
    prior = dict(zip(NAMES, map(stats.norm, means, sds), strict=True))
    covariance = np.linalg.inv(np.diag(sds**-2) + matrix.T @ matrix / 0.25)
    mean = covariance @ (means / sds**2 + matrix.T @ data / 0.25)
    marginal = stats.multivariate_normal(matrix @ means, matrix * sds**2 @ matrix.T + 0.25 * np.eye(15))
    return (
        sample(case(lambda p: matrix @ p, prior, data, 0.5).problem()),
        mean,
        covariance,
        marginal.logpdf(data),
    )


def test_a_linear_gaussian_model_matches_its_closed_form(linear):
    result, mean, covariance, log_evidence = linear
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (result.draws.reshape(-1, len(mean)) - mean).T)

    assert result.converged
    assert result.effective_size.min() > 3000
    # Five standard errors at that effective size.
    assert whitened.mean(axis=1) == pytest.approx(0, abs=0.09)
    assert np.cov(whitened) == pytest.approx(np.eye(len(mean)), abs=0.13)
    assert result.log_evidence == pytest.approx(log_evidence, abs=0.3)


def test_many_awkward_names_keep_their_order_and_their_draws(linear):
    result, mean, covariance, _ = linear
    assert result.names == tuple(NAMES)
    assert [result[name].mean() for name in NAMES] == pytest.approx(mean, abs=0.1 * covariance.max() ** 0.5)
    lines = str(result.summary()).splitlines()
    assert [name for line in lines for name in NAMES if line.lstrip().startswith(f"{name}  ")] == NAMES


def test_unknown_noise_levels_match_their_closed_form(sample, reference):
    """With a flat prior on a mean and an inverse gamma on the variance, the variance stays inverse gamma."""
    rng, groups = np.random.default_rng(0), np.array(["wet", "dry"] * 8)
    data = np.where(groups == "wet", rng.normal(1, 0.2, 16), rng.normal(-2, 0.6, 16))
    problem = ampc.Problem(
        lambda p: np.tile(np.log(p), 8),
        {"wet": stats.loguniform(1e-3, 1e3), "dry": stats.loguniform(1e-3, 1e3)},
        data,
        ampc.GaussianNoise(variance=stats.invgamma(2, scale=0.2), groups=groups),
    )
    result = sample(problem)

    columns = data.reshape(8, 2)
    variances = stats.invgamma(2 + 7 / 2, scale=0.2 + 8 * columns.var(axis=0) / 2).rvs(
        (20_000, 2), random_state=rng
    )
    means = rng.normal(columns.mean(axis=0), np.sqrt(variances / 8))
    assert result.names == ("wet", "dry", "sd[wet]", "sd[dry]")
    reference(np.c_[np.exp(means), np.sqrt(variances)]).confirm(result)


def test_poisson_counts_match_their_closed_form(sample, reference):
    exposures, counts = np.array([0.5, 1, 2, 0.1]), np.array([1, 4, 5, 0])
    problem = ampc.Problem(lambda p: p * exposures, {"rate": stats.gamma(2)}, counts, ampc.PoissonNoise())
    posterior = stats.gamma(2 + counts.sum(), scale=1 / (1 + exposures.sum()))
    reference(posterior.rvs((20_000, 1), random_state=0)).confirm(sample(problem))


def test_a_curved_ridge_is_followed_to_its_ends(case, sample):
    def model(p):
        return np.stack([p[..., 0], p[..., 1] - p[..., 0] ** 2], axis=-1)

    prior = {"x": stats.norm(0, 2), "y": stats.norm(0, 3)}
    banana = case(model, prior, np.array([0.3, -1.0]), np.array([1.5, 0.15]))
    result, truth = sample(banana.problem()), banana.reference()

    truth.confirm(result)
    assert result.log_evidence == pytest.approx(truth.log_evidence, abs=0.3)


def test_a_plain_job_is_right_and_says_nothing_alarming(decay, decay_job):
    result, truth = decay_job(), decay.reference()
    truth.confirm(result)
    assert result.warnings == result.notes == ()
    assert result.model_runs < 80
    assert result.log_evidence == pytest.approx(truth.log_evidence, abs=0.3)
    assert 0 < result.log_evidence_error < 0.3
