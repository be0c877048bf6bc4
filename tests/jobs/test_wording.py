"""Advice comes in the terms of a job file or of the command line."""

import pytest
from fixtures.job_files import AS_FUNCTION, write_job

import ampc
from ampc.cli import main
from ampc.jobs.wording import Wording


@pytest.mark.parametrize(
    ("python", "job_file", "command_line"),
    [
        (
            "Smooth it, or pass exact=True.",
            "Smooth it, or set exact = true under [run].",
            "Smooth it, or pass --exact.",
        ),
        ("Raise max_runs= now", "Raise max_runs under [run] now", "Raise --max-runs now"),
        ('go on with search="thorough".', 'go on with search = "thorough".', "go on with --search thorough."),
        (
            "The model's key 'batch=3' failed at rounds=2.5",
            *["The model's key 'batch=3' failed at rounds=2.5"] * 2,
        ),
    ],
)
def test_options_are_reworded_and_the_users_names_are_not(python, job_file, command_line):
    assert Wording(names={"rounds"})(python) == job_file
    assert Wording.command_line({"rounds"})(python) == command_line


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "options", "advice"),
    [("max_runs = 4", [], "Raise max_runs"), ("max_runs = 900", ["--max-runs", "4"], "Raise --max-runs")],
)
def test_a_job_that_is_cut_short_says_what_to_raise(tmp_path, monkeypatch, edit, options, advice):
    monkeypatch.setattr("ampc.cli.run.write_report", lambda *_: None)
    assert (
        main(["run", str(write_job(tmp_path, *AS_FUNCTION, ("seed = 0", edit))), "--draws", "50", *options])
        == 3
    )
    message = ampc.load(tmp_path / "job.results/result.nc").message
    assert advice in message and "=" not in message.replace(" = ", "")
