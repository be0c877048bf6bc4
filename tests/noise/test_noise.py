"""Each noise model against scipy's own densities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ampc import GaussianNoise, LogNormalNoise, NegativeBinomialNoise, PoissonNoise, StudentTNoise
from ampc.noise.base import bind

DATA = np.array([3.0, 1, np.nan, 7, 12, 2])
SEEN = ~np.isnan(DATA)
SDS = np.array([0.5, 0.2, 9, 1, 2, 0.3])
COVARIANCE = np.outer(SDS, SDS) * 0.6 ** abs(np.subtract.outer(range(6), range(6)))
OUTPUTS = np.random.default_rng(0).uniform(0.5, 10, (4, 6))
NO_LEVELS = np.empty((4, 0))

KNOWN = {
    "sd": (GaussianNoise(SDS), lambda outputs: stats.norm(outputs, SDS)),
    "variance": (GaussianNoise(variance=4), lambda outputs: stats.norm(outputs, 2)),
    "log-normal": (LogNormalNoise(0.3), lambda outputs: stats.lognorm(0.3, scale=outputs)),
    "student": (StudentTNoise(3, SDS), lambda outputs: stats.t(3, outputs, SDS)),
    "poisson": (PoissonNoise(), stats.poisson),
}
EVERY = {name: noise for name, (noise, _) in KNOWN.items()} | {
    "covariance": GaussianNoise(covariance=COVARIANCE),
    "unknown": GaussianNoise(stats.halfnorm()),
    "log-normal groups": LogNormalNoise(stats.lognorm(1), groups=list("abaabb")),
    "student groups": StudentTNoise(4, stats.halfcauchy(), groups=list("abaabb")),
}
LIKELIHOODS = {name: bind(noise, DATA) for name, noise in EVERY.items()}


@pytest.mark.parametrize("name", KNOWN)
def test_known_noise_has_scipys_normalised_density(name):
    noise, distribution = KNOWN[name][0], KNOWN[name][1](OUTPUTS)
    expected = distribution.logpmf(DATA) if name == "poisson" else distribution.logpdf(DATA)
    assert_allclose(noise.log_likelihood(OUTPUTS, DATA), np.nansum(expected, axis=1))
    assert_allclose(LIKELIHOODS[name].pointwise(OUTPUTS, NO_LEVELS), expected)


@pytest.mark.parametrize(
    ("noise", "distribution"),
    [*KNOWN.values(), (NegativeBinomialNoise(3), lambda means: stats.nbinom(3, 3 / (3 + means)))],
)
def test_normal_scores_are_those_of_scipys_distribution(noise, distribution):
    frozen = distribution(OUTPUTS)
    shares = frozen.cdf(DATA) - (frozen.pmf(DATA) / 2 if hasattr(frozen.dist, "pmf") else 0)
    assert_allclose(stats.norm.cdf(bind(noise, DATA).normal_scores(OUTPUTS, NO_LEVELS)), shares, atol=1e-12)


@pytest.mark.parametrize("name", KNOWN)
def test_simulated_data_have_that_distribution(name):
    rows = np.tile(OUTPUTS[0], (4000, 1))
    data = LIKELIHOODS[name].simulate(rows, np.empty((4000, 0)), np.random.default_rng(1))
    distribution = KNOWN[name][1](OUTPUTS[0])
    assert np.isnan(data[:, ~SEEN]).all()
    for cut in distribution.ppf([[0.1], [0.5], [0.9]]):
        assert_allclose((data <= cut).mean(axis=0)[SEEN], distribution.cdf(cut)[SEEN], atol=0.03)


def test_correlated_noise_marginalises_missing_data_and_conditions_pointwise_terms():
    def log_density(kept):
        return stats.multivariate_normal(DATA[kept], COVARIANCE[np.ix_(kept, kept)]).logpdf(OUTPUTS[:, kept])

    likelihood, whole = LIKELIHOODS["covariance"], log_density([0, 1, 3, 4, 5])
    assert_allclose(likelihood.log_likelihood(OUTPUTS), whole)
    assert_allclose(likelihood.pointwise(OUTPUTS, NO_LEVELS)[:, 3], whole - log_density([0, 1, 4, 5]))
    data = likelihood.simulate(np.zeros((20_000, 6)), NO_LEVELS, np.random.default_rng(0))
    assert_allclose(np.cov((data / SDS)[:, :2].T), [[1, 0.6], [0.6, 1]], atol=0.04)


def test_pointwise_terms_use_each_groups_drawn_level():
    levels = np.tile([0.1, 2.0], (4, 1))
    expected = stats.lognorm([0.1, 2, 0.1, 0.1, 2, 2], scale=OUTPUTS).logpdf(DATA)
    assert_allclose(LIKELIHOODS["log-normal groups"].pointwise(OUTPUTS, levels), expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EVERY)
class TestEveryNoise:
    def test_residuals_invert_and_vanish_at_the_data(self, name):
        likelihood = LIKELIHOODS[name]
        assert_allclose(likelihood.outputs(likelihood.residuals(OUTPUTS)), OUTPUTS + 0 * DATA)
        assert not likelihood.residuals(DATA[None]).any()

    def test_a_failed_run_is_impossible_and_spoils_no_other(self, name):
        outputs = OUTPUTS.copy()
        outputs[:3, 0] = np.nan, np.inf, -np.inf
        values = LIKELIHOODS[name].log_likelihood(outputs)
        assert_allclose(values, [-np.inf] * 3 + [LIKELIHOODS[name].log_likelihood(OUTPUTS)[3]])

    def test_the_gradient_is_that_of_the_log_likelihood(self, name):
        behind, ahead = (
            LIKELIHOODS[name].log_likelihood(OUTPUTS[0] + step * np.eye(6)) for step in (-1e-5, 1e-5)
        )
        assert_allclose(LIKELIHOODS[name].gradient(OUTPUTS[0]), (ahead - behind) / 2e-5, rtol=1e-3, atol=1e-5)

    def test_the_quadratic_has_the_densitys_gradient(self, name):
        likelihood, directions = LIKELIHOODS[name], np.random.default_rng(2).standard_normal((7, 5))
        residual = likelihood.residuals(OUTPUTS)[0]
        gradient, curvature = likelihood.quadratic(residual, directions)
        behind, ahead = (likelihood.log_density(residual + step * directions) for step in (-1e-5, 1e-5))
        assert_allclose(gradient, (behind - ahead) / 2e-5, rtol=1e-4, atol=1e-6)
        assert np.linalg.eigvalsh(curvature)[0] > -1e-9


@pytest.mark.parametrize("name", ["log-normal", "poisson"])
def test_outputs_that_are_not_positive_are_impossible(name):
    assert (LIKELIHOODS[name].log_likelihood(np.outer([0, -1], np.ones(6))) == -np.inf).all()


def test_counts_from_zero_to_a_billion_keep_their_precision():
    counts = np.array([0, 1, 50, 1e9])
    likelihood = bind(PoissonNoise(), counts)
    means = np.outer([1e-200, 1e-3, 0.5, 1 - 1e-6, 1, 1 + 1e-4, 1.1, 3, 1e3, 1e100], counts.clip(1))
    assert_allclose(likelihood.outputs(likelihood.residuals(means)), means, rtol=1e-9)
    assert_allclose(likelihood.log_likelihood(means), stats.poisson.logpmf(counts, means).sum(1), rtol=1e-6)


def test_levels_broadcast_along_columns_at_any_scale():
    sds = np.array([1e-9, 1e6])
    likelihood = bind(GaussianNoise(sds), np.ones((3, 2)) * sds)
    assert_allclose(likelihood.residuals(np.tile(3 * sds, 3)), 2)
    assert_allclose(bind(GaussianNoise(sds), np.zeros((2, 1))).residuals(sds), 1)


def test_each_label_may_have_its_own_prior():
    priors = {"b": stats.uniform(1e6, 1e6), "a": stats.uniform(1e-9, 1e-9)}
    likelihood = bind(GaussianNoise(priors, groups=["a", "b"]), np.zeros((3, 2)))
    levels = likelihood.draw_levels(np.tile([1e-9, 1e6], (50, 3)), np.random.default_rng(0))
    assert likelihood.level_names == ("sd[a]", "sd[b]")
    assert_allclose(levels / [1e-9, 1e6], 1.5, atol=0.5)


@pytest.mark.parametrize(
    ("make", "data", "message"),
    [
        (lambda: GaussianNoise(0), DATA, "sd is 0: it must be positive"),
        (lambda: GaussianNoise(np.nan), DATA, "sd is nan"),
        (lambda: GaussianNoise(variance=[1, -2]), DATA, r"variance\[1\] is -2"),
        (lambda: GaussianNoise([np.nan, 1, 1, 1, 1, 1]), DATA, r"sd\[0\] is nan"),
        (lambda: GaussianNoise([1, 2]), DATA, r"sd has shape \(2,\), but data has shape \(6,\)"),
        (lambda: GaussianNoise(), DATA, "given nothing"),
        (lambda: GaussianNoise(1, variance=1), DATA, "given sd and variance"),
        (lambda: GaussianNoise(stats.norm()), DATA, "sd .* positive numbers"),
        (lambda: GaussianNoise(stats.halfnorm), DATA, "sd is stats.halfnorm without its parameters"),
        (lambda: GaussianNoise(1, groups=list("aabbcc")), DATA, "groups label unknown"),
        (lambda: GaussianNoise(stats.expon(), groups=["a", "b"]), DATA, r"groups has shape \(2,\)"),
        (lambda: GaussianNoise(stats.expon(), groups=[1, "1"]), [0, 0], "label '1'"),
        (lambda: GaussianNoise(stats.expon(), groups=[1, np.nan]), [0, 0], "label nan"),
        (lambda: GaussianNoise({"a": stats.expon()}), DATA, "groups="),
        (lambda: GaussianNoise({"a": stats.expon()}, groups=["a", "b"]), [0, 0], "label 'b'"),
        (lambda: GaussianNoise(covariance=[[1, 2], [2, 1]]), [0, 0], "not positive definite.* -1"),
        (lambda: GaussianNoise(covariance=[[1, 0.5], [0, 1]]), [0, 0], r"covariance\[0, 1\] is 0.5"),
        (lambda: GaussianNoise(covariance=[1, 2]), [0, 0], "square matrix"),
        (lambda: GaussianNoise(covariance=np.eye(2)), DATA, "data has 6 entries"),
        (lambda: LogNormalNoise(1), [[1, 2], [0, 3]], r"data\[1, 0\] is 0: LogNormalNoise needs positive"),
        (lambda: PoissonNoise(), [1, -2], r"data\[1\] is -2: PoissonNoise needs counts"),
        (lambda: PoissonNoise(), [np.nan, 1, 2.5], r"data\[2\] is 2.5"),
        (lambda: StudentTNoise(0, 1), DATA, "df is 0"),
    ],
)
def test_bad_noise_is_named_with_its_value(make, data, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bind(make(), np.array(data, dtype=float))
