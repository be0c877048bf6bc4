"""What the evaluator hands to samplers."""

from collections.abc import Mapping

from attrs import frozen

from ampc._support.arrays import Array, Indices, Mask


class OutOfRuns(Exception):
    """`max_runs` is spent. Whatever finished before that is in the evaluator's `runs`."""


@frozen(eq=False)
class Runs:
    """Settled runs, one to a row: a failure that a retry cured counts as a success.

    Attributes:
        points: Standard coordinates.
        outputs: Flattened outputs, NaN where the run failed.
        failed: Whether the model cannot be run there.
        timed_out: Which of the failures were only too slow.
        phases: What each was made for. A reused run has the phase of the job that made it, or "added".
        extras: Each run's outputs that the data lack, by key.
        jacobians: Each run's derivatives of its flat outputs by the normal scores, or None if it has none.
        ids: Each run's number in the store, or -1.
    """

    points: Array
    outputs: Array
    failed: Mask
    timed_out: Mask
    phases: tuple[str, ...]
    extras: tuple[Mapping[str, Array], ...]
    jacobians: tuple[Array | None, ...]
    ids: Indices

    def __len__(self) -> int:
        return len(self.points)
