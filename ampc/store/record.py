"""One job's own entries in a store."""

import json
import os
import platform
import socket
import time
from collections.abc import Container, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy
from attrs import asdict, frozen

from ampc._support.arrays import Array
from ampc._support.version import __version__
from ampc.store import database, rows
from ampc.store.activity import Activity
from ampc.store.attempt import Attempt
from ampc.store.setup import Setup


@frozen
class JobRecord:
    """`setup` is the number of this call's setup."""

    path: Path
    id: int
    setup: int = 0

    @classmethod
    def open(
        cls, path: Path, job: int | None, setup: Setup, standings: Mapping[int, Setup], **columns: Any
    ) -> Self:
        """Resume that job or start one, and record what this call has learnt of the stored runs."""
        with database.transaction(path, write=True) as db:
            database.upgrade(db)
            rows.set_standings(db, standings)
            columns |= {"setup": rows.setup_id(db, setup), **_running()}
            if job is None:
                (memos,) = db.execute("SELECT coalesce(max(id), 0) FROM memos").fetchone()
                columns |= {"version": __version__, "environment": environment(), "memo_horizon": memos}
                job = database.insert(db, "jobs", **columns)
            else:
                database.update_job(db, job, message="", activity=None, **columns)
        return cls(path, job, columns["setup"])

    def close(self, activity: Activity, **columns: Any) -> None:
        self.clear_activity()
        with database.transaction(self.path, write=True) as db:
            database.update_job(db, self.id, activity=json.dumps(asdict(activity)), **columns)

    def add_run(self, attempt: Attempt, held: Array, error: float, **columns: Any) -> int:
        with database.transaction(self.path, write=True) as db:
            database.update_job(db, self.id, error=error)
            return rows.add_run(db, attempt, held, job=self.id, setup=self.setup, **columns)

    def detach(self, first: int) -> None:
        """Take the runs from this step on out of the job's replay. They stay in the store."""
        with database.transaction(self.path, write=True) as db:
            db.execute(
                "UPDATE runs SET step = ~step WHERE job = ? AND step >= ? AND NOT low_fidelity",
                (self.id, first),
            )

    def forget_jacobians(self) -> None:
        with database.transaction(self.path, write=True) as db:
            db.execute("UPDATE runs SET jacobian = NULL WHERE jacobian IS NOT NULL")

    @property
    def _activity_file(self) -> Path:
        # Activity changes with every run and is no loss, so it is spared a transaction's wait for the disk.
        path = self.path.resolve()
        return path.with_name(f"{path.name}-job{self.id}")

    def clear_activity(self) -> None:
        with suppress(OSError):
            self._activity_file.unlink()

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

    def recall_memo(self, jobs: Container[int | None], key: str) -> str | None:
        """What the latest of those jobs had saved under the key when this one started."""
        with database.transaction(self.path) as db:
            memos = db.execute(
                """SELECT job, value FROM memos WHERE key = ?
                AND id <= (SELECT memo_horizon FROM jobs WHERE id = ?) ORDER BY job DESC, id DESC""",
                (key, self.id),
            )
            return next((str(value) for job, value in memos if job in jobs), None)

    def save_memo(self, key: str, step: int, value: str) -> None:
        """Keep a sampler's note, unless this is a replay and the job has saved one from further on."""
        own, which = "FROM memos WHERE job = ? AND key = ?", (self.id, key)
        with database.transaction(self.path, write=True) as db:
            last = db.execute(f"SELECT step, value {own} ORDER BY id DESC LIMIT 1", which).fetchone()
            if last is None or (step >= last["step"] and value != last["value"]):
                # An older value stays only if another job may have recalled it.
                db.execute(f"DELETE {own} AND id > (SELECT max(memo_horizon) FROM jobs)", which)
                database.insert(db, "memos", job=self.id, key=key, step=step, value=value)


def environment() -> str:
    return (
        f"ampc {__version__}, NumPy {np.__version__}, SciPy {scipy.__version__} and "
        f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    )


def _running() -> dict[str, object]:
    return {"state": "running", "host": socket.gethostname(), "pid": os.getpid(), "opened": time.time()}
