"""Surprise, influence, worth and exceedance, against closed forms and against quadrature."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import ampc

LINE = {"a": stats.norm(), "b": stats.norm()}
NOISE = ampc.GaussianNoise(0.3)


def left_out(line):
    """Each datum's surprise and influence, from the line's posterior without it."""
    mean, covariance = line.posterior()
    for index in np.flatnonzero(~np.isnan(line.data)):
        (other, spread), row = line.posterior([index]), np.array([1, line.x.flat[index]])
        surprise = (line.data.flat[index] - row @ other) / np.sqrt(row @ spread @ row + line.sd**2)
        yield surprise, max(abs(other - mean) / np.sqrt(covariance.diagonal()))


def test_surprise_and_influence_have_the_closed_form(result, line):
    table, (surprise, influence) = pd.DataFrame(result.residuals()), np.transpose(list(left_out(line)))
    assert_allclose(table["surprise"], surprise, atol=0.05)
    assert_allclose(table["influence"], influence, rtol=0.05, atol=0.02)
    assert table["reliable"].all() and table["fitted"].all() and list(table["label"][2:4]) == ["1, 0", "2, 0"]
    assert_allclose((table["high"] - table["low"]) / 3.92, line.sd, rtol=0.15)


def test_an_outlier_is_named_and_its_figures_are_marked_as_extrapolated(concluded, line_of):
    line = line_of((20,))
    line.data[2] += 13 * line.sd
    with pytest.warns(ampc.CalibrationWarning, match=r"One datum .*: data\[2\] \(\+1\d\.\d sd\)\. "):
        result = concluded(line.problem(), line.draws())
    table = result.residuals()
    assert_allclose([table["surprise"][2], table["influence"][2]], list(left_out(line))[2], rtol=0.05)
    assert not table["reliable"][2] and "Leaving out data[2] would" in " ".join(result.notes)


def test_a_datum_that_alone_fixes_a_parameter_cannot_be_judged(concluded):
    problem = ampc.Problem(lambda z: z, {"k": stats.norm(0, 100)}, [1.0], ampc.GaussianNoise(0.1))
    table = concluded(problem, np.random.default_rng(0).normal(1, 0.1, (4, 500, 1))).residuals()
    assert np.isnan(table["surprise"][0]) and not table["reliable"][0]


def test_a_users_own_noise_is_judged_by_its_simulated_errors(concluded, line):
    class Normal(ampc.Noise):
        def log_likelihood(self, outputs, data):
            return self.pointwise(outputs, data).sum(axis=-1)

        def pointwise(self, outputs, data):
            return -0.5 * ((outputs - data) / 0.3) ** 2

        def simulate(self, outputs, rng):
            return rng.normal(outputs, 0.3)

    table = concluded(line.problem(noise=Normal()), line.draws()).residuals()
    assert_allclose(table["surprise"], [each for each, _ in left_out(line)], atol=0.2)


@pytest.mark.slow
def test_a_nonlinear_problem_agrees_with_refits():
    times, later, sd = np.linspace(0.1, 1, 8), np.array([0.5, 2.0, 4.0]), 0.25
    data = 2 * np.exp(-times) + np.random.default_rng(3).normal(0, sd, 8)

    def model(size, rate):
        return {"y": size * np.exp(-rate * times), "new": size * np.exp(-rate * later), "life": 1 / rate}

    prior = {"size": stats.norm(2, 1), "rate": stats.lognorm(0.5)}
    problem = ampc.Problem(model, prior, {"y": data}, ampc.GaussianNoise(sd), limits={"life": 1.5})
    result = ampc.sample(problem, rng=0, search="quick", progress=False)

    grid = np.reshape(np.meshgrid(np.linspace(0.8, 3.5, 80), np.geomspace(0.1, 4, 80)), (2, -1))
    outputs = model(*grid[..., None])
    terms, life = stats.norm(outputs["y"], sd).logpdf(data), outputs["life"].ravel()
    logs = terms.sum(axis=1) + prior["size"].logpdf(grid[0]) + stats.norm(0, 0.5).logpdf(np.log(grid[1]))
    whole, refits = special.softmax(logs), special.softmax(logs[:, None] - terms, axis=0)
    table, sds = result.residuals(), np.sqrt(np.cov(grid, aweights=whole, ddof=0).diagonal())
    chances = (refits * stats.norm(outputs["y"], sd).cdf(data)).sum(axis=0)
    assert table["reliable"].sum() >= 6
    assert (abs(table["surprise"] - special.ndtri(chances)) < np.where(table["reliable"], 0.05, 0.3)).all()
    shifts = abs(grid @ refits - (grid @ whole)[:, None]) / sds[:, None]
    errors = abs(table["influence"] - shifts.max(axis=0))
    assert (errors < 0.02 + np.where(table["reliable"], 0.05, 0.5) * shifts.max(axis=0)).all()

    for share, new in zip(result.worth("life", "new", sd=0.05), outputs["new"].T, strict=True):
        joint = whole * stats.norm(new, 0.05).pdf(np.linspace(-0.3, 2.3, 150)[:, None])
        means = (joint @ (life - life @ whole)) / joint.sum(axis=1).clip(1e-300)
        explained = np.average(means**2, weights=joint.sum(axis=1))
        assert share == pytest.approx(explained / np.cov(life, aweights=whole, ddof=0), abs=0.04)
    assert np.mean(result.forecasts["life"].draws > 1.5) == pytest.approx(whole @ (life > 1.5), abs=0.025)


@pytest.fixture(scope="module")
def decided(concluded, line):
    def model(a, b):
        outputs = {"later": a + b * np.array([2.0, 3.0]), "new": a + b * np.array([0, 1, 9.0])}
        return outputs | {"near": a + b * line.x, "far": a + 4 * b, "square": (b - 1) ** 2, "slope": b}

    problem = ampc.Problem(
        model,
        LINE,
        {"near": line.data, "later": [2.4, 4.5]},
        NOISE,
        validation=["later"],
        scenarios={"wet": lambda a, b: {"far": a + 5 * b}, "dry": lambda a, b: a - b},
        labels={"new": ["=here", "<there>", "$far"]},
        units={"a": "m", "far": "m"},
        limits={"far": 5.0},
        candidates={"new": 0.2},
    )
    return concluded(problem, line.draws())


def test_worth_and_exceedance_have_the_closed_form(decided, line):
    (mean, covariance), far, new = line.posterior(), np.array([1, 4]), np.array([[1, 0], [1, 1], [1, 9]])
    variance = far @ covariance @ far
    shares = (new @ covariance @ far) ** 2 / (np.diag(new @ covariance @ new.T) + 0.2**2) / variance
    assert_allclose(decided.worth("far", "new"), shares, atol=0.02)
    (row,) = [each.split() for each in decided.summary().splitlines() if each.startswith("far (m)")]
    assert float(row[-3][:-1]) == pytest.approx(100 * stats.norm(far @ mean, variance**0.5).sf(5), abs=2)


def test_worth_sees_a_dependence_that_is_no_correlation(decided):
    assert decided.worth("square", "slope", sd=0) > 0.97 and decided.worth("b", "slope", sd=1e3) < 0.005
    for arguments, cause in (
        (("far", "slope"), "give sd="),
        (("near", "old"), "choose from"),
        (("a", "new", -1), "at least 0"),
    ):
        with pytest.raises(ValueError, match=cause):
            decided.worth(*arguments)


def test_validation_data_are_scored_but_not_fitted(decided, line):
    (mean, covariance), rows = line.posterior(), np.array([[1, 2], [1, 3]])
    table = pd.DataFrame(decided.residuals()).query("not fitted")
    sds = np.sqrt(np.diag(rows @ covariance @ rows.T) + line.sd**2)
    assert_allclose(table["surprise"], ([2.4, 4.5] - rows @ mean) / sds, atol=0.08)
    assert set(table["set"]) == {"later"} and decided.data.size == line.data.size


def test_a_scenario_forecasts_on_the_same_draws(decided):
    a, b = decided["a"].ravel(), decided["b"].ravel()
    assert decided.forecasts["far[wet]"].trusted and decided.model_runs > len(decided.runs)
    assert_allclose(decided.forecasts["far[wet]"].draws, a + 5 * b, atol=1e-4)
    assert_allclose(decided.forecasts["dry"].draws, a - b, atol=1e-4)


def test_a_scenario_that_fails_is_not_trusted_and_costs_no_posterior(concluded, line):
    scenarios = {"never": lambda a, b: 1 / 0, "partly": lambda a, b: a if b < 1 else None}
    problem = ampc.Problem(
        lambda a, b: a + b * line.x, LINE, line.data, NOISE, scenarios=scenarios, limits={"x": 1}
    )
    with pytest.warns(ampc.CalibrationWarning):
        result = concluded(problem, line.draws())
    assert result.converged and not result.forecasts["partly"].trusted
    assert "'never' gave no forecast" in result.warnings[0] and "limits= has ['x']" in result.warnings[1]


def test_a_loaded_result_gives_the_same_answers(decided, tmp_path):
    decided.save(tmp_path / "result.nc")
    loaded = ampc.load(tmp_path / "result.nc")
    assert loaded.summary() == decided.summary()
    assert pd.DataFrame(loaded.residuals()).equals(pd.DataFrame(decided.residuals()))
    assert_array_equal(loaded.worth("far", "new"), decided.worth("far", "new"))


@pytest.mark.parametrize("drift", [0.0, 1.5])
def test_a_drifting_site_is_named_and_the_sites_that_it_pulls_are_not(concluded, line_of, drift):
    line, days = line_of((30, 3)), pd.date_range("2021-05-01", periods=30, name="date")
    line.data[:, 1] += np.linspace(0, drift, 30)
    data = pd.DataFrame(line.data, days, ["W1", "W2", "W3"])
    problem = ampc.Problem(lambda a, b: a + b * line.x, LINE, data, NOISE, units={"y": "m"})
    with warnings.catch_warnings(action="ignore"):
        result = concluded(problem, line.draws())
    assert result.residuals()["label"][4] == "W2, 2021-05-02"
    assert [each[:30] for each in result.warnings] == ["The data at W2 drift up from t"] * bool(drift)
    assert "W1" not in str(result.warnings) and "W3" not in str(result.warnings)


@pytest.mark.slow
def test_emulate_gives_the_surrogate_near_the_draws_and_over_the_prior(concluded, tmp_path):
    def model(z):
        return np.array([np.sin(z[0]) + np.log(z[1]), z[0] * np.log(z[1]), 0.0])

    prior = {"u": stats.uniform(0, 2), "k": stats.lognorm(0.5, scale=1e-6)}
    problem = ampc.Problem(model, prior, [-13, -14, np.nan], ampc.GaussianNoise(5))
    draws = np.random.default_rng(0).normal([1, 1e-6], [0.02, 2e-8], (4, 500, 2))
    (result := concluded(problem, draws)).save(tmp_path / "result.nc")
    loaded, rows = ampc.load(tmp_path / "result.nc"), np.array([[1.03, 0.97e-6], [0.4, 2e-6]])
    errors = abs(loaded.emulate(rows) - [model(row) for row in rows])
    assert errors[0, :2].max() < 1e-4 and errors[1, :2].max() < 1e-2 and np.isnan(errors[:, 2]).all()
    assert_array_equal(result.emulate({"k": rows[:, 1], "u": rows[:, 0]}), loaded.emulate(rows))
    for bad, cause in (([3, 1e-6], "outside its prior"), ([1.0], "a value for each"), ({"u": 1}, "lacks")):
        with pytest.raises(ValueError, match=cause):
            loaded.emulate(bad)


@pytest.mark.slow
def test_a_file_of_a_thousand_data_is_small_and_keeps_its_forecast_whole(concluded, line_of, tmp_path):
    line = line_of(1000)
    (result := concluded(line.problem(), line.draws())).save(tmp_path / "result.nc")
    loaded = ampc.load(tmp_path / "result.nc")
    assert (tmp_path / "result.nc").stat().st_size < 5e6
    assert_array_equal(loaded.forecasts["y"].draws, result.forecasts["y"].draws)
    assert_allclose(
        loaded.predictive.outputs[..., -1], loaded.draws[:, :: loaded.predictive.thin].sum(axis=-1)
    )
