"""What one model's evaluator takes from a store, and what it gives to it."""

import math
from collections.abc import Callable

from attrs import Factory, define

from ampc._support.arrays import Array
from ampc.store.attempt import Attempt


class Diverged(Exception):
    """On replay, the job asked for another point than the one that its journal has at this step."""

    def __init__(self, step: int, journal: "Journal | None" = None) -> None:
        self.step, self.journal = step, journal


@define(eq=False, kw_only=True)
class Journal:
    """A job's attempts by step, from earlier calls and from this one. The default starts from nothing."""

    reused: list[Attempt] = Factory(list)  # other jobs' runs that this one may train on
    overdue: list[Array] = Factory(list)  # parameters that timed out under a shorter limit
    steps: dict[int, Attempt] = Factory(dict)
    repeats: list[Attempt] = Factory(list)  # this call's checks that the model has not changed
    extra_keys: tuple[str, ...] = ()  # of the extra outputs that those checks returned
    notes: list[str] = Factory(list)
    allowance: float = math.inf  # the calls of the model that `max_runs` still permits
    calls: int = 0
    write: Callable[[Attempt, int | None], Attempt] | None = None  # gives it back with its number
    save_memo: Callable[[str, int, str], None] = lambda key, step, value: None
    recall_memo: Callable[[str], str | None] = lambda key: None
    recall_lasting: Callable[[str], str | None] = lambda key: None  # whatever the data, noise and prior were
    forget_jacobians: Callable[[], None] = lambda: None
    rule_out_stale: Callable[[Array], None] = lambda parameters: None
    call: str = ""  # names the job, and any whose replay diverged and which this one succeeds

    def record(self, attempt: Attempt, step: int | None) -> None:
        """Keep a fresh attempt. One without a step is a repeat, which is paid for and never replayed."""
        self.calls += 1
        self.allowance -= 1
        if self.write is not None:
            attempt = self.write(attempt, step)
        if step is None:
            self.repeats.append(attempt)
        else:
            self.steps[step] = attempt
