"""`ampc init` and `ampc run`."""

import csv

import numpy as np
import pytest
from fixtures.job_files import AS_FUNCTION, HEADS, PRIOR, exact_posterior, line, needs_awk, write_job

import ampc
from ampc.cli import main

pytestmark = needs_awk


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("ampc.cli.run.write_report", lambda *_: None)


@pytest.fixture(scope="module")
def in_python():
    problem = ampc.Problem(line, PRIOR, {"head": HEADS}, {"head": ampc.GaussianNoise(sd=0.1)})
    return ampc.sample(problem, rng=0, batch=4, progress=False)


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_the_starter_job_converges_on_the_values_that_made_its_data(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "job"]) == main(["run", "job/job.toml"]) == 0
    results = tmp_path / "job/job.results"
    tables = {f"{name}.csv" for name in ("draws", "summary", "residuals", "forecasts")}
    assert {path.name for path in results.glob("[!.]*")} == {"runs.db", "result.nc", "report.html", *tables}
    draws = ampc.load(results / "result.nc").draws.reshape(-1, 2)
    assert (abs(draws.mean(axis=0) - [0.2, 12.5]) < 3 * draws.std(axis=0)).all()
    assert (draws.std(axis=0) < [0.01, 0.1]).all()
    assert "Converged" in capsys.readouterr().out


def test_init_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "solver.py").write_text("mine")
    assert main(["init", str(tmp_path)]) == 1
    assert "solver.py exists" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("edits", [(), AS_FUNCTION], ids=["command", "function"])
def test_a_job_file_gives_the_draws_of_the_same_problem_in_python(tmp_path, no_report, in_python, edits):
    assert main(["run", str(write_job(tmp_path, *edits))]) == 0
    header, *draws = rows(tmp_path / "job.results/draws.csv")
    assert header == ["a", "b"]
    np.testing.assert_array_equal(np.array(draws, dtype=float), in_python.draws.reshape(-1, 2))

    header, *lines = rows(tmp_path / "job.results/summary.csv")
    summary = {row[0]: dict(zip(header, row, strict=True)) for row in lines}
    mean, covariance = exact_posterior()
    for name, weights in (("a", [1, 0]), ("b", [0, 1]), ("peak", [1, 10])):
        sd = np.sqrt(weights @ covariance @ weights)
        assert float(summary[name]["mean"]) == pytest.approx(weights @ mean, abs=0.1 * sd)
        assert float(summary[name]["sd"]) == pytest.approx(sd, rel=0.1)
    assert summary["end"]["kind"] == "fixed"


def test_a_job_that_is_cut_short_exits_with_3_and_resumes(tmp_path, no_report, in_python):
    assert main(["run", str(write_job(tmp_path, ("[run]", "[run]\nmax_runs = 9")))]) == 3
    assert not ampc.load(tmp_path / "job.results/result.nc").converged
    assert main(["run", str(write_job(tmp_path))]) == 0
    result = ampc.load(tmp_path / "job.results/result.nc")
    assert result.model_runs < in_python.model_runs
    np.testing.assert_array_equal(result.draws, in_python.draws)


def test_a_format_too_coarse_for_the_posterior_is_named(tmp_path, no_report, capsys):
    formats = ("{{a}} {{b}}", "{{a:12.5e}} {{b:8.2f}}")
    main(["run", str(write_job(tmp_path, formats, ("[run]", "[run]\nmax_runs = 30\ndraws = 200")))])
    told = capsys.readouterr().err
    assert "{{b:8.2f}} in case.in is too coarse" in told and "12.5e" not in told


def test_an_overflow_in_mid_job_stops_it_and_does_not_cut_the_posterior(tmp_path, capsys):
    far = ("mean = 0, sd = 2", "mean = 6, sd = 1"), ("[run]", "[run]\nstart = { a = 10.5, b = 0 }")
    assert main(["run", str(write_job(tmp_path, ("{{a}}", "{{a:7.5f}}"), *far))]) == 1
    (message,) = [line for line in capsys.readouterr().err.splitlines() if "overflows" in line]
    assert "{{a:7.5f}}" in message and "10.50000" in message


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_model_that_cannot_be_read_is_an_error_without_a_traceback(tmp_path, capsys, command):
    assert main([command, str(write_job(tmp_path, ('"peak level"', '"peek level"')))]) == 1
    message = capsys.readouterr().err
    assert "did you mean 'peak level'" in message and "Traceback" not in message and "File " not in message
