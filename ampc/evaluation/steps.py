"""A job's attempts, numbered as they begin. Each is replayed from the journal, or else run and recorded."""

import threading
from collections import deque
from collections.abc import Sequence
from functools import partial

from attrs import Factory, define, field

from ampc._support.arrays import Array
from ampc.evaluation.judge import Judge
from ampc.evaluation.progress import Progress
from ampc.evaluation.runners.base import Order, Runner
from ampc.evaluation.runners.worker import Reply
from ampc.evaluation.stored.journal import Diverged, Journal
from ampc.evaluation.ticket import Ticket
from ampc.priors.prior import Prior
from ampc.store.attempt import Attempt

# On replay, points this close are one: the last bits of a kernel can change when it is compiled again.
SAME_POINT = 1e-7


@define(eq=False, kw_only=True)
class Steps:
    """In rounds, all that have begun are taken together, in their order. Asynchronously they are taken one
    at a time, in the journal's order, which is that of their ending.

    Either way the job sees no clock, so the journal alone decides how it goes, and can replay it.
    """

    prior: Prior
    runner: Runner
    journal: Journal
    judge: Judge
    progress: Progress
    max_runs: int | None
    strict: bool  # whether another point than the one on record ends the replay, or is simply run
    begun: int = 0
    taken: list[Attempt] = Factory(list)
    _running: dict[int, Ticket] = Factory(dict)
    _unrecorded: set[int] = Factory(set)
    # A replay may reach the job's end without the runs that were then still in flight, so they are held back.
    _held: list[Order] = Factory(list)
    _replaying: bool = field()
    _ended: deque[int] = field()
    _lock: threading.Lock = Factory(threading.Lock)  # Replies may be delivered in another thread.

    @_replaying.default
    def _has_record(self) -> bool:
        return bool(self.journal.steps)

    @_ended.default
    def _steps_on_record(self) -> deque[int]:
        return deque(step for step in self.journal.steps if self.max_runs is None or step < self.max_runs)

    @property
    def in_flight(self) -> int:
        return len(self._running)

    @property
    def attempts(self) -> list[Attempt]:
        """Those that were taken, and those that ended too late for that."""
        with self._lock:
            late = [self.journal.steps[step] for step in self._running if step not in self._unrecorded]
        return self.taken + late

    def room(self, wanted: int) -> int:
        """How many of the next steps `max_runs` allows. Those on record cost nothing more."""
        if self.max_runs is None:
            return wanted
        with self._lock:
            allowance = self.journal.allowance - len(self._unrecorded)
        wanted = min(wanted, self.max_runs - self.begun)
        for index in range(wanted):
            if self.begun + index not in self.journal.steps and (allowance := allowance - 1) < 0:
                return index
        return wanted

    def begin(self, tickets: Sequence[Ticket]) -> None:
        """Begin one attempt at each."""
        for ticket in tickets:
            step, parameters = self.begun, ticket.next_parameters(self.prior)
            if not self._is_on_record(step, ticket, parameters):
                with self._lock:
                    self._unrecorded.add(step)
                self._held.append(
                    Order(parameters, partial(self._record, step, ticket, parameters), ticket.jacobian)
                )
            self._running[step], ticket.running, self.begun = ticket, True, step + 1
        if tickets:
            self.progress.update(tickets[-1].phase if self._unrecorded else "replay", self._done)
        if self.runner.asynchronous and not self._replaying:
            self._release()

    def take(self) -> list[tuple[Ticket, Attempt]]:
        """Wait for attempts to end."""
        one_by_one = self.runner.asynchronous
        while not self._ended if one_by_one else self._unrecorded:
            self._release()
            self.runner.collect()
        steps = [self._ended.popleft()] if one_by_one else list(self._running)
        if steps[0] not in self._running:
            raise Diverged(steps[0], self.journal)
        ended = [(self._running.pop(step), self.journal.steps[step]) for step in steps]
        for ticket, attempt in ended:
            ticket.running = False
            self.taken.append(attempt)
        return ended

    @property
    def _done(self) -> int:
        return self.begun - len(self._unrecorded)

    def _release(self) -> None:
        held, self._held, self._replaying = self._held, [], False
        for order in held:
            self.runner.submit(order)

    def _record(self, step: int, ticket: Ticket, parameters: Array, reply: Reply) -> None:
        attempt = self.judge(reply, parameters, ticket.phase, ticket.tries, jacobian=ticket.jacobian)
        with self._lock:
            self.journal.record(attempt, step)
            self._unrecorded.remove(step)
        self._ended.append(step)
        self.progress.update(runs=self._done)

    def _is_on_record(self, step: int, ticket: Ticket, parameters: Array) -> bool:
        if (stored := self.journal.steps.get(step)) is None:
            return False
        if stored.parameters.tobytes() == parameters.tobytes():
            return True
        point = self.prior.to_standard(stored.parameters)
        if stored.retry == ticket.tries and abs(point - ticket.point).max() < SAME_POINT:
            if not ticket.tries:
                ticket.point = point  # The outputs are this point's, and differences would show it.
            return True
        if self.strict:
            raise Diverged(step, self.journal)
        return False
