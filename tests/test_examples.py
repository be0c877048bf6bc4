"""Every example runs as a script, and the one on real data gives the published answer."""

import runpy
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ampc
from ampc.cli import demo, main

EXAMPLES = Path(__file__).parents[1] / "examples"
LYNX_HARE = EXAMPLES / "lynx_hare.py"

pytestmark = pytest.mark.filterwarnings("error::ampc.ConvergenceWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    def as_script(script):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [str(script)])
        monkeypatch.syspath_prepend(script.parent)
        plt.switch_backend("agg")
        return runpy.run_path(str(script), run_name="__main__")

    yield as_script
    plt.close("all")


@pytest.mark.parametrize("script", sorted({*EXAMPLES.glob("*.py")} - {LYNX_HARE}), ids=lambda path: path.name)
def test_an_example_runs_and_reports(script, run, capsys):
    run(script)
    assert capsys.readouterr().out.strip()


def test_lynx_hare_gives_the_published_posterior(run, capsys):
    example = run(LYNX_HARE)
    result = example["result"]
    # From Stan's reference draws for this model in stan-dev/posteriordb.
    means = np.array([0.5469, 0.02775, 0.8001, 0.02409, 34.04, 5.936, 0.2481, 0.251])
    sds = np.array([0.0631, 0.00415, 0.0894, 0.00353, 2.92, 0.531, 0.0433, 0.0436])
    assert result.names == ("alpha", "beta", "gamma", "delta", "hare0", "lynx0", "sd[hare]", "sd[lynx]")
    assert (abs(result.draws.mean(axis=(0, 1)) - means) < 0.25 * sds).all()
    assert result.draws.std(axis=(0, 1)) == pytest.approx(sds, rel=0.2)
    assert (result.emulate(result.draws.reshape(-1, 8)[:, :6]) > 0).all()  # in the far tails too
    assert "Converged" in capsys.readouterr().out
    assert Path("lynx_hare.png").read_bytes().startswith(b"\x89PNG")

    # The installed demo cannot read the example, so it restates the problem.
    ours, theirs = demo.problem(), example["problem"]
    assert ours._fingerprint() == theirs._fingerprint()
    best = result.best_fit
    assert ours.model(best.parameters) == pytest.approx(best.outputs, rel=1e-5)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs the circuit simulator ngspice on PATH")
def test_ngspice_gives_the_posterior_of_the_circuits_closed_form(tmp_path, monkeypatch):
    monkeypatch.setattr("ampc.cli.run.write_report", lambda *_: None)
    job = shutil.copytree(EXAMPLES / "ngspice", tmp_path / "job", ignore=shutil.ignore_patterns("*.results"))
    assert main(["run", str(job)]) == 0
    result = ampc.load(job / "job.results" / "result.nc")

    ohms, henries, sd = np.meshgrid(
        np.linspace(44, 51, 50), np.linspace(0.0097, 0.0105, 50), np.linspace(0.03, 0.12, 30), sparse=True
    )
    decay = ohms / (2 * henries)
    turn = np.sqrt(1 / (henries * 1e-6) - decay**2)
    log_density = (
        -np.log(ohms * henries) - np.log(henries / 0.012) ** 2 / (2 * np.log(1.5) ** 2) - sd**2 / 0.08
    )
    for time, volts in zip(5e-5 * np.arange(1, 31), result.data, strict=True):
        ringing = np.exp(-decay * time) * (np.cos(turn * time) + decay / turn * np.sin(turn * time))
        log_density = log_density - np.nan_to_num(np.log(sd) + (5 - 5 * ringing - volts) ** 2 / (2 * sd**2))
    weights = np.exp(log_density - log_density.max())
    weights /= weights.sum()
    peak = (
        5
        / (henries * turn)
        * np.exp(-decay * np.arctan(turn / decay) / turn)
        * np.sin(np.arctan(turn / decay))
    )
    draws = [*map(result.__getitem__, result.names), result.forecasts["peak current"].draws]
    for values, ours in zip((ohms, henries, sd, peak), draws, strict=True):
        mean = (weights * values).sum()
        spread = np.sqrt((weights * (values - mean) ** 2).sum())
        assert ours.mean() == pytest.approx(mean, abs=0.1 * spread)
        assert ours.std() == pytest.approx(spread, rel=0.1)
