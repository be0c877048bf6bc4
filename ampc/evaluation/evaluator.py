"""The only caller of a model."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from ampc._support.arrays import Array
from ampc.evaluation.advice import BestFit, Idleness
from ampc.evaluation.attempts import Attempts
from ampc.evaluation.derivatives.jacobian_check import JacobianCheck, WrongJacobian
from ampc.evaluation.derivatives.jacobians import by_scores
from ampc.evaluation.failures import Recovered, failure_notes
from ampc.evaluation.judge import Judge
from ampc.evaluation.progress import Progress
from ampc.evaluation.runners.base import InProcess, Runner
from ampc.evaluation.runs import OutOfRuns, Runs
from ampc.evaluation.settled import SettledRuns, stacked
from ampc.evaluation.steps import Steps
from ampc.evaluation.stored.journal import Journal
from ampc.evaluation.ticket import Ticket
from ampc.problem import Problem
from ampc.store.attempt import Attempt
from ampc.store.table import RunTable


class Evaluator:
    """Runs a model at points in standard coordinates, and hides retries, duplicates, store and executors.

    Every decision depends on the requests and their outcomes alone, taken in the order requested, or
    asynchronously in the order on record. So a job goes the same way again when its journal replays it.
    """

    def __init__(
        self,
        problem: Problem,
        runner: Runner | None = None,
        journal: Journal | None = None,
        *,
        max_runs: int | None = None,
        progress: Progress | None = None,
        low_fidelity: bool = False,
    ) -> None:
        self._problem, self._low_fidelity = problem, low_fidelity
        self._journal, solve = journal or Journal(), problem.model.solve
        progress = progress or Progress()
        self._steps = Steps(
            prior=problem.prior,
            runner=runner or InProcess((solve, problem._jacobian or solve)),
            journal=self._journal,
            judge=Judge(problem, low_fidelity),
            progress=progress,
            max_runs=max_runs,
            strict=not low_fidelity,
        )
        self._attempts = Attempts(problem, self._steps, low_fidelity, self._see)
        self._check = JacobianCheck(problem, self._attempts.once)
        self._best_fit, self._idleness = BestFit(problem, progress), Idleness(progress)
        self._settled = SettledRuns(problem.prior.size, problem.data.size)
        self._known: dict[bytes, Ticket] = {}
        self._open: list[Ticket] = []
        self._reuse()

    @property
    def runs(self) -> Runs:
        """Every settled run that the job knows, in a fixed order: the reused ones, then its own."""
        return self._settled.runs

    @property
    def spent(self) -> int:
        """The job's runs so far, those in flight included, the same on replay as in an unbroken job."""
        return self._steps.begun

    @property
    def model_runs(self) -> int:
        """The calls of the model that this process has made."""
        return self._journal.calls

    @property
    def has_jacobians(self) -> bool:
        """Whether a run that is asked for its Jacobian may have one."""
        return self._problem._jacobian is not None and not self._low_fidelity

    @property
    def asynchronous(self) -> bool:
        """Whether `advance` settles runs one by one as they end, and not all together."""
        return self._steps.runner.asynchronous

    @property
    def unsettled(self) -> tuple[Ticket, ...]:
        """What has been started, and is not yet among the `runs`."""
        return tuple(self._open)

    @property
    def extra_keys(self) -> tuple[str, ...]:
        """The keys of the model's extra outputs, even of a new one that no stored run has."""
        return tuple(dict.fromkeys(chain(self._journal.extra_keys, *self.runs.extras)))

    def table(self) -> RunTable:
        """Every attempt, for users."""
        attempts = [*self._journal.reused, *self._journal.repeats, *self._steps.attempts]
        return RunTable._of(attempts, self._problem.prior.size, self._problem.data.size)

    def notes(self) -> tuple[str, ...]:
        """Sentences for the summary."""
        model = "low-fidelity model" if self._low_fidelity else "model"
        failures = failure_notes([*self._journal.reused, *self._steps.attempts], model, self._attempts.outage)
        return (*failures, *self._check.notes(), *self._idleness.notes(), *self._journal.notes)

    def remember(self, key: str, value: Any, *, this_call: bool = False) -> None:
        """Save a JSON value for later jobs on this problem; with `this_call`, only for its successors."""
        self._journal.save_memo(self._journal.call * this_call + key, self.spent, json.dumps(value))

    def recalled(self, key: str, *, this_call: bool = False, lasting: bool = False) -> Any:
        """What the latest earlier job on this problem saved, or None. It is fixed when the job starts.

        With `lasting`, that job may have had other data, noise and prior.
        """
        recall = self._journal.recall_lasting if lasting else self._journal.recall_memo
        return json.loads(recall(self._journal.call * this_call + key) or "null")

    def rule_out_stale_runs(self, points: Array) -> None:
        """Have the store make sure that its runs near these points are still the model's."""
        if self._journal.reused:
            # The job may have to start anew, which runs in flight could not follow.
            with suppress(OutOfRuns):
                self.wait(self.unsettled)
            self._journal.rule_out_stale(self._problem.prior.to_user(points))

    def run(self, points: Array, phase: str, *, repeat: bool = False, jacobians: bool = False) -> Runs:
        """One settled run for each point. With `repeat`, points that are known are run again.

        Raises:
            OutOfRuns: The cap cut the request, after what fitted was run.
        """
        return self.wait(self.start(points, phase, repeat=repeat, jacobians=jacobians))

    def start(
        self, points: Array, phase: str, *, repeat: bool = False, jacobians: bool = False
    ) -> list[Ticket]:
        """Ask for a run at each point, without waiting for it. In rounds, they begin at the next wait."""
        prior = self._problem.prior
        points = np.array(points, dtype=float).reshape(-1, prior.size)
        if not prior.space.contains(points).all():
            raise ValueError(f"a run was requested outside the prior's support, in the phase {phase!r}")
        if jacobians := jacobians and self.has_jacobians and len(points) > 0:
            try:
                self._check.ensure(points[0])
            except WrongJacobian:
                self._journal.forget_jacobians()
                raise
        rows = zip(points, prior.to_user(points), strict=True)
        return self._request((Ticket(point, row, phase, jacobians) for point, row in rows), repeat)

    def wait(self, tickets: Sequence[Ticket]) -> Runs:
        """The runs of these tickets, once all are settled."""
        for ticket in tickets:
            while not ticket.settled:
                self.advance()
        if any(ticket.last is None for ticket in tickets):
            raise OutOfRuns
        return stacked(tickets, self._problem.prior.size, self._problem.data.size)

    def advance(self) -> None:
        """Wait until more runs are settled: in rounds all that were started, and otherwise at least one.

        Raises:
            OutOfRuns: The cap has cut some, and all the others are settled.
        """
        never_worked = not self._attempts.working
        while not (ready := self._ready()) and self._begin():
            self._attempts.take()
        tickets = ready or self._open
        cut = [ticket for ticket in tickets if self._attempts.is_wanted(ticket)]
        # An offline design is all that its sampler will ask for before it fits.
        is_all = len(tickets) == len(self._open) and any(each.phase == "offline" for each in tickets)
        is_over = is_all or not (self._attempts.room(1) or self._steps.in_flight)
        if not (self._attempts.working or self._low_fidelity) and (cut or is_over):
            raise self._attempts.never_worked()
        self._settle(tickets, cut)
        if cut and not self._low_fidelity:
            raise OutOfRuns
        if never_worked and self._attempts.working:
            self._doubt_first_failures(tickets)

    def _see(self, ended: list[Ticket]) -> None:
        for ticket in ended:
            self._check.see(ticket)
        if not self.asynchronous:
            self._idleness.see([ticket.last for ticket in ended if ticket.last])

    def _ready(self) -> list[Ticket]:
        if not self.asynchronous:
            return []
        return [each for each in self._open if not (each.running or self._attempts.is_wanted(each))]

    def _begin(self) -> bool:
        """Begin every attempt that is wanted and allowed, and say whether any is in flight."""
        wanted = [ticket for ticket in self._open if self._attempts.is_wanted(ticket)]
        self._steps.begin(wanted[: self._attempts.room(len(wanted))])
        return bool(self._steps.in_flight)

    def _request(self, wanted: Iterable[Ticket], repeat: bool) -> list[Ticket]:
        tickets = []
        for ticket in wanted:
            known = self._known.setdefault(ticket.parameters.tobytes(), ticket)
            if ticket.jacobian and known.lacks_only_jacobian:
                known = self._known[ticket.parameters.tobytes()] = ticket
            if repeat or known is ticket:
                self._open.append(ticket)
            tickets.append(ticket if repeat else known)
        if self.asynchronous:
            self._begin()
        return tickets

    def _settle(self, tickets: list[Ticket], cut: list[Ticket]) -> None:
        for ticket in cut:
            # A cheap model that never works is given up, and the job goes on without it.
            not_run = Attempt(ticket.parameters, None, ticket.phase, 0.0, "not run")
            ticket.last = not_run if self._low_fidelity else None
        for ticket in tickets:
            ticket.settled = True
            if ticket.last:
                self._keep(ticket)
            elif self._known.get(ticket.parameters.tobytes()) is ticket:
                del self._known[ticket.parameters.tobytes()]
        self._open = [ticket for ticket in self._open if not ticket.settled]

    def _keep(self, ticket: Ticket) -> None:
        assert ticket.last is not None
        ticket.slopes = by_scores(self._problem, ticket.point, ticket.last)
        self._settled.append(ticket)
        if self._steps.progress.shown:
            self._best_fit.see(ticket.last)

    def _reuse(self) -> None:
        to_standard, to_user = self._problem.prior.to_standard, self._problem.prior.to_user
        if reused := self._journal.reused:
            points = to_standard(np.array([each.parameters for each in reused]))
            for point, asked, attempt in zip(points, to_user(points), reused, strict=True):
                ticket = Ticket(point, attempt.parameters, attempt.phase, last=attempt, settled=True)
                self._known[attempt.parameters.tobytes()] = ticket
                self._known.setdefault(asked.tobytes(), ticket)  # The way there and back may change a bit.
                self._keep(ticket)
                if not attempt.cause:
                    self._attempts.working = ticket
                    self._attempts.retries.count(point, attempt)
        if overdue := self._journal.overdue:
            rows = zip(to_standard(np.array(overdue)), overdue, strict=True)
            try:
                self.wait(self._request((Ticket(point, row, "retry") for point, row in rows), False))
            except OutOfRuns:
                return  # The sampler learns of it from its own first request.

    def _doubt_first_failures(self, latest: list[Ticket]) -> None:
        failed = [
            each for each in self._known.values() if each.ration and each.settled and each not in latest
        ]
        if not self._attempts.was_outage(failed):
            return
        self._known = {
            key: each
            for key, each in self._known.items()
            if not each.settled or (each.last and not each.last.cause)
        }
        self._settled = SettledRuns(self._problem.prior.size, self._problem.data.size)
        for ticket in self._known.values():
            if ticket.settled and ticket.last:
                self._keep(ticket)
                self._attempts.retries.count(ticket.point, ticket.last)
        raise Recovered
