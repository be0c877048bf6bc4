import os
import sqlite3
from contextlib import closing
from pathlib import Path

import arviz as az
import attrs
import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.diagnostics.check import Check
from ampc.diagnostics.history import History

AWKWARD = [("a/b", "a∕b"), ("é $x$", '"it\'s"'), ("=1+1", " padded "), (".", "k10")]


def assert_same(first, second):
    assert type(first) is type(second)
    if attrs.has(type(first)):
        for field in attrs.fields(type(first)):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, dict):
        assert_same(tuple(first.items()), tuple(second.items()))
    elif isinstance(first, tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(first, second, strict=True)


def reloaded(result, path):
    result.save(path)
    loaded = ampc.load(path)
    assert_same(loaded, result)
    assert loaded.summary() == result.summary()
    return loaded


@pytest.fixture
def saved(result, tmp_path):
    result.save(tmp_path / "result.nc")
    return tmp_path / "result.nc"


def test_arviz_gets_the_posterior_and_the_exact_leave_one_out_score(result, line):
    data = result.to_arviz()
    assert az.summary(data)["mean"].astype(float).to_numpy() == pytest.approx(line.posterior()[0], abs=0.02)
    observed = np.flatnonzero(~np.isnan(line.data))
    assert data.observed_data["y"].to_numpy() == pytest.approx(line.data.flat[observed])
    exact = 0
    for index in observed:
        mean, covariance = line.posterior(left_out=[index])
        row = np.array([1, line.x.flat[index]])
        exact += stats.norm(row @ mean, np.sqrt(row @ covariance @ row + line.sd**2)).logpdf(
            line.data.flat[index]
        )
    loo = az.loo(data)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(exact, abs=0.15)


def test_arviz_plots_a_pair(result, no_screen):
    az.plot_pair(result.to_arviz())
    assert "b" in [axes.get_ylabel() for axes in plt.gcf().axes]


@pytest.mark.parametrize(("outputs", "draws"), [(1000, 500), (5000, 1000)])
def test_a_thinned_likelihood_stays_with_its_draws(concluded, line_of, outputs, draws):
    line = line_of(outputs)
    data = concluded(line.problem(), line.draws()).to_arviz()
    assert data.posterior.sizes["draw"] == draws
    kept = data.posterior.sel(draw=data.log_likelihood["draw"])
    expected = stats.norm(kept["a"] + kept["b"], line.sd).logpdf(line.data[-1])
    assert data.log_likelihood["y"][..., -1].to_numpy() == pytest.approx(expected)


def test_a_loaded_result_is_whole(concluded, line, tmp_path):
    noise = ampc.GaussianNoise(stats.halfnorm(), groups=[["p/q", "r"]] * 10)
    result = concluded(line.problem(noise=noise), line.draws(300), rng=2**127 + 1, notes=("é\0\udc80",))
    assert reloaded(result, tmp_path / "é $'.nc").seed == 2**127 + 1


@pytest.mark.filterwarnings("ignore::ampc.ConvergenceWarning")
@pytest.mark.parametrize("check", [None, Check([], [])])
def test_a_result_with_every_optional_part_absent_loads(concluded, tmp_path, check):
    class Laplace(ampc.Noise):
        def log_likelihood(self, outputs, data):
            return -abs(outputs - data).sum(axis=-1)

    problem = ampc.Problem(lambda z: z[0], [stats.norm()], 1.0, Laplace())
    result = concluded(problem, np.zeros((1, 1, 1)), check=check, history=History(chain=np.ones((3, 1))))
    loaded = reloaded(attrs.evolve(result, best_fit=None), tmp_path / "result.nc")
    assert loaded.predictive.observations is None
    assert loaded.predictive.source == ("surrogate" if check else "model")


@pytest.mark.parametrize("names", AWKWARD, ids=str)
def test_arviz_opens_the_file_whatever_the_names(result, tmp_path, names):
    result = attrs.evolve(result, names=names)
    reloaded(result, tmp_path / "result.nc")
    for data in (az.from_netcdf(tmp_path / "result.nc"), result.to_arviz()):
        columns = np.stack(list(data.posterior.data_vars.values()), axis=-1)
        np.testing.assert_array_equal(columns, result.draws)
        assert names[1] in data.posterior


def test_format_1_still_loads():
    result = ampc.load(Path(__file__).with_name("result-format-1.nc"))
    # One observation of 1 with sd 1 and a standard normal prior: the posterior is N(1/2, 1/2).
    assert result.names == ("k/é",) and result.seed == 2**127 + 1 and result.converged
    assert [result.draws.mean(), result.draws.var()] == pytest.approx([0.5, 0.5], abs=0.1)
    assert result.runs.outputs == pytest.approx(result.runs.parameters)
    assert result.check.passed and "k/é" in result.summary()


def test_a_failed_save_leaves_the_old_file_alone(result, saved, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        attrs.evolve(result, seed=5).save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_a_store_is_neither_overwritten_nor_loaded(result, tmp_path):
    with closing(sqlite3.connect(tmp_path / "runs")) as database:
        database.execute("create table runs (x)")
    with pytest.raises(FileExistsError, match="store"):
        result.save(tmp_path / "runs")
    with pytest.raises(ValueError, match="store="):
        ampc.load(tmp_path / "runs")


def test_bad_paths(result, tmp_path):
    with pytest.raises(IsADirectoryError, match="name a file"):
        result.save(tmp_path)
    with pytest.raises(FileNotFoundError, match="create it"):
        result.save(tmp_path / "absent" / "result.nc")
    with pytest.raises(TypeError, match="path must"):
        ampc.load(3)


def test_damage_is_noticed(result, saved):
    whole = saved.read_bytes()
    flipped = whole.replace(result.draws[0, 0, 0].tobytes(), bytes(8))
    for content in (b"", whole[: len(whole) // 2], flipped, whole.replace(b'"converged"', b'"diverging"')):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            ampc.load(saved)


def test_foreign_and_newer_files_are_refused(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["ampc_format"] = 4
    with pytest.raises(ValueError, match=r"format 4.*upgrade"):
        ampc.load(saved)
    with h5py.File(saved, "r+") as file:
        del file.attrs["ampc_format"]
    with pytest.raises(ValueError, match="not an ampc result"):
        ampc.load(saved)
    saved.write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="not an ampc result"):
        ampc.load(saved)


def test_format_2_still_loads():
    result = ampc.load(Path(__file__).with_name("result-format-2.nc"))
    assert result.names == ("k",) and result.fixed == {"c": 3}
    assert {key: each.shape for key, each in result.split(result.data).items()} == {"u": (), "v": (2,)}
    assert result.forecasts["later"].draws == pytest.approx(3 * result["k"].ravel(), abs=1e-3)
    assert result.emulate(result.draws[0, 5]) == pytest.approx(
        result.predictive.outputs[0, 5], abs=1e-3, nan_ok=True
    )
    table = result.residuals()
    assert (
        set(table["set"]) == {"u", "v"}
        and (np.sign(table["surprise"]) == np.sign(table["data"] - table["fit"])).all()
    )


def test_format_3_still_loads():
    # Of k ~ N(0, 1), with outputs [k, 2k], "far" = 3k, and labels, a unit and a limit.
    result = ampc.load(Path(__file__).with_name("result-format-3.nc"))
    assert result.forecasts["far"].draws == pytest.approx(3 * result["k"].ravel(), abs=1e-3)
    assert list(result.residuals()["label"]) == ["W1, 2021-05-01", "W1, 2021-06-01"]
    assert result.emulate([0.5]) == pytest.approx([0.5, 1], abs=1e-3) and "far (m)" in result.summary()
