"""How the jobs in a store stand, in words."""

import json
import socket
import sqlite3
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ampc._support.words import printable
from ampc.store.activity import Activity, duration
from ampc.store.record import JobRecord

KILLED = "killed; the same call resumes it"


def status_lines(db: sqlite3.Connection, path: Path) -> list[str]:
    lines = _run_lines(db, "1")
    for job in map(dict, db.execute("SELECT * FROM jobs ORDER BY id").fetchall()):
        state = _state(job)
        if job["state"] == "running":
            job["activity"] = JobRecord(path, job["id"]).read_activity()
        which = f", scenario {job['scenario']!r}" if job.get("scenario") else ""
        lines += ["", f"job {job['id']}{which}: {state}", f"  seed: {job['seed']}"]
        lines += _run_lines(db, f"job = {int(job['id'])}")
        lines += _activity_lines(job, job["state"] == "running" and state != KILLED)
        lines += _latest_lines(db, job)
    return lines


def clear_killed(path: Path, jobs: Iterable[Mapping[str, Any]]) -> None:
    """Remove the files in which killed jobs told of their runs in flight."""
    for job in jobs:
        if job["state"] == "running" and _state(job) == KILLED:
            JobRecord(path, job["id"]).clear_activity()


def _activity_lines(job: Mapping[str, Any], running: bool) -> list[str]:
    activity = Activity(**json.loads(job.get("activity") or "{}"))
    if running:
        return [f"  {line}" for line in activity.lines(time.time())]
    return [f"  {line}" for line in activity.stopped(activity.at).lines(activity.at)]


def _run_lines(db: sqlite3.Connection, condition: str) -> list[str]:
    totals = db.execute(
        "SELECT low_fidelity > 0, count(*), sum(cause != ''), sum(timed_out), total(seconds) "
        f"FROM runs WHERE {condition} GROUP BY 1"
    )
    return [
        f"  {'low-fidelity runs' if cheap else 'runs'}: {count}"
        + (f" ({failed} failed, {slow} of them timed out)" if failed else "")
        + f", {duration(seconds)} in the model"
        for cheap, count, failed, slow, seconds in totals
    ] or ["  runs: 0"]


def _latest_lines(db: sqlite3.Connection, job: Mapping[str, Any]) -> list[str]:
    latest = "SELECT * FROM runs WHERE job = ? AND NOT low_fidelity {} ORDER BY id DESC LIMIT 1"
    lines = []
    if run := db.execute(latest.format(""), (job["id"],)).fetchone():
        lines.append(f"  phase: {run['phase']}, last run {duration(time.time() - run['ended'])} ago")
    if job["error"] is not None:
        lines.append(f"  surrogate error: {job['error']:.2g}")
    if run := db.execute(latest.format("AND cause != ''"), (job["id"],)).fetchone():
        lines.append(f"  last failure: {printable(run['cause'])}")
    return lines + [f"  {printable(line)}" for line in job["message"].splitlines()[:1]]


def _state(job: Mapping[str, Any]) -> str:
    import psutil

    if job["state"] != "running":
        return str(job["state"])
    if job["host"] != socket.gethostname():
        return f"started on {job['host']}, and not finished"
    try:
        process = psutil.Process(job["pid"])
        # A process born after the job opened has only inherited its number. Birth times are good to a second.
        if process.status() != psutil.STATUS_ZOMBIE and process.create_time() < job["opened"] + 2:
            return f"running (process {job['pid']})"
    except psutil.Error:
        pass
    return KILLED
