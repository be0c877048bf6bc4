import numpy as np
import pytest
from attrs import asdict
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ampc

TIMES = np.linspace(0, 1, 12)
DATA = 0.5 - TIMES + 0.1 * np.random.default_rng(0).standard_normal(12)
NOISE = ampc.GaussianNoise(0.1)
LINE = {"a": stats.norm(), "b": stats.norm()}


def true_draws(count=20_000):
    """Of the line's a and b in closed form, and of a parameter that the data say nothing about."""
    design, rng = np.c_[np.ones(12), TIMES] / 0.1, np.random.default_rng(1)
    covariance = np.linalg.inv(np.eye(2) + design.T @ design)
    a, b = rng.multivariate_normal(covariance @ design.T @ DATA / 0.1, covariance, count).T
    return a, b, rng.standard_normal(count)


def distance(first, second):
    return stats.ks_2samp(first, second, method="asymp").statistic


def sampled(prior=LINE, rng=0, extras=lambda a, b: {}, **options):
    def model(**named):
        return {"level": named["a"] + named["b"] * TIMES, **extras(**named)}

    return ampc.sample(ampc.Problem(model, prior, {"level": DATA}, NOISE), rng=rng, progress=False, **options)


SMOOTH = {
    "later": lambda a, b, c: a + 3 * b,
    "wavy": lambda a, b, c: a * np.sin(2 * c),
    "heavy": lambda a, b, c: a**2 * np.exp(2 * c),
    "pair": lambda a, b, c: np.array([1e-9 * c**2, 1e6 * b]),
}
ROUGH = {
    "erratic": lambda a, b, c: np.sin(1e6 * a),
    "never": lambda a, b, c: np.nan,
    "sometimes": lambda a, b, c: c if c < 0 else np.nan,
}


@pytest.fixture(scope="module")
def many():
    def extras(a, b, c, fixed):
        return {key: each(a, b, c) for key, each in (SMOOTH | ROUGH).items()} | {"constant": fixed}

    return sampled(LINE | {"c": stats.norm(), "fixed": 0.1}, extras=extras)


@pytest.mark.parametrize("key", SMOOTH)
def test_a_forecast_is_the_true_model_on_the_true_posterior(many, key):
    forecast, expected = many.forecasts[key], np.transpose(SMOOTH[key](*true_draws()))
    assert forecast.trusted and forecast.error < 0.1 and forecast.draws.shape[1:] == expected.shape[1:]
    for pair in zip(np.atleast_2d(forecast.draws.T), np.atleast_2d(expected.T), strict=True):
        assert distance(*pair) < 0.05


def test_rows_belong_to_the_draws(many):
    assert list(many.forecasts) == ["level", *SMOOTH, *ROUGH, "constant"]
    a, b = many["a"].ravel(), many["b"].ravel()
    assert_allclose(many.forecasts["level"].draws, a[:, None] + b[:, None] * TIMES, atol=1e-4)
    assert many.forecasts["constant"].trusted and (many.forecasts["constant"].draws == 0.1).all()


def test_rough_forecasts_are_flagged_and_fail_neither_runs_nor_the_verdict(many):
    assert many.converged and not many.failures and many.model_runs < 250
    summary = " ".join(many.summary().split())
    for key in ROUGH:
        assert not many.forecasts[key].trusted and f"The forecast {key!r} is not trusted" in summary
    assert "Fixed: fixed = 0.1" in summary and "pair[1]" in summary
    assert np.isnan(many.forecasts["never"].draws).all()
    assert np.isnan(many.forecasts["sometimes"].draws).mean() == pytest.approx(0.5, abs=0.1)


def test_forecasts_reach_the_file_arviz_and_plots(many, tmp_path, no_screen):
    many.save(tmp_path / "result.nc")
    loaded = ampc.load(tmp_path / "result.nc")
    assert loaded.summary() == many.summary() and loaded.fixed == {"fixed": 0.1}
    assert asdict(loaded.history.search) == asdict(many.history.search)
    assert_array_equal(loaded.split(loaded.data)["level"], DATA)
    exported = loaded.to_arviz()
    assert_array_equal(exported.observed_data["level"], DATA)
    for key, forecast in many.forecasts.items():
        assert_array_equal(exported.predictions[key].values.reshape(forecast.draws.shape), forecast.draws)
        axes = ampc.plotting.forecast(loaded, key)
        assert axes.get_title(loc="left") == ("" if forecast.trusted else "not trusted")
    median = ampc.plotting.forecast(loaded, "level", TIMES).lines[0]
    assert_allclose(median.get_ydata(), np.median(many.forecasts["level"].draws, axis=0))
    with pytest.raises(ValueError, match=r"key must be one of .*'later'"):
        ampc.plotting.forecast(loaded, "sooner")


def test_plain_data_need_no_further_run_and_missing_entries_are_covered():
    def run(data):
        problem = ampc.Problem(lambda a, b: np.exp(a + b * TIMES), LINE, data, NOISE)
        return ampc.sample(problem, rng=0, progress=False)

    whole = run(np.exp(DATA))
    assert whole.forecasts["y"].trusted and "forecast" not in whole.runs_by_phase
    gappy = run(np.where(TIMES < 0.5, np.exp(0.5 - TIMES), np.nan))
    last = np.exp(gappy["a"] + gappy["b"]).ravel()
    assert gappy.forecasts["y"].trusted
    assert np.std(gappy.forecasts["y"].draws[:, -1] - last) < 0.1 * last.std()


def test_each_mode_has_its_own_forecast():
    problem = ampc.Problem(
        lambda a: {"square": a**2, "cube": a**3}, {"a": stats.norm(0, 2)}, {"square": 4.0}, NOISE
    )
    result = ampc.sample(problem, rng=0, progress=False, start=[[-2.0], [2.0]])
    assert result.forecasts["cube"].trusted and np.mean(result["a"] > 0) == pytest.approx(0.5, abs=0.1)
    assert_allclose(result.forecasts["cube"].draws.ravel(), result["a"].ravel() ** 3, atol=0.03)


def test_a_cap_that_cuts_the_forecasts_leaves_the_verdict():
    runs = sampled().model_runs
    result = sampled(extras=lambda a, b: {"hard": np.sin(40 * a)}, max_runs=runs + 3)
    assert result.converged and result.model_runs == runs + 3 and not result.forecasts["hard"].trusted


@pytest.mark.filterwarnings("ignore::ampc.ConvergenceWarning")
def test_exact_chains_take_forecasts_from_their_runs():
    result = sampled(extras=lambda a, b: {"erratic": np.sin(1e6 * a)}, exact=True, draws=30)
    assert result.forecasts["erratic"].error == 0
    assert_allclose(result.forecasts["erratic"].draws, np.sin(1e6 * result["a"].ravel()), atol=1e-6)


@pytest.mark.filterwarnings("ignore:Replay of the stored job")
def test_a_forecast_may_be_added_to_a_stored_job_or_changed(tmp_path):
    sampled(store=tmp_path / "runs.db")
    for years in (3, 5):
        result = sampled(
            extras=lambda a, b, years=years: {"later": a + years * b}, store=tmp_path / "runs.db"
        )
        assert result.forecasts["later"].trusted
        assert_allclose(
            result.forecasts["later"].draws, (result["a"] + years * result["b"]).ravel(), atol=1e-3
        )


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 1},
        {"low_fidelity": lambda a, b: {"level": 0.1 + a + b * TIMES}},
        {"sampler": ampc.PriorChaosMCMC(order=1)},
    ],
)
def test_other_ways_to_sample_forecast_too(options):
    forecast = sampled(extras=lambda a, b: {"later": a + 3 * b}, **options).forecasts["later"]
    assert forecast.trusted and distance(forecast.draws, SMOOTH["later"](*true_draws())) < 0.05


@pytest.mark.filterwarnings("ignore::ampc.ConvergenceWarning")
@pytest.mark.parametrize("max_runs", [3, 9, None])
def test_odd_forecasts_do_no_harm_however_early_the_job_ends(max_runs):
    def extras(a, b):
        return {"empty": [], "none": None, "part": [a, np.nan], "ragged": np.full(1 + (b > -1), a)}

    found = sampled(extras=extras, max_runs=max_runs, draws=300).forecasts
    assert not any(found[key].trusted for key in ("empty", "none", "ragged"))
    assert np.isnan(found["none"].draws).all() and np.isnan(found["part"].draws[:, 1]).all()


@pytest.mark.filterwarnings("error")
def test_a_yes_or_no_is_not_trusted_and_a_forecast_that_is_mostly_zero_is_quiet():
    result = sampled(extras=lambda a, b: {"yes": b > -0.9, "spill": max(0, b + 0.85)}, search="quick")
    assert set(result.forecasts["yes"].draws) <= {0, 1} and not result.forecasts["yes"].trusted
    assert "limits=" in next(each for each in result.notes if "'yes'" in each)


def test_no_run_goes_to_outputs_that_are_only_compared_with_data():
    def model(a, b):
        return {"level": np.exp(a + b * TIMES), "later": np.exp(a + 1.1 * b), "new": [a, b]}

    data = {"level": np.where(np.arange(12) == 5, np.nan, np.exp(DATA)), "later": 0.6}
    problem = ampc.Problem(model, LINE, data, NOISE, validation=["later"], candidates={"new": 0.1})
    result = ampc.sample(problem, rng=0, search="quick", progress=False)
    assert result.converged and "forecast" not in result.runs_by_phase and result.residuals()["reliable"][-1]


@pytest.mark.slow
def test_a_large_forecast_has_enough_draws_for_its_bands(concluded, line):
    places = np.linspace(0, 5, 10_000)
    problem = ampc.Problem(
        lambda a, b: {"y": a + b * line.x, "map": a + b * places},
        LINE,
        line.data,
        ampc.GaussianNoise(line.sd),
    )
    forecast, (mean, covariance) = concluded(problem, line.draws()).forecasts["map"], line.posterior()
    last = stats.norm(mean @ [1, 5], np.sqrt([1, 5] @ covariance @ [1, 5]))
    assert forecast.trusted and len(forecast.draws) >= 1000
    assert np.ptp(last.cdf(np.quantile(forecast.draws[:, -1], [0.025, 0.975]))) == pytest.approx(
        0.95, abs=0.015
    )
