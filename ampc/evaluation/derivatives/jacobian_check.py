"""Making sure of a problem's Jacobian before a sampler relies on it."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from ampc._support.arrays import Array
from ampc.evaluation.derivatives import differences
from ampc.evaluation.derivatives.differences import Mismatch, Probe
from ampc.evaluation.derivatives.jacobians import by_inputs, by_scores
from ampc.evaluation.failures import MISTAKES, ModelError
from ampc.evaluation.ticket import Ticket
from ampc.problem import Problem
from ampc.store.attempt import Attempt

PHASE = "jacobian"
# The check keeps this far, in each normal score, from the sampler's first point. That is often the prior's
# centre, where a derivative by log k may equal the one by k.
OFFSETS = (0.3, 0.6)
# Runs with no Jacobian, each through a slip in its code, after which the job is stopped.
PATIENCE = 3

UNDECIDED = (
    "The Jacobian could not be checked, since differences of the outputs did not agree with one another. "
    "The verdict does not rest on it."
)


class WrongJacobian(ModelError, ValueError):
    """The Jacobian does not belong to the outputs."""


class JacobianCheck:
    """Tests the first Jacobian that there is. Its runs are steps of the job, and are replayed as any are."""

    def __init__(self, problem: Problem, attempt: Callable[[Ticket], Attempt | None]) -> None:
        self._problem, self._attempt = problem, attempt
        self._rng = np.random.default_rng(0)
        self._begun = False
        self._agrees: bool | None = None
        self._first: Ticket | None = None
        self._causes: Counter[str] = Counter()

    def see(self, ticket: Ticket) -> None:
        """Take note of the latest attempt at this ticket."""
        if ticket.last is None or ticket.last.cause or not ticket.jacobian:
            return
        if ticket.last.jacobian is None:
            self._causes[ticket.last.jacobian_cause or "not stored"] += 1
        elif self._first is None:
            self._first = ticket

    def ensure(self, near: Array) -> None:
        """Make the test, if it is still to be made and a Jacobian is to be had.

        Raises:
            WrongJacobian: With the entry that differs.
        """
        if not self._begun:
            self._begun = True
            point = self._moved(
                near, self._rng.uniform(*OFFSETS, len(near)) * self._rng.choice([-1, 1], len(near))
            )
            self._attempt(Ticket(point, self._problem.prior.to_user(point), PHASE, jacobian=True))
        if self._first is None:
            if self._causes.total() >= PATIENCE and all(each.startswith(MISTAKES) for each in self._causes):
                raise WrongJacobian(f"The Jacobian has failed in every run, with {next(iter(self._causes))}")
        elif self._agrees is None:
            self._agrees = self._test(self._first)

    def notes(self) -> tuple[str, ...]:
        """Sentences for the summary."""
        notes = [UNDECIDED] if self._agrees is False else []
        if self._causes:
            notes.append(
                f"The Jacobian failed in {self._causes.total()} of the runs that worked, whose outputs were "
                f"still used. Commonest cause: {self._causes.most_common(1)[0][0]}"
            )
        return tuple(notes)

    def _test(self, first: Ticket) -> bool:
        problem, prior = self._problem, self._problem.prior
        assert first.last is not None
        if (slopes := by_scores(problem, first.point, first.last)) is None:
            return False
        moves = differences.direction(slopes[problem.likelihood.observed], self._rng)
        moves[list(prior.hidden)] = 0  # The model never sees them.
        found = differences.compare(
            self._probe(first.last),
            lambda step: prior.to_user(self._moved(first.point, step * moves)),
            self._run,
            list(problem._layout.slices.values()),
        )
        if isinstance(found, Mismatch):
            raise WrongJacobian(self._refusal(found, prior.with_fixed(first.parameters)))
        return found

    def _moved(self, point: Array, moves: Array) -> Array:
        """The other way, or not as far, if a constraint forbids this move."""
        space = self._problem.prior.space
        for share in (1, -1, 0.1, -0.1, 0.01, -0.01):
            if space.contains(moved := space.from_scores(space.to_scores(point) + share * moves)):
                return moved
        return point

    def _run(self, parameters: Array, jacobian: bool) -> Probe | None:
        point = self._problem.prior.to_standard(parameters)
        if self._first and np.array_equal(parameters, self._first.parameters):
            return None
        if not self._problem.prior.space.contains(point):
            return None
        attempt = self._attempt(Ticket(point, parameters, PHASE, jacobian))
        return None if attempt is None or attempt.cause else self._probe(attempt)

    def _probe(self, attempt: Attempt) -> Probe:
        assert attempt.output is not None
        problem, observed = self._problem, self._problem.likelihood.observed
        jacobian = by_inputs(problem, attempt)
        return Probe(
            attempt.parameters,
            problem.prior.with_fixed(attempt.parameters),
            np.where(observed, attempt.output, np.nan),
            None if jacobian is None else jacobian * observed[:, None],
        )

    def _refusal(self, wrong: Mismatch, inputs: Array) -> str:
        layout, names = self._problem._layout, self._problem.prior.all_names
        return (
            f"The Jacobian does not match the model. {wrong.entry(layout)}, a derivative by "
            f"{names[wrong.column]}, is {wrong.given:.4g}, but differences give {wrong.found:.4g}, at "
            f"{_where(names, inputs, wrong.column)}. It must be shaped (output, input), and be by the "
            "model's own inputs in your units, not by their logarithms. Mend it, or pass jacobian=False."
        )


def _where(names: Sequence[str], inputs: Array, column: int) -> str:
    shown = range(len(names)) if len(names) <= 10 else [column]
    return ", ".join(f"{names[each]}={inputs[each]:.6g}" for each in shown)
