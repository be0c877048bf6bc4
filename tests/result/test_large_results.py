"""Fields and ensembles, through the summary, the file and the report."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ampc

pytestmark = pytest.mark.slow


def test_a_field_reaches_the_summary_the_file_arviz_and_its_plot(tmp_path, no_screen):
    places = np.linspace(0, 1, 50)
    picks, covariance = np.eye(50)[[10, 30]], np.exp(-abs(np.subtract.outer(places, places)) / 0.3)
    problem = ampc.Problem(
        lambda k: {"h": picks @ k, "between": k[20]},
        {"k": ampc.RandomField(places, sd=1, length=0.3, smoothness=0.5, log=False)},
        {"h": [1.0, -1.0]},
        ampc.GaussianNoise(0.1),
        jacobian=lambda k: {"h": picks},
    )
    (result := ampc.sample(problem, rng=0, draws=500, progress=False)).save(tmp_path / "result.nc")
    loaded = ampc.load(tmp_path / "result.nc")
    gain = covariance @ picks.T @ np.linalg.inv(picks @ covariance @ picks.T + 0.01 * np.eye(2))
    sds = np.sqrt(np.diag(covariance - gain @ picks @ covariance))

    assert_array_equal(loaded.fields["k"], result.fields["k"])
    assert_array_equal(loaded.to_arviz().posterior["k"].values.reshape(-1, 50), result.fields["k"])
    top, middle, _ = ampc.plotting.field(loaded, "k")
    assert_allclose(top.lines[0].get_ydata(), gain @ [1, -1], atol=0.12)
    assert_allclose(middle.lines[1].get_ydata(), sds, rtol=0.12)
    (row,) = [each.split() for each in loaded.summary().splitlines() if each.startswith("k ")]
    assert row[1] == "50" and float(row[-2]) == pytest.approx(np.sqrt(np.mean(sds**2)), abs=0.04)
    # No surrogate sees the scales between the data, so this forecast is the model's own.
    between = loaded.forecasts["between"]
    assert_allclose(between.draws, result.fields["k"].reshape(4, -1, 50)[:, :: between.thin, 20].ravel())


@pytest.mark.filterwarnings("ignore::ampc.ConvergenceWarning", "ignore::ampc.CalibrationWarning")
def test_an_ensemble_of_many_parameters_shows_those_that_narrowed_most(tmp_path):
    problem = ampc.Problem(lambda z: z[[777]], [stats.norm()] * 1000, [0.5], ampc.GaussianNoise(0.1))
    result = ampc.sample(problem, rng=0, progress=False, sampler=ampc.EnsembleSmoother(members=40, rounds=2))
    result.save(tmp_path / "result.nc")
    (loaded := ampc.load(tmp_path / "result.nc")).report(tmp_path / "report.html")
    summary, page = loaded.summary(), (tmp_path / "report.html").read_text("utf-8")
    assert "x777" in summary and len(summary.splitlines()) < 60 and "R-hat" not in summary
    assert "Verdict: approximate" in page and "x777" in page and page.count("<tr>") < 70
