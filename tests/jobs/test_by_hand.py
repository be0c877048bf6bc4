"""Runs made by hand, with the test as the person."""

import numpy as np
import pytest
from fixtures.job_files import COMMAND, HEADS, PRIOR, line, needs_awk, run_by_hand, write_job

import ampc
from ampc.cli import main

pytestmark = needs_awk


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.setattr("ampc.cli.run.write_report", lambda *_: None)
    return write_job(tmp_path, (COMMAND, ""), ("batch = 4", "batch = 16\nworkers = 8\ndraws = 500"))


def folders(job, state="pending"):
    return sorted(job.with_suffix(".results").glob(f"{state}/*"))


def call(job):
    return main(["run", str(job)])


def stored(job):
    return ampc.Store(job.with_suffix(".results") / "runs.db").runs()


def test_it_ends_with_the_draws_of_an_unbroken_job_and_asks_for_no_run_twice(job):
    made = []
    while (code := call(job)) == 4:
        made += folders(job)
        for folder in folders(job):
            run_by_hand(folder)
    assert code == 0 and folders(job) == [] and len(set(made)) == len(made)
    problem = ampc.Problem(line, PRIOR, {"head": HEADS}, {"head": ampc.GaussianNoise(sd=0.1)})
    unbroken = ampc.sample(problem, rng=0, batch=16, draws=500, progress=False)
    result = ampc.load(job.with_suffix(".results") / "result.nc")
    np.testing.assert_array_equal(result.draws, unbroken.draws)
    assert len(made) == len(result.runs) == unbroken.model_runs


def test_a_folder_stays_pending_until_its_output_is_whole_or_it_is_marked(job, capsys):
    job.write_text(job.read_text().replace("seed = 0", ""))
    assert call(job) == 4
    first = folders(job)
    assert call(job) == 4 and folders(job) == first
    untouched, short, cut, failed, diverged, *whole = first
    for folder in (short, cut, diverged, *whole):
        run_by_hand(folder)
    (short / "out.csv").write_text("".join((short / "out.csv").read_text().splitlines(keepends=True)[:4]))
    (cut / "stdout.txt").write_text((cut / "stdout.txt").read_text()[:-2])
    (diverged / "out.csv").write_text("time,head\n" + "".join(f"{time},NaN\n" for time in range(9)))
    (failed / "failed").write_text("no licence\n")
    capsys.readouterr()
    assert call(job) == 4 and folders(job) == [untouched, short, cut]
    told = capsys.readouterr().out
    assert all(lack in told for lack in ("wrote no out.csv", "no row for '1'", "last line end"))
    *causes, last = sorted(stored(job).causes)
    assert causes == [""] * len(whole) + ["marked as failed: no licence"] and "'NaN'" in last

    for folder in folders(job):
        run_by_hand(folder)
    assert call(job) == 4 and len(stored(job)) == len(first)
    inputs = [np.loadtxt(folder / "case.in") for folder in folders(job)]
    assert not np.isclose(inputs, np.loadtxt(folders(job, "finished")[3] / "case.in")).all(axis=1).any()
    assert main(["check", str(job)]) == 0


def test_an_edited_job_sets_its_old_folders_aside_and_finds_them_again(job):
    call(job)
    first, deck = folders(job), job.with_name("case.in")
    text = deck.read_text()
    deck.write_text(text.replace("\n", " another mesh\n"))
    assert call(job) == 4 and not {*first} & {*folders(job)}
    assert len(folders(job, "set-aside")) == len(first)
    deck.write_text(text)
    assert call(job) == 4 and folders(job) == first


@pytest.mark.parametrize(("edit", "kept"), [("# a remark\n", True), ("{ $2 = 2 * $2 }\n", False)])
def test_an_edit_of_a_copied_file_is_put_to_the_test_by_repeats(job, edit, kept, capsys):
    call(job)
    for folder in folders(job):
        run_by_hand(folder)
    call(job)
    first, solver = len(stored(job)), job.with_name("line.awk")
    solver.write_text(edit + solver.read_text())
    assert call(job) == 4 and 4 <= len(folders(job)) <= 9
    for folder in folders(job):
        assert (folder / "line.awk").read_text().startswith(edit)
        run_by_hand(folder)
    assert call(job) == 4
    assert stored(job).phases.count("set aside") == (0 if kept else first)
    assert "line.awk has changed" in "".join(capsys.readouterr())
