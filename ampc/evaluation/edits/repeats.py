"""Running stored points again, outside the job's steps."""

from collections.abc import Sequence
from functools import partial

from attrs import Factory, define

from ampc._support.arrays import Array
from ampc.evaluation.failures import MOST_TRIES_UNPROVEN
from ampc.evaluation.judge import Judge
from ampc.evaluation.runners.base import Order, Runner
from ampc.evaluation.runners.worker import Reply
from ampc.evaluation.stored.journal import Journal
from ampc.problem import Problem
from ampc.store.attempt import Attempt


@define(eq=False)
class Repeater:
    """The journal pays for each run. A repeat is None if it could not pay, or if the run timed out."""

    problem: Problem
    runner: Runner
    journal: Journal
    low_fidelity: bool = False
    _made: dict[bytes, Attempt | None] = Factory(dict)

    def has(self, point: Array) -> bool:
        return point.tobytes() in self._made

    def of(self, points: Sequence[Array], jacobians: bool = False) -> list[Attempt | None]:
        """A repeat at each point where the model once worked. None is made twice in a call."""
        new = list({each.tobytes(): each for each in points if not self.has(each)}.values())
        for retry in range(1 if self.runner.by_hand else MOST_TRIES_UNPROVEN):
            attempts = self.once(new, retry, jacobians)
            self._made |= {point.tobytes(): each for point, each in zip(new, attempts, strict=True)}
            if not (new := [each.parameters for each in attempts if each is not None and each.cause]):
                break
        return [self._made[each.tobytes()] for each in points]

    def once(self, points: Sequence[Array], retry: int = 0, jacobians: bool = False) -> list[Attempt | None]:
        """One fresh try at each point, all at the same time."""
        runner, judge = self.runner, Judge(self.problem, self.low_fidelity)
        ended: dict[int, Attempt] = {}

        def deliver(index: int, reply: Reply) -> None:
            attempt = judge(reply, points[index], "repeat", retry, jacobian=jacobians)
            # A run made by hand is kept in its folder, which is read again at each call.
            if not runner.by_hand:
                self.journal.record(attempt, None)
            ended[index] = attempt

        room = len(points) if runner.by_hand else int(max(0, min(len(points), self.journal.allowance)))
        for index in range(room):
            runner.submit(Order(points[index], partial(deliver, index), jacobians))
        while len(ended) < room:
            runner.collect()
        attempts = map(ended.get, range(len(points)))
        return [None if each is None or each.timed_out else each for each in attempts]

    def works_at(self, points: Sequence[Array]) -> bool:
        """Whether the model has been mended at any of these points."""
        return any(each is not None and not each.cause for each in self.once(points))
