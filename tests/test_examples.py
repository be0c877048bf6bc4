"""Every example runs as a script, and the one on real data gives the published answer."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from ampc.cli import demo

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
    assert "Converged" in capsys.readouterr().out
    assert Path("lynx_hare.png").read_bytes().startswith(b"\x89PNG")

    # The installed demo cannot read the example, so it restates the problem.
    ours, theirs = demo.problem(), example["problem"]
    assert ours._fingerprint() == theirs._fingerprint()
    best = result.best_fit
    assert ours.model(best.parameters) == pytest.approx(best.outputs, rel=1e-5)
