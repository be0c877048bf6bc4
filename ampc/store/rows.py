"""Runs and setups, as rows of the store's tables."""

import json
import math
import sqlite3
import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array
from ampc.store.attempt import Attempt
from ampc.store.database import has_table, insert
from ampc.store.setup import UNSPLIT, Setup

# The lineage of runs that a user added, until a job has compared them with its model.
ADDED = "added"
# Under this key, format 2 noted the last run from before each forecast changed.
_STALE_EXTRAS = "stale extras"


@frozen(eq=False)
class Row:
    """A stored attempt, with its standing and the values of that setup's `held` parameters.

    `step` is its place in its job, and None for a repeat or a run that a user added. It is inverted, and so
    negative, for a run that was made for forecasts which the job no longer asks for. `level` counts the
    low-fidelity models from 1.
    """

    job: int | None
    step: int | None
    attempt: Attempt
    setup: Setup
    held: Array
    level: int = 0

    @property
    def id(self) -> int:
        return self.attempt.id

    @property
    def is_repeat(self) -> bool:
        return self.step is None and self.job is not None


def setup_id(db: sqlite3.Connection, setup: Setup) -> int:
    found = db.execute("SELECT id FROM setups WHERE description = ?", (setup.packed,)).fetchone()
    return insert(db, "setups", description=setup.packed) if found is None else int(found[0])


def read_setups(db: sqlite3.Connection) -> dict[int, Setup]:
    rows = db.execute("SELECT id, description FROM setups") if has_table(db, "setups") else ()
    return {number: Setup.unpacked(blob) for number, blob in rows}


def first_setup(db: sqlite3.Connection) -> Setup:
    """All that formats 1 and 2 knew of their runs."""
    model = dict(db.execute("SELECT * FROM model").fetchone())
    layout = json.loads(model.get("layout") or "null") or {UNSPLIT: (model["outputs"],)}
    return Setup(names=json.loads(model["names"]), fitted=layout)


def latest_setup(db: sqlite3.Connection) -> Setup:
    """That of the job which was opened last, in whose terms users see the runs."""
    latest = """SELECT description FROM setups JOIN jobs ON jobs.setup = setups.id WHERE scenario = ''
        ORDER BY opened DESC LIMIT 1"""
    found = db.execute(latest).fetchone() if has_table(db, "setups") else None
    return first_setup(db) if found is None else Setup.unpacked(found[0])


def set_standings(db: sqlite3.Connection, standings: Mapping[int, Setup]) -> None:
    runs = defaultdict(list)
    for run, setup in standings.items():
        runs[setup].append(run)
    for setup, numbers in runs.items():
        standing = setup_id(db, setup)
        db.executemany("UPDATE runs SET standing = ? WHERE id = ?", [(standing, run) for run in numbers])


def add_run(db: sqlite3.Connection, attempt: Attempt, held: Array | None = None, **columns: Any) -> int:
    """`columns` has the run's `setup`, and may have its `job`, `step`, `low_fidelity` and `scenario`."""
    shapes = {key: np.shape(values) for key, values in attempt.extras.items()}
    return insert(
        db,
        "runs",
        **{"low_fidelity": 0} | columns,
        parameters=_packed(attempt.parameters),
        held=_packed(held),
        output=_packed(attempt.output),
        phase=attempt.phase,
        seconds=attempt.seconds,
        cause=attempt.cause,
        traceback=attempt.traceback,
        timed_out=attempt.timed_out,
        retry=attempt.retry,
        ended=time.time(),
        extra_shapes=json.dumps(shapes) if shapes else None,
        extra_values=b"".join(_packed(each) or b"" for each in attempt.extras.values()) if shapes else None,
        jacobian_cause=attempt.jacobian_cause,
        whole=attempt.whole,
        jacobian=_packed(attempt.jacobian),
    )


def read_runs(
    db: sqlite3.Connection, low_fidelity: bool = False, scenario: str = "", large: tuple[str, ...] = ()
) -> list[Row]:
    """One model's runs, in the order in which they ended. `large` may name "whole" and "jacobian"."""
    columns = [each["name"] for each in db.execute("PRAGMA table_info(runs)")]
    wanted = ", ".join(each for each in columns if each in large or each not in ("whole", "jacobian"))
    own = "scenario" if "scenario" in columns else "''"
    query = f"SELECT {wanted} FROM runs WHERE (low_fidelity > 0) = ? AND {own} = ? ORDER BY id"
    setups, first, stale = read_setups(db), first_setup(db), _stale_extras(db)
    by_job: dict[int | None, Setup] = {}
    rows = []
    for row in map(dict, db.execute(query, (low_fidelity, scenario))):
        if (setup := setups.get(row.get("standing") or row.get("setup") or 0)) is None:
            # Those formats let the runs of two models into one store, so each job is compared on its own.
            if (job := row["job"]) not in by_job:
                by_job[job] = evolve(first, lineage=ADDED if job is None else f"job {job}")
            setup = by_job[job]
        held = _numbers(row.get("held"))
        rows.append(Row(row["job"], row["step"], _attempt(row, stale), setup, held, row["low_fidelity"]))
    return rows


def _attempt(row: Mapping[str, Any], stale: Mapping[str, int]) -> Attempt:
    extras, values = {}, _numbers(row.get("extra_values"))
    for key, shape in json.loads(row.get("extra_shapes") or "{}").items():
        size = math.prod(shape)
        extras[key], values = values[:size].reshape(shape), values[size:]
    output = None if row["output"] is None else _numbers(row["output"])
    slopes = row.get("jacobian")
    return Attempt(
        _numbers(row["parameters"]),
        output,
        row["phase"],
        np.nan if row["seconds"] is None else row["seconds"],
        row["cause"],
        row["traceback"],
        bool(row["timed_out"]),
        row["retry"],
        {key: each for key, each in extras.items() if row["id"] > stale.get(key, 0)},
        jacobian=_numbers(slopes).reshape(len(output), -1) if slopes and output is not None else None,
        jacobian_cause=row.get("jacobian_cause") or "",
        whole=row.get("whole"),
        id=row["id"],
    )


def _stale_extras(db: sqlite3.Connection) -> dict[str, int]:
    if not has_table(db, "memos"):
        return {}
    memos = db.execute("SELECT value FROM memos WHERE key = ? ORDER BY step", (_STALE_EXTRAS,))
    return {key: last for (value,) in memos for key, last in json.loads(value).items()}


def _packed(values: Array | None) -> bytes | None:
    return None if values is None else np.asarray(values, "<f8").tobytes()


def _numbers(blob: bytes | None) -> Array:
    return np.frombuffer(blob or b"", "<f8")
