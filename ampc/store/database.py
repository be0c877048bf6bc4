"""The store's file: one SQLite database, its tables and their formats."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any

FORMAT = 3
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
    3: (
        "CREATE TABLE setups (id INTEGER PRIMARY KEY, description BLOB NOT NULL)",  # a Setup: zlib of JSON
        "ALTER TABLE jobs ADD setup INTEGER REFERENCES setups",
        "ALTER TABLE jobs ADD scenario TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE jobs ADD offered INTEGER",  # how many earlier runs it trains on
        "ALTER TABLE runs ADD setup INTEGER REFERENCES setups",  # NULL where the table `model` describes it
        "ALTER TABLE runs ADD standing INTEGER REFERENCES setups",  # NULL until a later call has amended it
        "ALTER TABLE runs ADD scenario TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE runs ADD held BLOB",
        "ALTER TABLE runs ADD jacobian_cause TEXT",
        # The large ones come last, so that SQLite need not walk their pages to reach the others.
        "ALTER TABLE runs ADD whole BLOB",
        "ALTER TABLE runs ADD jacobian BLOB",
    ),
}


class StoreError(RuntimeError):
    """The store cannot be used: it is foreign, newer, from another model, damaged, or cannot be written."""


@contextmanager
def transaction(path: Path, *, write: bool = False) -> Iterator[sqlite3.Connection]:
    """All or nothing, and on the disk when it ends. No lock outlives it, so any number of jobs can share."""
    try:
        with closing(sqlite3.connect(_uri(path), timeout=LOCK_SECONDS, isolation_level=None, uri=True)) as db:
            db.row_factory = sqlite3.Row
            # The default rollback journal stays: WAL does not work on the network file systems of clusters.
            # A commit is the journal's deletion, which only EXTRA waits for. macOS's plain fsync does not
            # reach the disk.
            db.execute("PRAGMA synchronous = EXTRA")
            db.execute("PRAGMA fullfsync = ON")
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
    return f"store {str(path)!r} is not an ampc store, or is damaged: move it away to start afresh"


def is_empty(db: sqlite3.Connection, path: Path) -> bool:
    """Whether the database has nothing in it. Raises `StoreError` if it is foreign or newer."""
    application, version = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    if application != APPLICATION_ID:
        # SQLite takes a file of one byte for an empty database.
        if application or path.stat().st_size == 1 or db.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise StoreError(_foreign(path))
        return True
    if version > FORMAT:
        raise StoreError(
            f"store {str(path)!r} has format {version}, and this ampc reads {FORMAT}: upgrade ampc"
        )
    return False


def has_table(db: sqlite3.Connection, name: str) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone() is not None


def prepare(path: Path, names: Sequence[str], outputs: int) -> None:
    """Create the store, unless it is there."""
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
    except OSError as error:
        raise StoreError(
            f"store {str(path)!r} cannot be created ({error.strerror}): choose a folder that you can write to"
        ) from error
    with transaction(path, write=True) as db:
        if is_empty(db, path):
            db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            db.execute("PRAGMA user_version = 1")
            for table in _TABLES:
                db.execute(f"CREATE TABLE {table}")
            upgrade(db)
            insert(db, "model", names=json.dumps(list(names)), outputs=outputs)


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
