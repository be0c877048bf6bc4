"""A job's life after its first result: the answers, an edit, a second call, and the hand-over."""

import contextlib
import io
import os
import shutil
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest
from fixtures.job_files import (
    AS_FUNCTION,
    COMMAND,
    COUNTING,
    HEADS,
    TIMES,
    calls,
    exact_posterior,
    needs_awk,
    table,
    write_job,
)
from scipy import stats

import ampc
from ampc.cli import main
from ampc.jobs import results_folder

pytestmark = [needs_awk, pytest.mark.slow]

DECISIONS = """\
[data.later]
value = [4.4, 5.1]
output = "out.csv"
column = "head"
match = "time"
at = [7, 8]
noise = { sd = 0.1 }
validation = true

[scenarios.far]
templates = { "case.in" = "far.in" }

[forecasts."niveau à 20"]
key = "peak level"
scenario = "far"
limit = 11.2
unit = "µm"

[candidates.next]
output = "out.csv"
column = "head"
match = "time"
at = [3, 8]
sd = 0.05

[run]"""


def call(*words):
    """The exit code, and all that the command said."""
    with contextlib.redirect_stdout(told := io.StringIO()), contextlib.redirect_stderr(told):
        return main(list(map(str, words))), told.getvalue()


def edit(path, old, new):
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


def plain_report(result, path, _):
    path.write_text(result.message, "utf-8")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = write_job(tmp_path_factory.mktemp("job"), ("[run]", DECISIONS), ("batch = 4", 'search = "quick"'))
    (path.parent / "far.in").write_text("{{a}} {{b}} 20 {{end}}\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ampc.cli.run.write_report", plain_report)
        code, told = call("run", path)
        assert code == 0, told
        yield path


@pytest.fixture
def job(finished, tmp_path):
    return shutil.copytree(finished.parent, tmp_path / "my site") / "job.toml"


def test_the_tables_agree_with_the_closed_form(finished):
    results, (mean, covariance) = finished.with_suffix(".results"), exact_posterior()
    far = np.array([1, 20])
    sd = np.sqrt(far @ covariance @ far)
    summary = {row["name"]: row for row in table(results / "summary.csv")}
    assert float(summary["niveau à 20"]["exceeds"]) == pytest.approx(
        stats.norm.sf(11.2, far @ mean, sd), abs=0.03
    )
    assert float(summary["a"]["prior sd"]) == pytest.approx(2, rel=0.01)
    assert list(summary) == ["a", "b", "end", "peak", "niveau à 20"]

    draws = np.array([list(row.values()) for row in table(results / "draws.csv")], dtype=float)
    assert [float(row["niveau à 20"]) for row in table(results / "forecasts.csv")] == pytest.approx(
        draws @ far, abs=0.02
    )

    worth = {row["label"]: row for row in table(results / "worth.csv") if row["forecast"] == "niveau à 20"}
    for time in (3, 8):
        new = np.array([1, time])
        share = (far @ covariance @ new) ** 2 / (new @ covariance @ new + 0.05**2) / sd**2
        assert float(worth[str(time)]["variance removed"]) == pytest.approx(share, abs=0.04)

    residuals = table(results / "residuals.csv")
    assert [row["label"] for row in residuals] == [*"12456", *"78"]
    assert [row["fitted"] for row in residuals] == ["True"] * 5 + ["False"] * 2
    assert float(residuals[-1]["fit"]) == pytest.approx(mean @ [1, 8], abs=0.02)


def test_only_a_file_that_excel_would_garble_has_a_byte_order_mark(finished):
    results = finished.with_suffix(".results")
    assert (
        (results / "summary.csv")
        .read_bytes()
        .startswith(b"\xef\xbb\xbfname,kind,mean,sd,2.5%,50%,97.5%,r_hat")
    )
    assert (results / "draws.csv").read_bytes().startswith(b"a,b")


def test_python_gets_the_same_job_and_its_runs(job):
    problem, options = ampc.read_job(job.parent)
    result = ampc.sample(problem, **options)
    np.testing.assert_array_equal(result.draws, ampc.load(job.with_suffix(".results") / "result.nc").draws)
    assert result.model_runs < 5 and "niveau à 20" in result.forecasts


def test_status_takes_the_job(finished):
    code, told = call("status", finished)
    assert code == 0 and "converged" in told and call("status", finished.parent)[0] == 0


def test_an_edit_is_named_and_the_earlier_results_are_kept(job):
    results = job.with_suffix(".results")
    before = (results / "summary.csv").read_bytes()
    edit(job, "mean = 0, sd = 2", "mean = 0, sd = 0.1")
    edit(job, DECISIONS[DECISIONS.index("[candidates") :], "[run]")
    code, told = call("run", job)
    assert code == 0 and 'parameters.a is now { prior = "normal", mean = 0, sd = 0.1 }, and was' in told
    assert (
        (results / "earlier/1/summary.csv").read_bytes() == before != (results / "summary.csv").read_bytes()
    )
    assert (results / "earlier/1/worth.csv").exists() and not (results / "worth.csv").exists()

    def evidence(sd):
        design = np.c_[np.ones(6), TIMES][(seen := ~np.isnan(HEADS))]
        return stats.multivariate_normal(
            cov=design @ np.diag([sd**2, 1]) @ design.T + 0.01 * np.eye(5)
        ).logpdf(HEADS[seen])

    code, told = call("compare", job, results / "earlier/1")
    words = " ".join(told.split())
    assert code == 0 and f"The data favour {results / 'earlier/1'} over {job} very strongly" in words
    assert f"10^{(evidence(2) - evidence(0.1)) / np.log(10):.0f} times" in words
    assert "later: root mean square miss" in words and "chance of exceeding 11.2" in words

    edit(job.parent / "heads.csv", "2.91", "2.95")
    assert "heads.csv changed" in call("write", job, job.parent / "decks")[1]


def test_the_evidence_of_different_data_is_not_compared(finished, tmp_path):
    result = ampc.load(finished.with_suffix(".results") / "result.nc")
    attrs.evolve(result, data=result.data + 1).save(tmp_path / "other.nc")
    assert "fit different data" in " ".join(call("compare", finished, tmp_path / "other.nc")[1].split())


def test_results_that_are_the_same_are_not_kept_twice(job):
    results = job.with_suffix(".results")
    with results_folder.draft_in(results) as draft:
        for name in ("summary.csv", "report.html", ".job.json"):
            shutil.copy(results / name, draft)
        assert results_folder.publish(draft, results, []) is None


def test_a_file_that_excel_holds_leaves_the_old_results_whole(job, monkeypatch):
    results, replace = job.with_suffix(".results"), os.replace
    before = {path.name: path.read_bytes() for path in results.glob("*.*") if path.name != "runs.db"}

    def held(source, target):
        if results / "summary.csv" in (Path(source), Path(target)):
            raise PermissionError(13, "The process cannot access the file")
        replace(source, target)

    edit(job, "limit = 11.2", "limit = 11")
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", held)
        code, told = call("run", job)
    assert code == 1 and "summary.csv cannot be replaced" in told
    assert all((results / name).read_bytes() == content for name, content in before.items())
    new = (results / "unpublished/1/summary.csv").read_bytes()
    assert call("run", job)[0] == 0 and (results / "summary.csv").read_bytes() == new != before["summary.csv"]
    assert not (results / "unpublished").exists()


def test_a_second_call_makes_no_runs_and_a_later_one_clears_up(tmp_path):
    again = "import numpy as np\nfrom ampc.cli import main"
    second = (
        "    return {",
        "    open('second.txt', 'a').write(str(main(['run', 'job.toml'])))\n    return {",
    )
    path = write_job(tmp_path, *AS_FUNCTION, COUNTING, second, ("import numpy as np", again))
    for leftover in (".publishing/report.html", ".3fa9.part", ".ampc-77.partial", "notes.txt"):
        (tmp_path / "job.results" / leftover).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "job.results" / leftover).touch()
    code, told = call("check", path, "--runs", 2)
    assert code == 0 and told.count("is already being run by another call") == 2
    assert (tmp_path / "second.txt").read_text() == "11" and len(calls(tmp_path)) == 2
    assert {each.name for each in (tmp_path / "job.results").iterdir()} == {
        "check.csv",
        "notes.txt",
        "runs.db",
    }


def test_write_gives_the_decks_of_the_best_fit_and_of_draws(job, tmp_path):
    assert call("write", job, tmp_path / "decks", "--draws", 40)[0] == 0
    result, (mean, covariance) = ampc.load(job.with_suffix(".results") / "result.nc"), exact_posterior()
    a, b, end = (tmp_path / "decks/best/case.in").read_text().split()
    assert [float(a), float(b)] == result.best_fit.parameters.tolist() and end == "10"
    assert (tmp_path / "decks/best/line.awk").exists()
    draws = np.array([np.loadtxt(path)[:2] for path in sorted(tmp_path.glob("decks/draw-??/case.in"))])
    assert len(np.unique(draws, axis=0)) == 40
    assert stats.kstest((draws[:, 1] - mean[1]) / np.sqrt(covariance[1, 1]), "norm").pvalue > 0.001
    assert float(table(tmp_path / "decks/parameters.csv")[1]["a"]) == draws[0, 0]


def test_write_overwrites_nothing_and_notices_an_edit(job, tmp_path):
    (tmp_path / "decks/draw-2").mkdir(parents=True)
    code, told = call("write", job, tmp_path / "decks", "--draws", 3)
    assert code == 1 and "draw-2 exists already" in told and len(list((tmp_path / "decks").iterdir())) == 1
    edit(job.parent / "case.in", "{{a}}", " {{a}}")
    assert "from before these edits: the template case.in changed" in call("write", job, tmp_path / "one")[1]
    edit(job, "end = 10", "end = 11")
    code, told = call("write", job, tmp_path / "two")
    assert code == 1 and "are not those of its results" in told and not (tmp_path / "two").exists()


@pytest.mark.parametrize(("system", "quote"), [("linux", "'"), ("win32", '"')])
def test_a_command_in_a_message_is_quoted_for_the_systems_shell(tmp_path, monkeypatch, system, quote):
    path = write_job(tmp_path / "my site", (COMMAND, ""))
    monkeypatch.setattr(sys, "platform", system)
    assert f"`ampc run {quote}{path.as_posix()}{quote}`" in call("status", path)[1]


def test_write_takes_a_result_that_has_only_the_free_parameters(job, tmp_path):
    """Those of 68826f5 lack the best run's whole input."""
    result = ampc.load(path := job.with_suffix(".results") / "result.nc")
    attrs.evolve(result, best_fit=attrs.evolve(result.best_fit, inputs=result.best_fit.parameters)).save(path)
    assert call("write", job, tmp_path / "decks")[0] == 0
    assert np.loadtxt(tmp_path / "decks/best/case.in").tolist() == [*result.best_fit.parameters, 10]
