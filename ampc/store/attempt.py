"""One call of a model, and the judgement of what came back."""

from collections.abc import Mapping

from attrs import Factory, field, frozen

from ampc._support.arrays import Array
from ampc._support.words import printable, printable_lines

NOT_FINITE = "returned NaN or inf"


@frozen(eq=False)
class Attempt:
    """A judged call. It has either a flat output or the cause of its failure.

    `extras` are the outputs that the data lack, by key, in their own shapes, and may hold NaN.
    `first_phase` is what the run was made for, even after another job has taken it over as "stored".
    """

    parameters: Array
    output: Array | None
    phase: str
    seconds: float
    cause: str = field(default="", converter=printable)
    traceback: str = field(default="", converter=printable_lines)
    timed_out: bool = False
    retry: int = 0
    extras: Mapping[str, Array] = field(factory=dict)
    first_phase: str = Factory(lambda self: self.phase, takes_self=True)
