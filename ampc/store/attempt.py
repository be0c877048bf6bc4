"""One call of a model, and the judgement of what came back."""

from attrs import frozen

from ampc._support.arrays import Array

NOT_FINITE = "returned NaN or inf"


@frozen(eq=False)
class Attempt:
    """A judged call. It has either a flat output or the cause of its failure."""

    parameters: Array
    output: Array | None
    phase: str
    seconds: float
    cause: str = ""
    traceback: str = ""
    timed_out: bool = False
    retry: int = 0
