import shutil
import sqlite3
from contextlib import closing
from pathlib import Path, PurePosixPath, PureWindowsPath

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from released import job as released

import ampc
from ampc.store import database, rows

EXTRAS = {
    "peak": np.array(1.5),
    "it's a/b": np.array([[1.0, np.nan], [3.0, 4.0]]).T,
    "none": np.empty((0, 2)),
}


def query(path, statement):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(statement).fetchall()


@pytest.fixture
def old(tmp_path):
    return ampc.Store(shutil.copy(Path(released.__file__).with_name("finished.db"), tmp_path))


def test_reading_or_refusing_format_1_leaves_it_as_it_is(old):
    before = old.path.read_bytes()
    with pytest.raises(ampc.StoreError, match="another model"):
        ampc.sample(released.problem(lambda z: released.decay(z) + 1), store=old, progress=False)
    old.path.chmod(0o444)
    assert len(old.runs()) == 31 and "job 1: converged" in old.status()
    assert old.path.read_bytes() == before


def test_the_first_write_upgrades_format_1_and_keeps_every_value(old, tmp_path):
    before = {table: query(old.path, f"SELECT * FROM {table}") for table in ("model", "jobs", "runs")}
    new = ampc.Store(tmp_path / "new.db")
    for store in (old, new):
        store.add([2.0, 0.7], released.decay([2.0, 0.7]), ["amplitude", "rate"])
    for table, old_rows in before.items():
        after = query(old.path, f"SELECT * FROM {table}")[: len(old_rows)]
        assert [row[: len(old_rows[0])] for row in after] == old_rows
    for statement in ("PRAGMA user_version", "SELECT sql FROM sqlite_master"):
        assert query(old.path, statement) == query(new.path, statement)


@pytest.mark.filterwarnings("ignore::ampc.CalibrationWarning", "ignore::ampc.ConvergenceWarning")
def test_a_released_job_is_recognised_as_the_same_call(old):
    # Its 31 runs count against the cap only if it is.
    assert (
        ampc.sample(released.problem(), rng=released.SEED, store=old, max_runs=31, progress=False).model_runs
        == 0
    )


def test_format_2_can_be_read():
    path = Path(__file__).with_name("format2.db")
    with database.transaction(path) as db:
        assert_equal(rows.read_runs(db)[-1].attempt.extras, EXTRAS)
    assert "job 1: converged" in ampc.Store(path).status()


@pytest.mark.filterwarnings("ignore::ampc.CalibrationWarning")
def test_extras_jacobians_and_first_phases_reach_a_job_that_reuses_the_run(
    job, problem_of, curve, climber, tmp_path
):
    seen = []

    class Watching(climber):
        def _run(self, job):
            seen.append(job.evaluator.runs)
            job.evaluator.run([[0.1, 0.2]], "refine", jacobians=True)
            return super()._run(job)

    def slopes(p):
        return {"y": [[1, 0], [0, 1], [p[1], p[0]]]}

    problem = problem_of(lambda p: {"y": curve(p)} | EXTRAS, data={"y": [0.5, 0.2, 1.1]}, jacobian=slopes)
    for seed in (0, 1):
        result = job(problem, store=tmp_path / "runs.db", rng=seed, sampler=Watching(2), max_runs=8)
    assert seen[1].phases[:3] == ("refine", "search", "search") and result.runs.phases[:3] == ("stored",) * 3
    assert_equal(seen[1].extras[:3], (EXTRAS,) * 3)
    assert_allclose(seen[1].jacobians[0][:, 1], [0, 1, 0.55])  # by b, which is its own normal score
    assert seen[1].ids.tolist() == sorted(set(seen[1].ids)) and seen[1].ids.min() > 0


def test_each_commit_waits_for_the_disk(old):
    with database.transaction(old.path, write=True) as db:
        assert [db.execute(f"PRAGMA {each}").fetchone()[0] for each in ("synchronous", "fullfsync")] == [3, 1]


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\server\share\runs.db"), "file:////server/share/runs.db"),
        (PureWindowsPath(r"C:\my runs.db"), "file:///C:/my%20runs.db"),
        (PurePosixPath("/a?b.db"), "file:///a%3Fb.db"),
    ],
)
def test_no_path_gives_sqlite_a_host(path, uri):
    assert database._uri(path) == f"{uri}?mode=rw"


def test_sqlite_gets_all_but_the_path_by_keyword(old, monkeypatch):
    connect = sqlite3.connect  # Python 3.15 takes them in no other way.
    monkeypatch.setattr("sqlite3.connect", lambda path, /, **options: connect(path, **options))
    assert len(old.runs()) == 31
