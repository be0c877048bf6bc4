import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import ampc

ROWS = np.array([[0.2, -1.0], [0.5, 0.3], [0.9, 2.0]])


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


def test_runs_are_read_as_arrays(job, curve, tmp_path):
    result = job(lambda p: None if p[0] > 0.6 else curve(p), store=tmp_path / "new" / "runs.db")
    store = ampc.Store(tmp_path / "new" / "runs.db")
    assert store.names == ("a", "b")
    assert_array_equal(store.runs().parameters, result.runs.parameters)
    assert_array_equal(store.runs().outputs, result.runs.outputs)
    assert store.runs().causes == result.runs.causes
    assert store.runs(low_fidelity=True).outputs.shape == (0, 3)
    assert [each.name for each in store.path.parent.iterdir()] == ["runs.db"]


@pytest.mark.parametrize(
    ("parameters", "names"),
    [
        (ROWS, ["a", "b"]),
        ({"a": ROWS[:, 0], "b": ROWS[:, 1]}, None),
        (pd.DataFrame(ROWS, columns=["a", "b"]), None),
    ],
)
def test_a_job_trains_on_added_runs(job, curve, tmp_path, parameters, names):
    store = ampc.Store(tmp_path / "runs.db")
    store.add(parameters, [curve(row) for row in ROWS], names)
    store.add({"b": 0.0, "a": 0.1}, [np.nan] * 3)
    store.add([7.0, 0.0], curve([7.0, 0.0]))  # outside the prior
    runs = job(curve, store=store).runs
    assert runs.phases[:5] == ("stored",) * 4 + ("repeat",)
    assert_array_equal(runs.parameters[:4], [*ROWS, [0.1, 0.0]])
    assert runs.failed[:4].tolist() == [False, False, False, True]


def test_added_runs_of_another_model_are_noticed(job, curve, tmp_path):
    store = ampc.Store(tmp_path / "runs.db")
    store.add(ROWS, np.zeros((3, 3)), ["a", "b"])
    with pytest.raises(ampc.StoreError, match="another model"):
        job(curve, store=store)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ROWS, np.ones((3, 3))), "names must list"),
        ((ROWS, np.ones((2, 3)), ["a", "b"]), r"outputs has shape \(2, 3\)"),
        ((ROWS, np.ones((3, 3)), ["a"]), r"parameters has shape \(3, 2\)"),
        (([[np.nan, 0]], [1.0], ["a", "b"]), "parameters must be finite"),
    ],
)
def test_bad_additions_write_nothing(tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        ampc.Store(tmp_path / "runs.db").add(*arguments)
    assert not list(tmp_path.iterdir())


def test_awkward_names_and_messages_stay_text(job, problem_of, curve, tmp_path):
    names = ("a'); DROP TABLE runs;--", '="é $x/"')

    def model(parameters):
        if parameters[0] > 0.6:
            raise OSError("it's \udcff\n" + "long " * 1000)
        return curve(parameters)

    store = ampc.Store(tmp_path / "runs.db")
    job(problem_of(model, prior=dict(zip(names, [stats.uniform(), stats.norm()], strict=True))), store=store)
    assert store.names == names
    assert 100 < len(max(store.runs().causes)) < 600


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("a,b\n1,2\n" * 50), "not an ampc store"),
        (lambda path: path.write_text("\n"), "not an ampc store"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: path.unlink() or execute(path, "CREATE TABLE theirs (x)"), "not an ampc store"),
        (lambda path: execute(path, "PRAGMA user_version = 4"), "format 4.*upgrade ampc"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_untouched(job, curve, log, tmp_path, spoil, message):
    path = tmp_path / "runs.db"
    ampc.Store(path).add(ROWS, [curve(row) for row in ROWS], ["a", "b"])
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ampc.StoreError, match=message):
        job(log.around(curve), store=path)
    assert path.read_bytes() == before and not len(log)


def test_status_while_a_job_runs(job, curve, log, tmp_path):
    store, seen = ampc.Store(tmp_path / "runs.db"), []
    job(lambda p: seen.append(store.status()) or curve(p), store=store)
    assert all(words in seen[5] for words in ("running", "runs: 5, ", "phase: search", "error: 0.25"))
    assert "job 1: converged" in store.status()


def test_format_1_can_be_read_and_trained_on(job, curve, tmp_path):
    store = ampc.Store(shutil.copy(Path(__file__).with_name("format1.db"), tmp_path))
    runs = store.runs()
    assert store.names == ("a", "b") and len(runs) == 6
    assert runs.failed.any() and (runs.failed == (runs.parameters[:, 0] > 0.6)).all()
    assert_array_equal(runs.outputs[~runs.failed], [curve(row) for row in runs.parameters[~runs.failed]])
    assert "job 1: not converged" in store.status()
    assert "stored" in job(curve, store=store, rng=1).runs.phases


def test_a_store_that_cannot_be_locked_gets_advice_on_locks(job, curve, tmp_path, monkeypatch):
    store = ampc.Store(tmp_path / "runs.db")
    store.add(ROWS, [curve(row) for row in ROWS], ["a", "b"])
    monkeypatch.setattr("ampc.store.database.LOCK_SECONDS", 0.01)
    with closing(sqlite3.connect(store.path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(ampc.StoreError, match=r"other program.*file system with POSIX locks"):
            job(curve, store=store)
