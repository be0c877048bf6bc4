"""One job's own entries in a store."""

import json
import os
import platform
import socket
import sqlite3
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy
from attrs import asdict, frozen

from ampc._support.version import __version__
from ampc.store import database
from ampc.store.activity import Activity
from ampc.store.attempt import Attempt

# The memo that says which stored forecasts are stale. It holds for every job in the store.
STALE_EXTRAS = "stale extras"


@frozen
class JobRecord:
    path: Path
    id: int

    @classmethod
    def start(cls, path: Path, **columns: Any) -> Self:
        with database.transaction(path, write=True) as db:
            database.upgrade(db)
            (memos,) = db.execute("SELECT coalesce(max(id), 0) FROM memos").fetchone()
            columns |= {"version": __version__, "environment": environment(), "memo_horizon": memos}
            return cls(path, database.insert(db, "jobs", **columns, **_running()))

    def resume(self, problem: str) -> None:
        with database.transaction(self.path, write=True) as db:
            database.upgrade(db)
            database.update_job(db, self.id, message="", activity=None, problem=problem, **_running())

    def close(self, activity: Activity, **columns: Any) -> None:
        with suppress(OSError):
            self._activity_file.unlink()
        with database.transaction(self.path, write=True) as db:
            database.update_job(db, self.id, activity=json.dumps(asdict(activity)), **columns)

    def add_run(self, attempt: Attempt, step: int | None, low_fidelity: bool, error: float) -> None:
        with database.transaction(self.path, write=True) as db:
            database.add_run(db, attempt, self.id, step, low_fidelity)
            database.update_job(db, self.id, error=error)

    @property
    def _activity_file(self) -> Path:
        # Activity changes with every run and is no loss, so it is spared a transaction's wait for the disk.
        path = self.path.resolve()
        return path.with_name(f"{path.name}-job{self.id}")

    def write_activity(self, activity: Activity) -> None:
        # In place, since file systems flush a file that is replaced or emptied.
        with (
            suppress(OSError),
            os.fdopen(os.open(self._activity_file, os.O_RDWR | os.O_CREAT, 0o666), "wb") as file,
        ):
            file.write(json.dumps(asdict(activity)).encode() + b"\n")

    def read_activity(self) -> str | None:
        """The JSON last written, if the job has not been closed. Past its line may lie an older one's end."""
        with suppress(OSError, ValueError):
            json.loads(line := self._activity_file.read_text().partition("\n")[0])
            return line
        return None

    def recall_memo(self, key: str) -> str | None:
        """What the latest earlier job on this job's problem had saved under the key when this one started."""
        with database.transaction(self.path) as db:
            row = db.execute(
                """SELECT value FROM memos JOIN jobs AS earlier ON earlier.id = memos.job JOIN jobs AS own
                WHERE own.id = ? AND key = ? AND earlier.problem = own.problem
                AND memos.id <= own.memo_horizon ORDER BY memos.job DESC, memos.id DESC LIMIT 1""",
                (self.id, key),
            ).fetchone()
        return None if row is None else str(row["value"])

    def save_memo(self, key: str, step: int, value: str) -> None:
        """Keep a sampler's note, unless this is a replay and the job has saved one from further on."""
        own, which = "FROM memos WHERE job = ? AND key = ?", (self.id, key)
        with database.transaction(self.path, write=True) as db:
            last = db.execute(f"SELECT step, value {own} ORDER BY id DESC LIMIT 1", which).fetchone()
            if last is None or (step >= last["step"] and value != last["value"]):
                # An older value stays only if another job may have recalled it.
                db.execute(f"DELETE {own} AND id > (SELECT max(memo_horizon) FROM jobs)", which)
                database.insert(db, "memos", job=self.id, key=key, step=step, value=value)


def stale_extras(db: sqlite3.Connection) -> dict[str, int]:
    """For each extra output that the model has changed, the last run from before the change."""
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'memos'").fetchone():  # format 1
        return {}
    memos = db.execute("SELECT value FROM memos WHERE key = ? ORDER BY step", (STALE_EXTRAS,))
    return {key: last for (value,) in memos for key, last in json.loads(value).items()}


def environment() -> str:
    return (
        f"ampc {__version__}, NumPy {np.__version__}, SciPy {scipy.__version__} and "
        f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    )


def _running() -> dict[str, object]:
    return {"state": "running", "host": socket.gethostname(), "pid": os.getpid(), "opened": time.time()}
