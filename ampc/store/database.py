"""The store's file: one SQLite database, its tables and their formats."""

import json
import math
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.store.attempt import Attempt

FORMAT = 2
APPLICATION_ID = int.from_bytes(b"ampc", "big")
# Another job holds the lock for one row at a time, but a network file system can stall.
LOCK_SECONDS = 120.0

# Format 1. A new store starts from it too, so that there is one way to each later format.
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
# The statements that lead to each format from the one before. They only add, so reading needs none of them.
_UPGRADES = {
    2: (
        "ALTER TABLE model ADD layout TEXT",  # JSON: the key and shape of each data set
        "ALTER TABLE runs ADD extra_shapes TEXT",  # JSON, by key
        "ALTER TABLE runs ADD extra_values BLOB",
        "ALTER TABLE jobs ADD problem TEXT",  # a digest of the prior, the data and the noise
        "ALTER TABLE jobs ADD environment TEXT",
        "ALTER TABLE jobs ADD activity TEXT",  # JSON: the runs in flight, and how busy the workers were
        "ALTER TABLE jobs ADD memo_horizon INTEGER NOT NULL DEFAULT 0",
        """CREATE TABLE memos (
            id INTEGER PRIMARY KEY, job INTEGER NOT NULL REFERENCES jobs, key TEXT NOT NULL,
            step INTEGER NOT NULL, value TEXT NOT NULL)""",
    ),
}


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
        with closing(sqlite3.connect(_uri(path), timeout=LOCK_SECONDS, isolation_level=None, uri=True)) as db:
            db.row_factory = sqlite3.Row
            # The default rollback journal stays: WAL does not work on the network file systems of clusters.
            db.execute("PRAGMA synchronous = FULL")
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield db
            db.execute("COMMIT")
    except sqlite3.OperationalError as error:
        raise StoreError(
            f"store {str(path)!r} cannot be {'written' if write else 'read'}: {error}. The runs in it are "
            f"safe. {_remedy(error)}"
        ) from error
    except sqlite3.DatabaseError as error:
        raise StoreError(f"{_foreign(path)} ({error})") from error


def _uri(path: PurePath) -> str:
    uri = path.as_uri()
    # SQLite refuses a host in a URI, so the server of a Windows share goes in the path.
    if not uri.startswith("file:///"):
        uri = uri.replace("file://", "file:////", 1)
    return f"{uri}?mode=rw"


def _remedy(error: sqlite3.OperationalError) -> str:
    name = getattr(error, "sqlite_errorname", "")
    elsewhere = (
        "put the store on a file system with POSIX locks, such as your home directory or the node's own "
        "disk, and copy it back when the job has ended. Lustre needs the mount option flock."
    )
    if name.startswith("SQLITE_IOERR") and name.endswith("LOCK"):
        return f"Its file system does not lock files, which SQLite needs: {elsewhere}"
    # SQLite also says this where the system answers that it has no locks to give (ENOLCK).
    if name.startswith("SQLITE_BUSY"):
        return (
            f"Close any other program that has it open. If none has, its file system lacks locks: {elsewhere}"
        )
    return "Check the disk's free space and the file's permissions, then make the same call again."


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


def prepare(path: Path, names: Sequence[str], outputs: int, sets: Mapping[str, Any] | None = None) -> None:
    """Create the store, or check that it is one for these parameters, outputs and shapes of data sets."""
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
            return _check_layout(db, path, sets)
        if found is None:
            db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            db.execute("PRAGMA user_version = 1")
            for table in _TABLES:
                db.execute(f"CREATE TABLE {table}")
        elif db.execute("SELECT 1 FROM runs").fetchone():
            raise StoreError(
                f"store {str(path)!r} is for the parameters {list(found[0])} and {found[1]} outputs, not "
                f"{list(names)} and {outputs}: give another path"
            )
        upgrade(db)
        db.execute("DELETE FROM model")
        insert(db, "model", names=json.dumps(list(names)), outputs=outputs)
        _check_layout(db, path, sets)


def _check_layout(db: sqlite3.Connection, path: Path, sets: Mapping[str, Any] | None) -> None:
    """Outputs are stored flat, so the same sets in another order would be misread."""
    if sets is None:
        return
    stored, layout = dict(db.execute("SELECT * FROM model").fetchone()).get("layout"), json.dumps(dict(sets))
    if not db.execute("SELECT 1 FROM runs").fetchone():
        upgrade(db)
        db.execute("UPDATE model SET layout = ?", (layout,))
    elif stored not in (None, layout):
        raise StoreError(
            f"store {str(path)!r} is for data sets with the shapes {stored}, not {layout}: give the same "
            "sets in that order, or another path"
        )


def upgrade(db: sqlite3.Connection) -> None:
    """Bring the store to the present format. That waits for the first write, so a refusal changes nothing."""
    for version in range(db.execute("PRAGMA user_version").fetchone()[0] + 1, FORMAT + 1):
        for statement in _UPGRADES[version]:
            db.execute(statement)
        db.execute(f"PRAGMA user_version = {version}")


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
        **_packed(attempt.extras),
    )


def _packed(extras: Mapping[str, Array]) -> dict[str, Any]:
    if not extras:
        return {}
    return {
        "extra_shapes": json.dumps({key: np.shape(values) for key, values in extras.items()}),
        "extra_values": b"".join(np.asarray(values, "<f8").tobytes() for values in extras.values()),
    }


def _unpacked(row: Mapping[str, Any]) -> dict[str, Array]:
    extras, values = {}, np.frombuffer(row.get("extra_values") or b"", "<f8")
    for key, shape in json.loads(row.get("extra_shapes") or "{}").items():
        size = math.prod(shape)
        extras[key], values = values[:size].reshape(shape), values[size:]
    return extras


def read_runs(db: sqlite3.Connection, low_fidelity: bool = False) -> list[Row]:
    """The runs of the true model or of low-fidelity ones, in the order in which they ended."""
    rows = db.execute("SELECT * FROM runs WHERE low_fidelity = ? ORDER BY id", (low_fidelity,))
    return [Row(row["id"], row["job"], row["step"], _attempt(dict(row))) for row in rows]


def _attempt(row: Mapping[str, Any]) -> Attempt:
    output = None if row["output"] is None else np.frombuffer(row["output"], "<f8")
    seconds = np.nan if row["seconds"] is None else row["seconds"]
    ending = row["cause"], row["traceback"], bool(row["timed_out"]), row["retry"], _unpacked(row)
    return Attempt(np.frombuffer(row["parameters"], "<f8"), output, row["phase"], seconds, *ending)
