"""Fields, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import ampc
from ampc.samplers.default.informed.trials import shift_bound

pytestmark = pytest.mark.slow

X = np.linspace(0, 1, 60)
AVERAGES = special.softmax(-0.5 * ((np.linspace(0, 1, 8)[:, None] - X) / 0.03) ** 2, axis=1)
DATA = AVERAGES @ (1 + np.sin(9 * X)) + 0.1 * np.random.default_rng(0).standard_normal(8)
FIELD = ampc.RandomField(X, length=0.2, smoothness=0.5)
QUICK = {"rng": 0, "progress": False, "draws": 400}


def covariance(length=0.2):
    return np.exp(-abs(X[:, None] - X) / length)


def linear(field=FIELD, noise=None, **more):
    more = {"jacobian": lambda k: AVERAGES} | more
    return ampc.Problem(lambda k: AVERAGES @ k, {"k": field}, DATA, noise or ampc.GaussianNoise(0.1), **more)


def marginal(prior, sd=0.1):
    return stats.multivariate_normal(np.zeros(8), AVERAGES @ prior @ AVERAGES.T + sd**2 * np.eye(8))


def assert_is_the_linear_posterior(draws, tolerance=0.05):
    gain = covariance() @ AVERAGES.T @ np.linalg.inv(marginal(covariance()).cov)
    scores = (draws - gain @ DATA) / np.sqrt((covariance() - gain @ AVERAGES @ covariance()).diagonal())
    assert stats.kstest(scores, "norm").statistic.max() < tolerance


def gap(draws, grid, logs):
    """Between the draws and a density on the middles of an even grid."""
    edges = grid + (grid[1] - grid[0]) / 2
    return abs(
        np.searchsorted(np.sort(draws.ravel()), edges) / draws.size - special.softmax(logs).cumsum()
    ).max()


@pytest.mark.parametrize("slopes", [True, False])
def test_a_linear_field_has_its_posterior_at_every_point_and_its_evidence(slopes):
    result = ampc.sample(linear() if slopes else linear(jacobian=None), **QUICK)
    assert result.converged and result.model_runs < (40 if slopes else 300)
    assert ("4 descents" if slopes else "no search was made") in result.message
    assert_is_the_linear_posterior(result.fields["k"])
    assert result.log_evidence == pytest.approx(marginal(covariance()).logpdf(DATA), abs=0.05)


def test_an_unknown_mean_sd_and_length_are_inferred():
    priors = {"mean": stats.norm(0, 2), "sd": stats.lognorm(0.5), "length": stats.lognorm(0.5, scale=0.2)}
    result = ampc.sample(linear(ampc.RandomField(X, smoothness=0.5, **priors)), **QUICK)
    assert result.converged and result.names == ("mean[k]", "sd[k]", "length[k]")
    grid = np.linspace(-4, 4, 25)
    sizes = np.exp(grid / 2)
    logs = np.array(
        [[marginal(4 + sd**2 * covariance(0.2 * size)).logpdf(DATA) for size in sizes] for sd in sizes]
    )
    logs += stats.norm.logpdf(grid) + stats.norm.logpdf(grid)[:, None]
    chance = 1.95 / np.sqrt(result.effective_size.min())  # Kolmogorov's limit, passed one time in 1,000
    assert gap(2 * np.log(result.draws[..., 1]), grid, special.logsumexp(logs, axis=1)) < chance
    assert gap(2 * np.log(result.draws[..., 2] / 0.2), grid, special.logsumexp(logs, axis=0)) < chance
    assert result.log_evidence == pytest.approx(special.logsumexp(logs) - 2 * np.log(3), abs=0.3)


def test_an_unknown_noise_level_is_inferred():
    result = ampc.sample(linear(noise=ampc.GaussianNoise(stats.lognorm(0.5, scale=0.2))), **QUICK)
    grid = np.linspace(-4, 4, 41)
    logs = [marginal(covariance(), 0.2 * np.exp(score / 2)).logpdf(DATA) - score**2 / 2 for score in grid]
    assert result.converged and gap(2 * np.log(result.draws / 0.2), grid, np.array(logs)) < 0.05


@pytest.mark.parametrize("exact", [False, True])
def test_counts_of_a_lognormal_field_beside_a_scalar_match_importance_sampling(exact):
    counts, weights = np.array([4, 9, 2]), AVERAGES[::3]
    field = ampc.RandomField(X, sd=0.5, length=0.2, smoothness=0.5, log=True)
    problem = ampc.Problem(
        lambda rate, k: (rate * weights @ k, np.c_[weights @ k, rate * weights]),
        {"rate": stats.uniform(2, 6), "k": field},
        counts,
        ampc.PoissonNoise(),
        jacobian=True,
    )
    result, rng = (
        ampc.sample(problem, exact=exact, **QUICK | {"draws": 200 if exact else 500}),
        np.random.default_rng(1),
    )
    rates, logs = rng.uniform(2, 8, 30_000), rng.multivariate_normal(0 * X, covariance() / 4, 30_000)
    shares = special.softmax(
        stats.poisson.logpmf(counts, rates[:, None] * np.exp(logs) @ weights.T).sum(axis=1)
    )
    expected = np.c_[rates, logs[:, ::10]][rng.choice(30_000, 10_000, p=shares)]
    found = np.c_[result.draws.ravel(), np.log(result.fields["k"][:, ::10])]
    assert result.converged and ("true posterior" in result.message) == exact
    assert stats.ks_2samp(found, expected).statistic.max() < 0.06


def test_a_second_mode_prevents_convergence():
    problem = ampc.Problem(
        lambda k: ((AVERAGES[:1] @ k) ** 2, 2 * (AVERAGES[:1] @ k) * AVERAGES[:1]),
        {"k": FIELD},
        [2.0],
        ampc.GaussianNoise(0.05),
        jacobian=True,
    )
    with pytest.warns(ampc.ConvergenceWarning, match="another mode"):
        assert not ampc.sample(problem, search="thorough", max_runs=250, **QUICK | {"draws": 50}).converged


def test_a_model_that_the_surrogate_cannot_follow_is_not_converged():
    def rough(k):
        return AVERAGES @ k + 0.3 * np.sin(1e4 * k[:8])

    with pytest.warns(ampc.ConvergenceWarning, match="max_runs"):
        result = ampc.sample(
            ampc.Problem(rough, {"k": FIELD}, DATA, ampc.GaussianNoise(0.1)),
            max_runs=100,
            **QUICK | {"draws": 50},
        )
    assert not result.converged and result.fields["k"].shape == (200, 60)


@pytest.mark.parametrize("most", [3, 15])
def test_a_job_cut_short_still_gives_draws_and_goes_on_from_its_store(most, tmp_path):
    options = QUICK | {"store": tmp_path / "runs.db", "draws": 50}
    with pytest.warns(ampc.ConvergenceWarning):
        first = ampc.sample(linear(), max_runs=most, **options)
        second = ampc.sample(linear(), **options)
    assert not first.converged and first.model_runs + second.model_runs < 40 and second.check.passed


def test_failed_jacobians_lose_only_themselves_and_a_constraint_cuts_the_draws():
    calls = iter(range(10_000))
    problem = linear(
        jacobian=lambda k: AVERAGES * (np.nan if next(calls) % 3 == 2 else 1), constraint=lambda k: k[4] > 1
    )
    result = ampc.sample(problem, **QUICK)
    gain = covariance()[4] @ AVERAGES.T @ np.linalg.inv(marginal(covariance()).cov)
    free = stats.norm(gain @ DATA, np.sqrt(1 - gain @ AVERAGES @ covariance()[4]))
    assert result.converged
    assert stats.kstest(free.sf(result.fields["k"][:, 4]) / free.sf(1), "uniform").statistic < 0.05


def test_parts_that_cannot_take_a_large_field_are_refused_before_any_run():
    problem = ampc.Problem(
        pytest.fail, [ampc.RandomField(np.arange(501), length=9)], 0, ampc.GaussianNoise(1)
    )
    with pytest.raises(ValueError, match="this prior has 501"):
        ampc.sample(problem, surrogate=ampc.Kriging())


@pytest.mark.parametrize(("tilt", "bend"), [(0.1, 0), (0, 0.1)])
def test_the_bound_by_shifts_is_the_gap_that_an_error_makes(tilt, bend):
    values, grid = np.random.default_rng(0).standard_normal((20_000, 1)), np.linspace(-3, 3, 61)
    true = stats.norm(tilt / (1 - bend), (1 - bend) ** -0.5)  # for Δ = -tilt x - bend x² / 2
    expected = abs(true.cdf(grid) - stats.norm.cdf(grid)).max()
    assert shift_bound(3 * values, 3 * (tilt + bend * values)) == pytest.approx(expected, rel=0.05)
