"""One call of a model, and the judgement of what came back."""

from collections.abc import Mapping

from attrs import Factory, field, frozen

from ampc._support.arrays import Array
from ampc._support.words import printable, printable_lines

NOT_FINITE = "returned NaN or inf"


@frozen(eq=False)
class Attempt:
    """A judged call. It has either a flat output or the cause of its failure.

    Attributes:
        extras: The outputs that the data lack, by key, in their own shapes. They may hold NaN.
        first_phase: What the run was made for, even after another job has taken it over as "stored".
        jacobian: Shaped (flat output, input), by all of the model's inputs in the user's units.
        jacobian_cause: Why a run that worked has no Jacobian.
        whole: A program's packed output, from which other rows can be read later.
        id: Its number in the store, or -1. Numbers rise in the order in which the runs ended.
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
    jacobian: Array | None = field(default=None, kw_only=True)
    jacobian_cause: str = field(default="", converter=printable, kw_only=True)
    whole: bytes | None = field(default=None, kw_only=True, repr=False)
    id: int = field(default=-1, kw_only=True)
