"""The ensemble smoother, against the closed forms of linear problems."""

import numpy as np
import pytest
from scipy import stats

import ampc

pytestmark = pytest.mark.filterwarnings("ignore::ampc.ConvergenceWarning")
NORMAL = stats.norm(0, 1)


def smooth(problem, members=60, rounds=2, **options):
    sampler = ampc.EnsembleSmoother(members=members, rounds=rounds)
    return ampc.sample(problem, sampler=sampler, rng=0, progress=False, **options)


def linear(matrix, noise=None, sd=1.0, **options):
    """A problem with standard normal priors, and the mean and sds of its posterior."""
    rng, (count, size) = np.random.default_rng(1), matrix.shape
    data = matrix @ rng.standard_normal(size) + sd * rng.standard_normal(count)
    gain = np.linalg.solve(matrix @ matrix.T + sd**2 * np.eye(count), matrix).T
    prior = stats.multivariate_normal(np.zeros(size))
    problem = ampc.Problem(lambda x: matrix @ x, prior, data, noise or ampc.GaussianNoise(sd), **options)
    return problem, gain @ data, np.sqrt(1 - np.einsum("ij,ji->i", gain, matrix))


def test_a_linear_problem_gets_its_posterior_but_never_converges():
    problem, mean, sd = linear(np.array([[9.0, 2, 0], [1, -7, 3], [4, 4, 4], [0, 1, 8]]))
    with pytest.warns(ampc.ConvergenceWarning, match="^Approximate"):
        result = smooth(problem)
    draws = result.draws[0]
    assert not result.converged
    assert "R-hat" not in result.message
    assert result.model_runs == 60 * 3
    np.testing.assert_allclose(draws.mean(axis=0), mean, atol=0.25 * sd.min())
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.15)


@pytest.mark.slow
def test_localisation_saves_an_ensemble_with_more_data_than_members():
    problem, mean, sd = linear(5 * np.eye(100, 600))
    result = smooth(problem)
    draws = result.draws[0]
    assert np.sqrt(np.mean(((draws.mean(axis=0) - mean) / sd) ** 2)) < 0.1
    assert np.quantile(abs(draws.std(axis=0, ddof=1) / sd - 1), 0.99) < 0.1
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Chance alone moves")
def test_data_that_every_parameter_shares_are_fitted_and_the_loss_of_spread_is_told():
    matrix = np.random.default_rng(2).standard_normal((35, 600))
    problem, _, sd = linear(matrix)
    with pytest.warns(ampc.CalibrationWarning, match="too small for these data") as caught:
        result = smooth(problem, rounds=4)
    draws = result.draws[0]
    assert np.sqrt(np.mean((draws @ matrix.T - problem.data) ** 2)) < 1.5
    (told,) = [str(each.message) for each in caught if "too small" in str(each.message)]
    lost = 1 - np.mean(draws.std(axis=0, ddof=1) / sd)
    assert int(told.partition("%")[0].split()[-1]) / 100 == pytest.approx(lost, abs=0.05)


@pytest.mark.slow
def test_an_unknown_noise_level_does_not_hold_the_members_back():
    matrix = np.random.default_rng(3).standard_normal((60, 2))
    problem, mean, sd = linear(matrix, ampc.GaussianNoise(stats.loguniform(1e-4, 100)), sd=0.01)
    draws = smooth(problem).draws[0]
    np.testing.assert_allclose(draws.mean(axis=0)[:2], mean, atol=0.5 * sd.min())
    np.testing.assert_allclose(draws.std(axis=0)[:2], sd, rtol=0.3)
    assert np.median(draws[:, 2]) == pytest.approx(0.01, rel=0.25)


def test_a_limit_that_every_member_keeps_moves_none():
    noise = ampc.GaussianNoise(0.1, lower=10.0)
    draws = smooth(ampc.Problem(lambda x: x, [NORMAL], [10.0], noise), members=20).draws
    assert (draws.mean(), draws.std(ddof=1)) == pytest.approx((0, 1), abs=0.01)


@pytest.mark.filterwarnings("ignore:.*lie further")
def test_a_poor_fit_is_told():
    problem = ampc.Problem(lambda x: np.r_[x, x], [NORMAL], [-1.0, 1.0], ampc.GaussianNoise(0.1))
    with pytest.warns(ampc.CalibrationWarning, match="miss the data by 10"):
        smooth(problem, members=20)


def test_failed_members_are_dropped_and_a_constraint_is_kept():
    def model(x):
        assert x[1] > 0
        return x[:1] if x[0] < 1 else None

    problem = ampc.Problem(model, [NORMAL] * 2, [0.0], ampc.GaussianNoise(0.1), lambda x: x[1] > 0)
    with pytest.warns(ampc.CalibrationWarning, match="members were dropped"):
        result = smooth(problem, members=40)
    assert 25 < result.draws.shape[1] < 40
    assert result.draws[..., 0].std() == pytest.approx(0.1, rel=0.2)
    assert not any("AssertionError" in each.cause for each in result.failures)


def test_forecasts_are_the_members_own():
    problem = ampc.Problem(
        lambda a, b: {"y": a, "later": a * b}, {"a": NORMAL, "b": NORMAL}, {"y": 1.0}, ampc.GaussianNoise(0.5)
    )
    result = smooth(problem, members=20)
    np.testing.assert_allclose(result.forecasts["later"].draws, result.draws[0].prod(axis=1))
    assert result.model_runs == 60


@pytest.mark.parametrize(("cap", "done"), [(7, 0), (45, 1)])
def test_a_job_that_was_cut_short_says_so_and_goes_on_from_its_store(tmp_path, cap, done):
    problem, _, _ = linear(np.eye(2))
    cut = smooth(problem, members=20, max_runs=cap, store=tmp_path / "runs.db")
    resumed = smooth(problem, members=20, store=tmp_path / "runs.db")
    assert f"made {done} of its 2 rounds" in cut.message
    assert cut.model_runs + resumed.model_runs - resumed.runs_by_phase.get("repeat", 0) == 60
    np.testing.assert_array_equal(resumed.draws, smooth(problem, members=20).draws)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(ValueError, match="members must be a whole number of at least 10"):
        ampc.EnsembleSmoother(members=3)
    with pytest.raises(ValueError, match="exact does not go with"):
        smooth(linear(np.eye(2))[0], exact=True)
    with pytest.raises(ValueError, match="fewer members or rounds"):
        smooth(linear(np.eye(2))[0], members=10**9)
