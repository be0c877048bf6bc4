"""The link between one model's journal and the store."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from attrs import Factory, define, evolve

from ampc._support.arrays import Array
from ampc.evaluation.edits import account
from ampc.evaluation.edits.describing import described, is_program
from ampc.evaluation.edits.repeats import Repeater
from ampc.evaluation.edits.review import Review
from ampc.evaluation.edits.translation import Translator
from ampc.evaluation.judge import Judge
from ampc.evaluation.progress import Progress
from ampc.evaluation.runners.base import Runner
from ampc.evaluation.stored.history import DIVERGED, FORECAST, History, StoredJob
from ampc.evaluation.stored.journal import Diverged, Journal
from ampc.evaluation.stored.resuming import Resumer, offer
from ampc.problem import Problem
from ampc.store import database
from ampc.store.attempt import Attempt
from ampc.store.database import StoreError
from ampc.store.record import JobRecord, environment
from ampc.store.rows import Row, add_run, set_standings, setup_id
from ampc.store.setup import Setup
from ampc.store.status import clear_killed

ELSEWHERE = (
    "Replay of the stored job asked for another point than the store has, as it can on another platform or "
    "version. The job goes on from every stored run, so its answer will differ from an unbroken job's."
)
EARLIER_RELEASE = "An earlier release began this job, which cannot be replayed. It goes on from its runs."


@define(eq=False, kw_only=True)
class Keeper:
    """It fills the journal with what still holds of earlier calls, and writes each new run.

    Attributes:
        scenario: Its name, or "" for the true model.
        cheap: The runner and the journal of each low-fidelity model.
        follows_edits: Whether another model's runs are set aside. If not, they are an error.
    """

    problem: Problem
    runner: Runner
    journal: Journal
    cheap: list[Repeater]
    scenario: str
    identity: str
    seed: int
    seeded: bool
    timeout: float | None
    progress: Progress
    follows_edits: bool
    say: Callable[[str], None]
    _path: Path = Path()
    _review: Review | None = None
    _history: History = Factory(lambda: History([], []))
    _job: JobRecord | None = None
    _resumed: StoredJob | None = None
    _fresh: list[Row] = Factory(list)  # the steps that this call has made

    def prepare(self, path: Path) -> None:
        database.prepare(path, self.problem.prior.names, self.problem.data.size)

    def open(self, path: Path) -> None:
        self._path, present = path, described(self.problem)
        self._history = history = History.read(path, self.scenario, self.problem._jacobian is not None)
        self.seed, jobs = history.calls_of(self.identity, self.seed, self.seeded)
        paid = sum(job.paid(present.version, {}) for job in jobs)
        self.journal.allowance -= paid
        self._review = review = self._reviewed(present)
        self.journal.allowance -= sum(job.paid(present.version, review.standings) for job in jobs) - paid
        self._resumed = Resumer(review, self.cheap, self.timeout).resume(jobs)
        self._report(review)
        self._take(self._resumed)
        clear_killed(path, [job.columns for job in history.jobs if job is not self._resumed])
        # The repeats have waited until now, so that a refusal leaves the store as it was.
        for attempt in self.journal.repeats:
            self._write(0, attempt, None)
        for level, journal in enumerate(self._journals):
            journal.write = partial(self._write, level)
        if self._resumed is not None:
            self._drop_outdated_forecasts()
        if not self.scenario:
            self.runner.tracker.on_change = self._write_activity
        self.journal.rule_out_stale = self._rule_out_stale
        # A job that starts afresh, as after an outage, must not go on from what its predecessors made.
        afresh = sum(job["state"] != DIVERGED for job in jobs if self._job and job["id"] < self._job.id)
        self.journal.call = f"{self.identity} {self.seed} {afresh} "

    def start_anew(self, step: int) -> str:
        """After a replay has failed at this step. Returns a warning, unless an edit explains that."""
        resumed, review = self._resumed, self._review
        assert review is not None and self._job is not None
        if not self.scenario and (stored := self.journal.steps.get(step)) and stored.phase == FORECAST:
            self._detach_forecasts()  # The posterior stands.
            return ""
        self.close(DIVERGED)
        self._resumed = None
        self._take(None)
        if resumed is None or self.scenario:
            return ""
        if resumed.setup is None:
            self.say(EARLIER_RELEASE)
            return ""
        if resumed.setup.version != review.present.version or review.findings:
            return ""
        began = resumed["environment"]
        return ELSEWHERE + f" It began under {began}, and this is {environment()}." * (began != environment())

    def refuse_a_mixture(self) -> None:
        """A program's files are read at each run, so an edit during the job may have split its runs."""
        review = self._review
        if review is None or not self._fresh or self.runner.by_hand or not is_program(self.problem):
            return
        if not (edited := account.edited(review.present, described(self.problem))):
            return
        ends = np.array([self._fresh[0].attempt.parameters, self._fresh[-1].attempt.parameters])
        difference = review.look_again(ends, self._fresh)
        if difference is None or difference:
            # Without a version they get thorough repeats, even if the edit is undone.
            doubted = evolve(review.present, version="")
            with database.transaction(self._path, write=True) as db:
                set_standings(db, {row.id: doubted for row in self._fresh})
            raise StoreError(account.mixture(edited, difference))

    def close(self, state: str, message: str = "") -> None:
        if self._job is not None:
            with contextlib.suppress(StoreError, UnicodeError):
                activity = self.runner.tracker.activity
                self._job.close(activity, state=state, message=message, error=self.progress.error)

    def rescue(self, path: Path) -> None:
        """Write the runs so far to a new store."""
        steps = [dict(journal.steps) for journal in self._journals]
        self.prepare(path)
        self._path, self._review = path, self._reviewed(described(self.problem))
        self._take(None)
        for level, (journal, attempts) in enumerate(zip(self._journals, steps, strict=True)):
            journal.steps = attempts
            for step, attempt in attempts.items():
                self._write(level, attempt, step)

    @property
    def _fingerprint(self) -> str:
        return self.problem.prior.fingerprint() if self.scenario else self.problem._fingerprint()

    @property
    def _journals(self) -> list[Journal]:
        return [self.journal, *(each.journal for each in self.cheap)]

    def _reviewed(self, present: Setup) -> Review:
        history, problem = self._history, self._fingerprint
        same_prior = {job["id"] for job in history.jobs if job["problem"] == problem}
        review = Review(
            translator=Translator(self.problem, self.runner, present, same_prior),
            repeater=Repeater(self.problem, self.runner, self.journal),
            present=present,
            rows=history.rows,
            new_outputs=all(
                job.setup is None or job.setup.outputs != present.outputs for job in history.jobs
            ),
        )
        review.run()
        if review.refusal and not self.follows_edits:
            raise self._another_model(present, review.refusal, "Nothing in it was changed. Give another path")
        return review

    def _another_model(self, present: Setup, difference: str, advice: str) -> StoreError:
        known = " ".join(["", *self._changes(present)])
        return StoreError(
            f"store {str(self._path)!r} holds the runs of another model: {difference}.{known} {advice}, "
            "or go back to the model that made it."
        )

    def _changes(self, present: Setup) -> list[str]:
        latest = self._history.latest
        return account.since(latest.setup, present) if latest and latest.setup else []

    def _report(self, review: Review) -> None:
        sentences = [*self._changes(review.present), *dict.fromkeys(review.findings)]
        used = len(review.trusted)
        if (used or review.reasons.total()) and (sentences or not (self._resumed or self.scenario)):
            sentences.append(account.kept(used, review.reasons))
        for sentence in sentences + [account.UNCHECKED] * review.unchecked:
            self.say(sentence)

    def _take(self, job: StoredJob | None) -> None:
        """Go on with that job, or start one that trains on every trusted run."""
        assert self._review is not None
        review, journal = self._review, self.journal
        if job is None and self.runner.by_hand:
            self._claim_folders(review)
        rows, problem = [*review.trusted.values(), *self._fresh], self._fingerprint
        columns: dict[str, object] = {"problem": problem}
        if job is None:
            offer(journal, self.problem.prior, rows, self.timeout)
            for each in self._journals:
                each.steps = {}
            columns |= {"identity": self.identity, "seed": str(self.seed), "seeded": self.seeded}
            columns |= {"timeout": self.timeout, "scenario": self.scenario, "offered": len(journal.reused)}
            columns |= {"horizon": max((row.id for row in rows), default=0)}
        self._job = record = JobRecord.open(
            self._path, None if job is None else job["id"], review.present, review.standings, **columns
        )
        review.standings = {}
        lasting, same = self._history.noted_by(review.present, problem, {row.job for row in rows})
        journal.recall_memo = partial(record.recall_memo, same | {row.job for row in self._fresh})
        journal.recall_lasting = partial(record.recall_memo, lasting)
        journal.save_memo, journal.forget_jacobians = record.save_memo, record.forget_jacobians

    def _claim_folders(self, review: Review) -> None:
        """Keep the runs that a person made for the job as it was."""
        for parameters, reply in getattr(self.runner, "unclaimed", list)():
            attempt = Judge(self.problem)(reply, parameters, "added")
            held = review.translator.held(parameters)
            with database.transaction(self._path, write=True) as db:
                database.upgrade(db)
                number = add_run(
                    db, attempt, held, setup=setup_id(db, review.present), scenario=self.scenario
                )
            review.trusted[number] = Row(None, None, evolve(attempt, id=number), review.present, held)

    def _drop_outdated_forecasts(self) -> None:
        """Runs that were made for forecasts cannot be replayed for one that they lack."""
        wanted = set(self.journal.extra_keys)
        steps = [each for each in self.journal.steps.values() if each.phase == FORECAST and not each.cause]
        if any(wanted - each.extras.keys() for each in steps):
            self._detach_forecasts()

    def _detach_forecasts(self) -> None:
        assert self._job is not None
        steps = self.journal.steps
        first = min(step for step, each in steps.items() if each.phase == FORECAST)
        self._job.detach(first)
        self.journal.steps = {step: each for step, each in steps.items() if step < first}

    def _rule_out_stale(self, parameters: Array) -> None:
        """Stale runs that the routine repeats have missed would pass for a noisy solver."""
        review = self._review
        assert review is not None
        if self.runner.by_hand or not self._fresh or not (difference := review.look_again(parameters)):
            return
        review.part_with_earlier_runs(self._fresh)
        if not self.follows_edits:
            self._take(None)
            advice = "They are now set aside. Make the same call again to go on without them"
            raise self._another_model(review.present, difference, advice)
        self.say(account.differed(difference, "") + " The job goes on without them.")
        self._resumed = None
        raise Diverged(-1, self.journal)

    def _write(self, level: int, attempt: Attempt, step: int | None) -> Attempt:
        assert self._job is not None and self._review is not None
        held = self._review.translator.held(attempt.parameters)
        columns = {"step": step, "low_fidelity": level, "scenario": self.scenario}
        number = self._job.add_run(attempt, held, self.progress.error, **columns)
        attempt = evolve(attempt, id=number, whole=None)
        if step is not None and not level:
            self._fresh.append(Row(self._job.id, step, attempt, self._review.present, held))
        self._write_activity()
        return attempt

    def _write_activity(self) -> None:
        assert self._job is not None
        self._job.write_activity(self.runner.tracker.activity)
