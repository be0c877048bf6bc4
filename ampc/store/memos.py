"""What samplers note down for later jobs on the same problem: JSON values by key."""

import sqlite3

from ampc.store.database import insert


def latest_id(db: sqlite3.Connection) -> int:
    """A job that starts now recalls the memos up to this one, however many follow."""
    return int(db.execute("SELECT coalesce(max(id), 0) FROM memos").fetchone()[0])


def recall(db: sqlite3.Connection, job: int, key: str) -> str | None:
    """What the latest earlier job on this job's problem had saved under the key when this one started."""
    row = db.execute(
        """SELECT value FROM memos JOIN jobs AS earlier ON earlier.id = memos.job JOIN jobs AS own
        WHERE own.id = ? AND key = ? AND earlier.problem = own.problem AND memos.id <= own.memo_horizon
        ORDER BY memos.job DESC, memos.id DESC LIMIT 1""",
        (job, key),
    ).fetchone()
    return None if row is None else str(row["value"])


def save(db: sqlite3.Connection, job: int, key: str, step: int, value: str) -> None:
    """Keep a value, unless this is a replay and the job has saved one from further on."""
    own, which = "FROM memos WHERE job = ? AND key = ?", (job, key)
    last = db.execute(f"SELECT step, value {own} ORDER BY id DESC LIMIT 1", which).fetchone()
    if last is None or (step >= last["step"] and value != last["value"]):
        # An older value stays only if another job may have recalled it.
        db.execute(f"DELETE {own} AND id > (SELECT max(memo_horizon) FROM jobs)", which)
        insert(db, "memos", job=job, key=key, step=step, value=value)
