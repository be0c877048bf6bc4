"""Trying a model: how often at one point, how long before it has ever worked, and whether it still does."""

from collections.abc import Callable, Sequence

import numpy as np
from attrs import Factory, define

from ampc.evaluation.failures import (
    MOST_TRIES_UNPROVEN,
    PATIENCE,
    SUSPECT_STREAK,
    model_error,
    patience,
)
from ampc.evaluation.retries import Retries
from ampc.evaluation.runners.worker import CRASHED
from ampc.evaluation.steps import Steps
from ampc.evaluation.ticket import Ticket
from ampc.problem import Problem
from ampc.store.attempt import Attempt


@define(eq=False)
class Attempts:
    """The policy on failures. Its probes tell a region where the model fails from an outage."""

    problem: Problem
    steps: Steps
    low_fidelity: bool
    on_end: Callable[[list[Ticket]], None] = lambda tickets: None
    working: Ticket | None = None  # the latest point where the model worked
    outage: int = 0  # the failures before the model began to work, if they proved to be no region
    retries: Retries = Factory(Retries)

    def room(self, wanted: int) -> int:
        """How many more attempts may begin."""
        if not self.working:
            limit = PATIENCE if self.low_fidelity else patience(self.steps.taken)
            wanted = min(wanted, limit - self.steps.begun)
        return max(0, self.steps.room(wanted))

    def is_wanted(self, ticket: Ticket) -> bool:
        """Whether to begin an attempt at this ticket."""
        if ticket.running or ticket.last is None:
            return not ticket.running
        if not ticket.last.cause or self.steps.runner.by_hand:
            return False
        if ticket.ration is None:
            ticket.ration = self.retries.first_ration(ticket.point, ticket.last)
        if ticket.jacobian and (ticket.last.timed_out or ticket.last.cause.startswith(CRASHED)):
            # It may be the Jacobian that took the outputs with it.
            ticket.jacobian, ticket.ration = False, max(ticket.ration, ticket.tries + 1)
        return ticket.tries < self.retries.tries(ticket.last, ticket.ration)

    def take(self) -> None:
        """Wait for attempts to end.

        Raises:
            ModelError: The model now fails where it ran before.
        """
        self._take()
        if self.retries.streak >= SUSPECT_STREAK and self.working and self._may_probe:
            ticket = Ticket(self.working.point, self.working.parameters, "repeat")
            while self.retries.streak and (last := self.once(ticket)):
                if last.cause and ticket.tries == MOST_TRIES_UNPROVEN:
                    raise self._error(
                        "The model has stopped working: it now fails where it ran before.", last
                    )

    def once(self, ticket: Ticket) -> Attempt | None:
        """One attempt at this ticket, if there is room for it."""
        if not self.room(1):
            return None
        self.steps.begin([ticket])
        while ticket.running:
            self._take()
        return ticket.last

    def was_outage(self, first_failures: Sequence[Ticket]) -> bool:
        """Once the model has worked, try the nearest earlier failure again. If that works, all are void."""
        if len(first_failures) < 2 or not self._may_probe or (working := self.working) is None:
            return False
        nearest = min(first_failures, key=lambda each: np.square(each.point - working.point).sum())
        nearest.phase = "repeat"
        if (last := self.once(nearest)) is None or last.cause:
            return False
        self.outage, self.retries = sum(bool(each.cause) for each in self.steps.taken), Retries()
        return True

    def never_worked(self) -> Exception:
        if not self.steps.taken:
            return ValueError(f"max_runs={self.steps.max_runs} is spent, and no run has worked yet: raise it")
        sentence = (
            f"The model failed in every one of its first {self.steps.begun} runs. If it works on only a "
            "small part of the prior, narrow the prior or give a start= there."
        )
        return self._error(sentence, self.steps.taken[0])

    @property
    def _may_probe(self) -> bool:
        return not (self.low_fidelity or self.steps.runner.by_hand)

    def _take(self) -> None:
        for ticket, attempt in (ended := self.steps.take()):
            self.retries.count(ticket.point, attempt, ticket.last)
            ticket.last, ticket.tries = attempt, ticket.tries + 1
            if not attempt.cause:
                self.working = ticket
        self.on_end([ticket for ticket, _ in ended])

    def _error(self, sentence: str, attempt: Attempt) -> Exception:
        by_name = bool(getattr(self.problem.model, "keywords", ()))
        return model_error(sentence, attempt, self.problem.prior.names, by_name)
