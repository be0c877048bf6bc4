"""One call's dealings with its store: finding the job, resuming or starting it, and saying how it ended."""

import contextlib
import json
import math
import sqlite3
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from attrs import Factory, define

from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.journal import Journal
from ampc.evaluation.model_change import change, without_stale_extras, works_now
from ampc.evaluation.progress import Progress
from ampc.evaluation.reuse import lineages, reusable
from ampc.evaluation.runners.base import Runner
from ampc.models.base import ForwardModel
from ampc.problem import Problem
from ampc.store import database
from ampc.store.attempt import Attempt
from ampc.store.database import Row, StoreError
from ampc.store.record import STALE_EXTRAS, JobRecord, environment, stale_extras
from ampc.store.store import Store

MODEL_FAILED, DIVERGED = "stopped by a failing model", "diverged on replay"
# So many failures at the end of a job may be an outage, which the user has mended since.
SUSPECT_ENDING = 8


@define(eq=False, kw_only=True)
class Session:
    """A job is found by its identity and seed. One that cannot be replayed is succeeded by a new one."""

    problem: Problem
    runner: Runner
    cheap_runners: tuple[Runner, ...] = ()
    runner_of: Callable[[ForwardModel, str], Runner] | None = None
    store: Store | None
    path: Path | None = Factory(lambda self: self.store and self.store.path, takes_self=True)
    identity: str
    seed: int
    seeded: bool  # if not, the seed of a stored job replaces this one
    max_runs: int | None
    timeout: float | None
    progress: Progress
    change_of_environment: str = ""  # a sentence, if the resumed job began in another
    _job: JobRecord | None = None
    _true: Journal = Factory(Journal)
    _cheap: Journal = Factory(Journal)

    @property
    def cheap_runner(self) -> Runner | None:
        return self.cheap_runners[-1] if self.cheap_runners else None

    def scenario(self, name: str) -> Evaluator:
        assert self.runner_of is not None
        problem = self.problem._scenario(name)
        return Evaluator(problem, self.runner_of(problem.model, f"scenarios[{name!r}]"))

    def open(self) -> None:
        """Resume the stored job, or start one."""
        self._true.allowance = self.max_runs or math.inf
        self.progress.watch(self.runner.tracker)
        if self.cheap_runner is not None:
            self.cheap_runner.tracker = self.runner.tracker
        if self.path is None:
            return
        self._prepare(self.path)
        with database.transaction(self.path) as db:
            jobs = self._find(db)
            rows, cheap_rows, stale = _rows(db), database.read_runs(db, low_fidelity=True), stale_extras(db)
        states = {job["id"]: job["state"] for job in jobs}
        # A model that was broken has not used up the job's runs.
        paid = [
            row
            for row in rows
            if row.job in states and not (row.attempt.cause and states[row.job] == MODEL_FAILED)
        ]
        self._true.allowance -= len(paid)
        self._refuse_another_model(rows)
        if changed := self._true.changed_extras:
            stale |= dict.fromkeys(sorted(changed), rows[-1].id)
            rows = without_stale_extras(rows, stale)
        if not (jobs and self._resume(jobs[-1], rows, cheap_rows)):
            self._start(rows)
        if changed:
            self._true.save_memo(STALE_EXTRAS, max(stale.values()), json.dumps(stale))
        for attempt in self._true.repeats:
            self._write(attempt, None)
        self._true.write, self._cheap.write = self._write, partial(self._write, low_fidelity=True)
        self.runner.tracker.on_change = self._write_activity
        # A job that starts afresh, as after an outage, must not go on from what its predecessors made.
        afresh = sum(state != DIVERGED for job, state in states.items() if self._job and job < self._job.id)
        self._true.call = f"{self.identity} {self.seed} {afresh} "

    def start_anew(self) -> None:
        """Give up the replay, for a job that trains on every stored run."""
        assert self.path is not None
        self.close(DIVERGED)
        with database.transaction(self.path) as db:
            rows = _rows(db)
        self._start(rows)

    def evaluators(self) -> tuple[Evaluator, tuple[Evaluator, ...]]:
        """For the true model, and for the low-fidelity one."""
        true = Evaluator(
            self.problem, self.runner, self._true, max_runs=self.max_runs, progress=self.progress
        )
        journals = [*(Journal() for _ in self.cheap_runners[1:]), self._cheap]
        levels = zip(self.cheap_runners, journals, strict=False)
        return true, tuple(Evaluator(self.problem, *level, low_fidelity=True) for level in levels)

    def finish(self, word: str) -> None:
        """No more runs will be made."""
        self.runner.finish()
        self.progress.close(word)

    def close(self, state: str, message: str = "") -> None:
        """Record how the job ended. The runs are safe without this, so it never raises an error."""
        if self._job is not None:
            with contextlib.suppress(StoreError, UnicodeError):
                activity = self.runner.tracker.activity
                self._job.close(activity, state=state, message=message, error=self.progress.error)

    @property
    def unsaved_seconds(self) -> float:
        """The model's time in the successful runs that no store holds."""
        return 0.0 if self.path else sum(each.seconds for each in self._true.steps.values() if not each.cause)

    def how_to_resume(self) -> str:
        """What to tell a user whose job was cut off. Without a store, its runs are first saved in one."""
        if self.path is not None:
            return f"The finished runs are in {str(self.path)!r}: the same call resumes the job."
        if self._true.steps:
            with contextlib.suppress(StoreError, OSError):
                self._rescue()
                return (
                    f"The finished runs were saved: to resume, add store={str(self.path)!r} to the same call."
                )
        return "Pass store= to keep every run, so that the same call resumes."

    def _rescue(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="ampc-")) / "runs.db"
        self._prepare(self.path)
        job = self._add_job(horizon=0)
        with database.transaction(self.path, write=True) as db:
            for journal in (self._true, self._cheap):
                for step, attempt in journal.steps.items():
                    database.add_run(db, attempt, job.id, step, journal is self._cheap)

    def _prepare(self, path: Path) -> None:
        layout = self.problem._layout
        database.prepare(
            path, self.problem.prior.names, self.problem.data.size, layout.shapes if layout.keyed else None
        )

    def _refuse_another_model(self, rows: list[Row]) -> None:
        for stored in lineages(rows, reusable(rows, self.problem)):
            if difference := change(self.problem, self.runner, stored, self._true):
                raise StoreError(
                    f"store {str(self.path)!r} holds the runs of another model: {difference}. Nothing in it "
                    "was changed. Give another path, or go back to the model that made it."
                )

    def _find(self, db: sqlite3.Connection) -> list[sqlite3.Row]:
        jobs = db.execute("SELECT * FROM jobs WHERE identity = ? ORDER BY id", (self.identity,)).fetchall()
        if not self.seeded:
            self.seed = next((int(job["seed"]) for job in reversed(jobs) if not job["seeded"]), self.seed)
        return [job for job in jobs if int(job["seed"]) == self.seed]

    def _resume(self, job: sqlite3.Row, rows: list[Row], cheap_rows: list[Row]) -> bool:
        """Load the job for replay, unless what it recorded no longer holds."""
        self._reuse([row for row in rows if row.id <= job["horizon"]], job["timeout"])
        self._true.steps, self._cheap.steps = (
            {row.step: row.attempt for row in each if row.job == job["id"] and row.step is not None}
            for each in (rows, cheap_rows)
        )
        attempts = [*self._true.reused, *(attempt for _, attempt in sorted(self._true.steps.items()))]
        last = {each.parameters.tobytes(): each for each in attempts}  # A retry may have cured a timeout.
        if job["state"] == MODEL_FAILED or any(_is_overdue(each, self.timeout) for each in last.values()):
            return False
        if self._true.steps and not self.runner.by_hand and self._was_outage(attempts):
            return False
        if self._cheap_model_changed():
            return False
        assert self.path is not None
        self._take(JobRecord(self.path, job["id"])).resume(self.problem._fingerprint())
        if (began := dict(job).get("environment")) not in (None, environment()):
            self.change_of_environment = f" It began under {began}, and this is {environment()}."
        return True

    def _was_outage(self, attempts: list[Attempt]) -> bool:
        if all(each.cause for each in attempts):
            return True
        suspect = all(each.cause and not each.timed_out for each in attempts[-SUSPECT_ENDING:])
        return suspect and works_now(self.problem, self.runner, attempts[-1], self._true)

    def _cheap_model_changed(self) -> bool:
        attempts = [attempt for _, attempt in sorted(self._cheap.steps.items())]
        if self.cheap_runner is None or not attempts:
            return False
        if worked := [each for each in attempts if not each.cause]:
            return bool(change(self.problem, self.cheap_runner, worked, self._cheap))
        return works_now(self.problem, self.cheap_runner, attempts[0], self._cheap)

    def _start(self, rows: list[Row]) -> None:
        self._reuse(rows, self.timeout)
        self._true.steps, self._cheap.steps = {}, {}
        self._add_job(horizon=max((row.id for row in rows), default=0))

    def _reuse(self, rows: list[Row], timeout: float | None) -> None:
        attempts = reusable(rows, self.problem)
        self._true.reused = [each for each in attempts if not _is_overdue(each, timeout)]
        self._true.overdue = [each.parameters for each in attempts if _is_overdue(each, timeout)]

    def _add_job(self, horizon: int) -> JobRecord:
        assert self.path is not None
        job = {
            "identity": self.identity,
            "seed": str(self.seed),
            "seeded": self.seeded,
            "timeout": self.timeout,
        }
        return self._take(
            JobRecord.start(self.path, horizon=horizon, problem=self.problem._fingerprint(), **job)
        )

    def _take(self, job: JobRecord) -> JobRecord:
        self._job, self._true.save_memo, self._true.recall_memo = job, job.save_memo, job.recall_memo
        return job

    def _write(self, attempt: Attempt, step: int | None, low_fidelity: bool = False) -> None:
        assert self._job is not None
        self._job.add_run(attempt, step, low_fidelity, self.progress.error)
        self._write_activity()

    def _write_activity(self) -> None:
        assert self._job is not None
        self._job.write_activity(self.runner.tracker.activity)


def _rows(db: sqlite3.Connection) -> list[Row]:
    return without_stale_extras(database.read_runs(db), stale_extras(db))


def _is_overdue(attempt: Attempt, timeout: float | None) -> bool:
    """Whether it timed out under a shorter limit than this one."""
    return attempt.timed_out and attempt.seconds < (timeout or math.inf)
