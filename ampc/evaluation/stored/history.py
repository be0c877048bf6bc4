"""What a store holds of earlier calls, and whether one of their jobs can be replayed."""

import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from attrs import frozen

from ampc.store import database, rows
from ampc.store.attempt import Attempt
from ampc.store.rows import Row
from ampc.store.setup import Setup

MODEL_FAILED, DIVERGED = "stopped by a failing model", "diverged on replay"
FORECAST = "forecast"


@frozen(eq=False)
class StoredJob:
    """`setup` is that of its latest call, and None if an older format recorded none."""

    columns: Mapping[str, Any]
    setup: Setup | None
    rows: list[Row]
    cheap_steps: dict[int, dict[int, Attempt]]  # by level, from 1

    def __getitem__(self, column: str) -> Any:
        return self.columns.get(column)

    @property
    def steps(self) -> list[Row]:
        """In the order in which they ended."""
        return [row for row in self.rows if row.step is not None and row.step >= 0]

    def needs_the_same(self, present: Setup) -> bool:
        """Equal data may stand for other outputs, such as another column's."""
        return self.setup is None or self.setup.needed == present.needed

    def paid(self, version: str, standings: Mapping[int, Setup]) -> int:
        """The runs that count against its cap. Those of a broken model, or of another one, do not."""
        setups = [
            standings.get(row.id, row.setup)
            for row in self.rows
            if not (row.attempt.cause and self["state"] == MODEL_FAILED)
        ]
        return sum(
            not each.set_aside and (each.version == version or each.sources is None) for each in setups
        )


@frozen(eq=False)
class History:
    """The jobs and runs of the true model, or of one scenario."""

    jobs: list[StoredJob]
    rows: list[Row]

    @classmethod
    def read(cls, path: Path, scenario: str, jacobians: bool) -> Self:
        with database.transaction(path) as db:
            jobs = [dict(each) for each in db.execute("SELECT * FROM jobs ORDER BY id")]
            setups = rows.read_setups(db)
            true = rows.read_runs(db, False, scenario, ("whole", *["jacobian"] * jacobians))
            cheap = rows.read_runs(db, True, scenario)
        own = defaultdict(list)
        for row in true:
            own[row.job].append(row)
        levels: dict[int | None, dict[int, dict[int, Attempt]]] = defaultdict(lambda: defaultdict(dict))
        for row in cheap:
            if row.step is not None:
                levels[row.job][row.level][row.step] = row.attempt
        stored = [
            StoredJob(job, setups.get(job.get("setup") or 0), own[job["id"]], levels[job["id"]])
            for job in jobs
            if job.get("scenario", "") == scenario
        ]
        return cls(stored, true)

    @property
    def latest(self) -> StoredJob | None:
        return max(self.jobs, key=lambda job: job["opened"] or 0, default=None)

    def noted_by(self, present: Setup, problem: str, used: set[int | None]) -> tuple[set[int], set[int]]:
        """The jobs whose notes are about the present model, and those of them that had this very problem.

        Args:
            present: This call's setup, with its lineage.
            problem: The fingerprint of its problem.
            used: The jobs that made its trusted runs.
        """
        jobs = [
            job
            for job in self.jobs
            if job["id"] in used or (job.setup and job.setup.lineage == present.lineage and not job.steps)
        ]
        same = [job for job in jobs if job["problem"] == problem and job.needs_the_same(present)]
        return {job["id"] for job in jobs}, {job["id"] for job in same}

    def calls_of(self, identity: str, seed: int, seeded: bool) -> tuple[int, list[StoredJob]]:
        """The seed of this call, and the jobs that have served it. Without a seed, a stored one is taken."""
        jobs = [job for job in self.jobs if job["identity"] == identity]
        if not seeded:
            seed = next((int(job["seed"]) for job in reversed(jobs) if not job["seeded"]), seed)
        return seed, [job for job in jobs if int(job["seed"]) == seed]


def is_overdue(attempt: Attempt, timeout: float | None) -> bool:
    """Whether it timed out under a shorter limit than this one."""
    return attempt.timed_out and attempt.seconds < (timeout or math.inf)
