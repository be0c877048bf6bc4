"""The store, as users read it and add to it."""

import os
import socket
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from ampc._support.arguments import parameter_rows
from ampc._support.inputs import as_floats
from ampc.store import database
from ampc.store.attempt import NOT_FINITE, Attempt
from ampc.store.database import StoreError
from ampc.store.table import RunTable


def _absolute(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"store must be the path of a file, such as 'runs.db', not {path!r}")
    # Absolute, since a model may change the working directory.
    absolute = Path(path).expanduser().absolute()
    if absolute.is_dir():
        raise ValueError(
            f"store {os.fspath(path)!r} is a directory: give the path of a file, such as 'runs.db'"
        )
    return absolute


@frozen
class Store:
    """The file in which `sample(store=...)` keeps every run. It can be read while a job writes to it.

    Attributes:
        path: The file. The first job or `add` creates it.
    """

    path: Path = field(converter=_absolute)

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names, in the order of the columns."""
        with self._reading() as (_, names, _):
            return names

    def runs(self, *, low_fidelity: bool = False) -> RunTable:
        """All jobs' runs of the true model, or else of low-fidelity ones, in the order that they ended."""
        with self._reading() as (db, names, outputs):
            rows = database.read_runs(db, low_fidelity)
        return RunTable._of([row.attempt for row in rows], len(names), outputs)

    def add(self, parameters: Any, outputs: ArrayLike, names: Sequence[str] | None = None) -> None:
        """Add runs that you already have. Jobs that start afterwards train on them.

        Args:
            parameters: A row for each run, in your own units; or a mapping or DataFrame of columns by name.
            outputs: For each run, what the model returned. All NaN marks a run that failed.
            names: The names of the columns, as in the prior. Needed only for rows in a new store.
        """
        if names is None and self.path.exists() and self.path.stat().st_size:
            names = self.names
        elif names is None and hasattr(parameters, "keys"):
            names = list(parameters.keys())
        if names is None or isinstance(names, str) or not all(isinstance(name, str) for name in names):
            raise ValueError(
                f"names must list the prior's names for a new store, as in ['x', 'k'], not {names!r}"
            )
        rows = parameter_rows(parameters, tuple(names), "parameters")
        values = np.atleast_1d(as_floats(outputs, "outputs"))
        if not values.size or len(rows) not in (1, len(values)):
            raise ValueError(
                f"outputs has shape {values.shape}, but needs a row for each of {len(rows)} runs"
            )
        values = values.reshape(len(rows), -1)
        database.prepare(self.path, list(names), values.shape[1])
        with database.transaction(self.path, write=True) as db:
            database.upgrade(db)
            for row, output in zip(rows, values, strict=True):
                cause = "" if np.isfinite(output).any() else NOT_FINITE
                database.add_run(db, Attempt(row, None if cause else output, "added", np.nan, cause))

    def status(self) -> str:
        """How each job stands, as `ampc status` prints it."""
        with self._reading() as (db, names, outputs):
            lines = [str(self.path), f"  parameters: {', '.join(map(repr, names))}", f"  outputs: {outputs}"]
            lines += _run_lines(db, "1")
            for job in db.execute("SELECT * FROM jobs ORDER BY id").fetchall():
                lines += ["", f"job {job['id']}: {_state(job)}", f"  seed: {job['seed']}"]
                lines += _run_lines(db, f"job = {int(job['id'])}")
                lines += _latest_lines(db, job)
        return "\n".join(lines)

    @contextmanager
    def _reading(self) -> Iterator[tuple[sqlite3.Connection, tuple[str, ...], int]]:
        if not self.path.exists():
            raise FileNotFoundError(f"there is no store at {str(self.path)!r}")
        with database.transaction(self.path) as db:
            if (shape := database.shape(db, self.path)) is None:
                raise StoreError(f"store {str(self.path)!r} is empty: no job has written to it")
            yield db, *shape


def _run_lines(db: sqlite3.Connection, condition: str) -> list[str]:
    totals = db.execute(
        "SELECT low_fidelity, count(*), sum(cause != ''), sum(timed_out), total(seconds) "
        f"FROM runs WHERE {condition} GROUP BY low_fidelity"
    )
    return [
        f"  {'low-fidelity runs' if cheap else 'runs'}: {count}"
        + (f" ({failed} failed, {slow} of them timed out)" if failed else "")
        + f", {_duration(seconds)} in the model"
        for cheap, count, failed, slow, seconds in totals
    ] or ["  runs: 0"]


def _latest_lines(db: sqlite3.Connection, job: sqlite3.Row) -> list[str]:
    latest = "SELECT * FROM runs WHERE job = ? AND NOT low_fidelity {} ORDER BY id DESC LIMIT 1"
    lines = []
    if run := db.execute(latest.format(""), (job["id"],)).fetchone():
        lines.append(f"  phase: {run['phase']}, last run {_duration(time.time() - run['ended'])} ago")
    if job["error"] is not None:
        lines.append(f"  surrogate error: {job['error']:.2g}")
    if run := db.execute(latest.format("AND cause != ''"), (job["id"],)).fetchone():
        lines.append(f"  last failure: {run['cause']}")
    return lines + [f"  {line}" for line in job["message"].splitlines()[:1]]


def _state(job: sqlite3.Row) -> str:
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
    return "killed; the same call resumes it"


def _duration(seconds: float) -> str:
    return f"{max(seconds, 0):.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))
