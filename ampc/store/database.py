"""The store's file: one SQLite database, and the only code that knows its tables."""

import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from ampc.store.attempt import Attempt

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"ampc", "big")
# Another job holds the lock for one row at a time, but a network file system can stall.
LOCK_SECONDS = 120.0

_TABLES = (
    "model (names TEXT NOT NULL, outputs INTEGER NOT NULL)",
    """jobs (
        id INTEGER PRIMARY KEY, identity TEXT NOT NULL, seed TEXT NOT NULL, seeded INTEGER NOT NULL,
        horizon INTEGER NOT NULL, timeout REAL, version TEXT NOT NULL, state TEXT NOT NULL,
        message TEXT NOT NULL DEFAULT '', error REAL, host TEXT, pid INTEGER, opened REAL)""",
    """runs (
        id INTEGER PRIMARY KEY, job INTEGER REFERENCES jobs, step INTEGER, low_fidelity INTEGER NOT NULL,
        parameters BLOB NOT NULL, output BLOB, phase TEXT NOT NULL, seconds REAL, cause TEXT NOT NULL,
        traceback TEXT NOT NULL, timed_out INTEGER NOT NULL, retry INTEGER NOT NULL, ended REAL NOT NULL)""",
)


class StoreError(RuntimeError):
    """The store cannot be used: it is foreign, newer, from another model, damaged, or cannot be written."""


@frozen(eq=False)
class Row:
    """A stored attempt. `step` is its place in its job, and None for a repeat or a run that a user added."""

    id: int
    job: int | None
    step: int | None
    attempt: Attempt


@contextmanager
def transaction(path: Path, *, write: bool = False) -> Iterator[sqlite3.Connection]:
    """All or nothing, and on the disk when it ends. No lock outlives it, so any number of jobs can share."""
    try:
        with closing(
            sqlite3.connect(f"{path.as_uri()}?mode=rw", LOCK_SECONDS, isolation_level=None, uri=True)
        ) as db:
            db.row_factory = sqlite3.Row
            # The default rollback journal stays: WAL does not work on the network file systems of clusters.
            db.execute("PRAGMA synchronous = FULL")
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield db
            db.execute("COMMIT")
    except sqlite3.OperationalError as error:
        raise StoreError(
            f"store {str(path)!r} cannot be {'written' if write else 'read'}: {error}. The runs in it are "
            "safe. Check the disk's free space and the file's permissions, then make the same call again."
        ) from error
    except sqlite3.DatabaseError as error:
        raise StoreError(f"{_foreign(path)} ({error})") from error


def _foreign(path: Path) -> str:
    return f"store {str(path)!r} is not an ampc store, or is damaged: give another path"


def shape(db: sqlite3.Connection, path: Path) -> tuple[tuple[str, ...], int] | None:
    """The parameters' names and the number of outputs, or None for a database with nothing in it."""
    application, version = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    if application != APPLICATION_ID:
        # SQLite takes a file of one byte for an empty database.
        if application or path.stat().st_size == 1 or db.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise StoreError(_foreign(path))
        return None
    if version > FORMAT:
        raise StoreError(
            f"store {str(path)!r} has format {version}, and this ampc reads {FORMAT}: upgrade ampc"
        )
    names, outputs = db.execute("SELECT names, outputs FROM model").fetchone()
    return tuple(json.loads(names)), outputs


def prepare(path: Path, names: Sequence[str], outputs: int) -> None:
    """Create the store, or check that it is one for these parameters and outputs."""
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
    except OSError as error:
        raise StoreError(
            f"store {str(path)!r} cannot be created ({error.strerror}): give another path"
        ) from error
    with transaction(path, write=True) as db:
        found = shape(db, path)
        if found == (tuple(names), outputs):
            return
        if found is None:
            db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            db.execute(f"PRAGMA user_version = {FORMAT}")
            for table in _TABLES:
                db.execute(f"CREATE TABLE {table}")
        elif db.execute("SELECT 1 FROM runs").fetchone():
            raise StoreError(
                f"store {str(path)!r} is for the parameters {list(found[0])} and {found[1]} outputs, not "
                f"{list(names)} and {outputs}: give another path"
            )
        db.execute("DELETE FROM model")
        db.execute("INSERT INTO model VALUES (?, ?)", (json.dumps(list(names)), outputs))


def insert(db: sqlite3.Connection, table: str, **values: Any) -> int:
    marks = ", ".join("?" * len(values))
    cursor = db.execute(f"INSERT INTO {table} ({', '.join(values)}) VALUES ({marks})", tuple(values.values()))
    return int(cursor.lastrowid or 0)


def update_job(db: sqlite3.Connection, job: int, **values: Any) -> None:
    columns = ", ".join(f"{name} = ?" for name in values)
    db.execute(f"UPDATE jobs SET {columns} WHERE id = ?", (*values.values(), job))


def add_run(
    db: sqlite3.Connection,
    attempt: Attempt,
    job: int | None = None,
    step: int | None = None,
    low_fidelity: bool = False,
) -> None:
    insert(
        db,
        "runs",
        job=job,
        step=step,
        low_fidelity=low_fidelity,
        parameters=attempt.parameters.astype("<f8").tobytes(),
        output=None if attempt.output is None else attempt.output.astype("<f8").tobytes(),
        phase=attempt.phase,
        seconds=attempt.seconds,
        cause=attempt.cause,
        traceback=attempt.traceback,
        timed_out=attempt.timed_out,
        retry=attempt.retry,
        ended=time.time(),
    )


def read_runs(db: sqlite3.Connection, low_fidelity: bool = False) -> list[Row]:
    """The runs of the true model or of low-fidelity ones, in the order in which they ended."""
    rows = db.execute("SELECT * FROM runs WHERE low_fidelity = ? ORDER BY id", (low_fidelity,))
    return [Row(row["id"], row["job"], row["step"], _attempt(row)) for row in rows]


def _attempt(row: sqlite3.Row) -> Attempt:
    output = None if row["output"] is None else np.frombuffer(row["output"], "<f8")
    seconds = np.nan if row["seconds"] is None else row["seconds"]
    ending = row["cause"], row["traceback"], bool(row["timed_out"]), row["retry"]
    return Attempt(np.frombuffer(row["parameters"], "<f8"), output, row["phase"], seconds, *ending)
