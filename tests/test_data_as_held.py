"""Labels, units, masks and settings, as users have them."""

import astropy.units as astropy
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ampc

PINT = pint.UnitRegistry()
TABLE = pd.DataFrame(np.arange(9.0).reshape(3, 3), index=[0.1, 0.2, 0.3], columns=["u", "v", "w"])
GRID = xr.DataArray(TABLE, dims=["time", "well"])
SERIES = pd.Series([1.0, 2.0, 3.0], ["u", "v", "w"])
TIMES = np.linspace(0, 1, 12)


def problem_with(data, noise=None):
    return ampc.Problem(lambda x: 1 / 0, {"k": stats.norm()}, data, noise or ampc.GaussianNoise(1))


@pytest.mark.parametrize(
    ("data", "output"),
    [
        (TABLE, TABLE[["w", "u", "v"]]),
        (TABLE, TABLE.iloc[::-1, ::-1]),
        (TABLE, TABLE.T),
        (TABLE, TABLE.iloc[::-1].set_axis([0.1 * 3, 0.2, 0.1])),
        (TABLE, GRID.T),
        (SERIES, SERIES[::-1]),
        (SERIES.reset_index(drop=True), SERIES.reset_index(drop=True)[::-1]),
        (TABLE.stack(), TABLE.stack()[::-1]),
        (GRID, GRID.T.sel(well=["v", "w", "u"])),
        (GRID.drop_vars(["time", "well"]), GRID.drop_vars(["time", "well"]).T),
        (TABLE, TABLE.set_axis(["x", "y", "z"], axis=1).reset_index(drop=True)),
        (SERIES.set_axis([0, 2, 5]), SERIES.reset_index(drop=True)),
        (SERIES.set_axis([1, 1, 2]), SERIES.set_axis([1, 1, 2])),
        (SERIES.to_numpy(), SERIES.set_axis([2, 1, 0])),
    ],
)
def test_outputs_go_by_label_and_otherwise_by_position(data, output):
    assert_array_equal(problem_with(data)._flatten(output), np.ravel(data))
    assert_array_equal(problem_with({"set": data})._flatten({"set": output}), np.ravel(data))


@pytest.mark.parametrize(
    ("data", "output", "message"),
    [
        (TABLE, TABLE.rename(columns={"w": "z"}), r"lacks \['w'\] and adds \['z'\]"),
        (GRID, GRID.assign_coords(well=["u", "v", "z"]).T, r"lacks \['w'\]"),
        (SERIES.set_axis([1, 1, 2]), SERIES.set_axis([2, 1, 1]), "some are repeated"),
    ],
)
def test_labels_that_overlap_in_part_are_an_error(data, output, message):
    with pytest.raises(ValueError, match=message):
        problem_with(data)._flatten(output)


@pytest.mark.parametrize("argument", ["sd", "errors"])
@pytest.mark.parametrize(
    ("data", "sds", "expected"),
    [
        (SERIES, SERIES[::-1], [1, 2, 3]),
        (TABLE, SERIES[::-1], [1, 2, 3] * 3),
        (TABLE.T, SERIES[::-1], np.repeat([1, 2, 3], 3)),
    ],
)
def test_noise_levels_go_by_label(argument, data, sds, expected):
    likelihood = problem_with(data, ampc.GaussianNoise(**{argument: sds})).likelihood
    assert_allclose(likelihood.residuals(np.ravel(data) + expected), 1)


def test_groups_and_covariances_go_by_label():
    groups = pd.Series(["last", "rest", "rest"], ["w", "v", "u"])
    likelihood = problem_with(SERIES, ampc.GaussianNoise(stats.halfnorm(), groups=groups)).likelihood
    assert likelihood.level_names == ("sd[rest]", "sd[last]")
    covariance = pd.DataFrame(np.diag([9.0, 4, 1]), list("wvu"), list("wvu"))
    likelihood = problem_with(SERIES, ampc.GaussianNoise(covariance=covariance)).likelihood
    assert_allclose(likelihood.residuals(2 * SERIES.to_numpy()), 1)


@pytest.mark.parametrize("units", [astropy, PINT])
def test_quantities_are_converted_or_refused(units):
    data = np.array([1.0, 2.0]) * units.km
    for noise in (ampc.GaussianNoise(100 * units.m), ampc.GaussianNoise(variance=1e4 * units.m**2)):
        problem = problem_with(data, noise)
        for output in (np.array([1100.0, 2100.0]) * units.m, [1100 * units.m, 2.1 * units.km]):
            assert_allclose(problem.likelihood.residuals(problem._flatten(output)), 1)
    with pytest.raises(ValueError, match="does not convert"):
        problem._flatten(np.ones(2) * units.s)


def test_a_spread_in_degrees_has_no_offset():
    data, sd = PINT.Quantity(np.array([20.0]), "degC"), PINT.Quantity(0.5, "K")
    problem = problem_with(data, ampc.GaussianNoise(sd))
    assert_allclose(problem.likelihood.residuals(problem._flatten(PINT.Quantity(293.65, "K"))), 1)


def test_a_list_of_masked_arrays_keeps_its_masks():
    rows = [np.ma.array([1, 2], mask=[0, 1]), np.ma.array([3.0, 4.0], mask=[1, 0]), [np.ma.masked, 6]]
    assert_array_equal(problem_with(rows).data, [[1, np.nan], [np.nan, 4], [np.nan, 6]])


@pytest.mark.parametrize("samples", [5, 12])
def test_a_covariance_from_too_few_samples_is_refused_with_its_rank(samples):
    rng = np.random.default_rng(0)
    for _ in range(30):
        with pytest.raises(ValueError, match=f"rank {samples - 1} for 12"):
            ampc.GaussianNoise(
                covariance=np.cov(rng.standard_normal((12, samples)) * np.logspace(-3, 3, 12)[:, None])
            )
    ampc.GaussianNoise(covariance=np.exp(-((TIMES[:, None] - TIMES) ** 2)) + 1e-10 * np.eye(12))


def test_numpy_may_be_set_to_raise_and_the_model_still_runs_so():
    seen = set()

    def line(a, b):
        seen.add(np.geterr()["under"])
        return a + b * TIMES

    def run():
        prior = {"a": stats.norm(), "b": stats.norm()}
        noise = ampc.GaussianNoise(stats.halfnorm())
        result = ampc.sample(
            ampc.Problem(line, prior, np.sin(9 * TIMES) / 9 + TIMES, noise), rng=0, progress=False
        )
        return result.summary()

    with np.errstate(all="raise"):
        summary = run()
        assert seen == {"raise"} and set(np.geterr().values()) == {"raise"}
    assert summary == run()


@pytest.mark.parametrize("source", [stats.vonmises(2, loc=1), stats.vonmises(300), stats.exponnorm(1.5)])
def test_quantiles_that_scipy_searches_for_are_tabulated(source, monkeypatch):
    prior = ampc.Problem(lambda x: x, [source], 0.0, ampc.GaussianNoise(1)).prior
    scores = np.linspace(-5, 5, 31)[:, None]
    expected = source.ppf(stats.norm.cdf(scores))
    prior.to_user(scores)
    monkeypatch.setattr(source, "ppf", None)
    monkeypatch.setattr(source, "isf", None)
    assert_allclose(prior.to_user(scores), expected, atol=1e-4)
    assert_allclose(source.cdf(prior.to_user(scores)), stats.norm.cdf(scores), atol=1e-9)


def test_a_job_too_large_for_memory_is_refused_before_any_run():
    problem = ampc.Problem(lambda x: 1 / 0, [stats.norm()] * 500, np.zeros(2_000_000), ampc.GaussianNoise(1))
    with pytest.raises(ValueError, match=r"500 parameters and 2,000,000 outputs would need 16 GB"):
        ampc.sample(problem)
