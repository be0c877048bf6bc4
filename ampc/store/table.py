"""The runs as users see them."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array, Mask, read_only
from ampc.store.attempt import Attempt


@frozen(eq=False, repr=False)
class RunTable:
    """Every call of a model, one to a row, failed ones and retries too.

    Attributes:
        parameters: Shaped (run, parameter), in the user's units.
        outputs: Shaped (run, output), flattened, and NaN where the run failed.
        phases: What each run was for.
        causes: Why each run failed, or "" if it did not.
        seconds: How long each took.
    """

    parameters: Array = field(converter=read_only)
    outputs: Array = field(converter=read_only)
    phases: tuple[str, ...]
    causes: tuple[str, ...]
    seconds: Array = field(converter=read_only)

    @classmethod
    def _of(cls, attempts: Sequence[Attempt], parameters: int, outputs: int) -> Self:
        missing = np.full(outputs, np.nan)
        return cls(
            np.reshape([each.parameters for each in attempts], (len(attempts), parameters)),
            [missing if each.output is None else each.output for each in attempts] or np.empty((0, outputs)),
            tuple(each.phase for each in attempts),
            tuple(each.cause for each in attempts),
            [each.seconds for each in attempts],
        )

    @property
    def failed(self) -> Mask:
        """Which runs failed."""
        return np.array([bool(cause) for cause in self.causes], dtype=bool)

    def __len__(self) -> int:
        return len(self.parameters)

    def __repr__(self) -> str:
        return f"<RunTable of {len(self)} runs, {self.failed.sum()} failed>"
