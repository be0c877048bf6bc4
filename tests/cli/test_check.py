"""`ampc check`, with one run and with draws from the prior."""

import numpy as np
import pytest
from fixtures.job_files import AS_FUNCTION, COUNTING, calls, needs_awk, table, write_job

import ampc
from ampc.cli import main

pytestmark = needs_awk

START = ("[run]", "[run]\nstart = { a = 1, b = 0.5 }")


def test_check_shows_one_run_beside_the_data(tmp_path, capsys):
    assert main(["check", str(write_job(tmp_path, START))]) == 0
    told = capsys.readouterr().out
    lines = [line.split() for line in told.splitlines()]
    assert ["2", "2.06", "2", "-0.06"] in lines and ["3", "-", "2.5", "-"] in lines and lines[-1][-1] == "6"
    assert "The worst fit is at time 4." in told and "Data, heads.csv: " in told and "Output: " in told
    assert [path.name for path in (tmp_path / "job.results").iterdir()] == ["check.csv"]


def test_the_worst_rows_of_a_long_table_are_shown_and_all_are_saved(tmp_path, capsys):
    path = write_job(tmp_path, START, ("t = 8", "t = 500"), ("sd = 0.1 }", 'sd = "error" }'))
    misses, errors = {137: 9.0, 311: 0.002}, {137: 100, 311: 1e-5}
    rows = (f"{t},{1 + t / 2 + misses.get(t, 0.01)},{errors.get(t, 0.01)}\n" for t in range(500))
    (tmp_path / "heads.csv").write_text("time,head,error\n" + "".join(rows))
    assert main(["check", str(path)]) == 0
    worst = capsys.readouterr().out.split("fit worst:\n")[1].splitlines()[1:3]
    assert [line.split()[0] for line in worst] == ["311", "137"]
    saved = table(tmp_path / "job.results/check.csv")
    assert len(saved) == 501 and (saved[137]["label"], float(saved[137]["model - data"])) == ("137", -9)


def test_a_start_may_name_only_some_parameters(tmp_path, capsys):
    assert main(["check", str(write_job(tmp_path, ("[run]", "[run]\nstart = { b = 0.5 }")))]) == 0
    assert "  a = 0\n  b = 0.5\n" in capsys.readouterr().out


def test_check_stays_inside_the_constraint(tmp_path, capsys):
    path = write_job(tmp_path, ("[model]", '[model]\nconstraint = "model.py:rising"'))
    assert main(["check", str(path)]) == 0
    (shown,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  b = ")]
    assert float(shown.split()[-1]) > 0.6


@pytest.mark.slow
def test_a_function_finds_its_neighbours_in_a_worker(tmp_path, capsys):
    (tmp_path / "neighbour.py").write_text("def offset(): return float(open('offset.txt').read())")
    (tmp_path / "offset.txt").write_text("7")
    uses = ("import numpy as np", "import neighbour, numpy as np"), ("b * end", "neighbour.offset()")
    assert main(["check", str(write_job(tmp_path, *AS_FUNCTION, *uses)), "--timeout", "300"]) == 0
    assert capsys.readouterr().out.split()[-1] == "7"


@pytest.mark.parametrize("noise", ["0.1", '{ prior = "halfnormal", sd = 0.2 }'])
def test_prior_runs_name_just_the_datum_that_they_cannot_reach(tmp_path, capsys, noise):
    path = write_job(tmp_path, *AS_FUNCTION, ("2.91", "29.1"), ("sd = 0.1 }", f"sd = {noise} }}"))
    assert main(["check", str(path), "--runs", "30"]) == 0
    title, _, row, *_ = capsys.readouterr().out.split("The prior cannot reach ")[1].splitlines()
    assert title == "1 of the 5 observations in head:" and row.split()[:2] == ["4", "29.1"]
    reached = [row["reached"] == "True" for row in table(tmp_path / "job.results/check.csv")[:6]]
    assert reached == [True, True, True, False, True, True]


def test_data_that_the_prior_made_are_seldom_out_of_reach(tmp_path, capsys):
    rng, alarms = np.random.default_rng(0), 0
    path = write_job(tmp_path, *AS_FUNCTION)
    for seed in range(8):
        heads = rng.normal(0, 2) + rng.normal() * np.arange(1, 7) + rng.normal(0, 0.1, 6)
        (tmp_path / "heads.csv").write_text(
            "time,head\n" + "".join(f"{t},{h}\n" for t, h in enumerate(heads, 1))
        )
        assert main(["check", str(path), "--runs", "10", "--seed", str(seed)]) == 0
        alarms += "cannot reach" in capsys.readouterr().out
        (tmp_path / "job.results/runs.db").unlink()
    assert alarms <= 1


@pytest.mark.slow
def test_prior_runs_are_reused_and_their_estimate_holds(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ampc.cli.run.write_report", lambda *_: None)
    path = str(write_job(tmp_path, *AS_FUNCTION, COUNTING))
    assert main(["check", path, "--runs", "12"]) == 0 and len(calls(tmp_path)) == 12
    assert main(["check", path, "--runs", "16"]) == 0 and len(set(calls(tmp_path))) == 16
    fewest, _, most = capsys.readouterr().out.split("Expect the job to take ")[-1].split()[:3]
    assert main(["run", path]) == 0 and "stored 16" in capsys.readouterr().out
    assert int(fewest) / 2 <= len(calls(tmp_path)) <= int(most)


def test_prior_runs_are_an_ensembles_first_members(tmp_path, capsys):
    path = write_job(tmp_path, *AS_FUNCTION, COUNTING, ("[run]", '[run]\nsampler = "ensemble"\nrounds = 1'))
    path.write_text(path.read_text() + "members = 12\nprogress = false\n")
    assert main(["check", str(path), "--runs", "8"]) == 0 and "take 24 runs" in capsys.readouterr().out
    problem, options = ampc.read_job(path)
    with pytest.warns(ampc.ConvergenceWarning):
        ampc.sample(problem, **options)
    assert len(set(calls(tmp_path))) == 24
