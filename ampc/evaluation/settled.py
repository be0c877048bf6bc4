"""The settled runs of a job, in arrays that grow."""

from collections.abc import Mapping

import numpy as np

from ampc._support.arrays import Array
from ampc.evaluation.runs import Runs
from ampc.store.attempt import Attempt


def stacked(points: Array, attempts: list[Attempt], size: int) -> Runs:
    """The last attempt at each point, as runs with `size` outputs."""
    outputs = np.empty((len(attempts), size))
    for row, attempt in enumerate(attempts):
        outputs[row] = np.nan if attempt.output is None else attempt.output
    failed = np.array([each.output is None for each in attempts], dtype=bool)
    timed_out = np.array([each.timed_out for each in attempts], dtype=bool)
    phases, extras = tuple(each.first_phase for each in attempts), tuple(each.extras for each in attempts)
    return Runs(points, outputs, failed, timed_out, phases, extras)


class SettledRuns:
    """Append-only. Rows are stacked only when they are read, and each of them once."""

    def __init__(self, parameters: int, outputs: int) -> None:
        self._columns = [
            np.empty((0, parameters)),
            np.empty((0, outputs)),
            np.empty(0, bool),
            np.empty(0, bool),
        ]
        self._phases: tuple[str, ...] = ()
        self._extras: tuple[Mapping[str, Array], ...] = ()
        self._stacked = 0
        self._waiting: list[tuple[Array, Attempt]] = []

    def append(self, point: Array, attempt: Attempt) -> None:
        self._waiting.append((point, attempt))

    @property
    def runs(self) -> Runs:
        start, end = self._stacked, self._stacked + len(self._waiting)
        if end > len(self._columns[0]):
            self._columns = [_grown(column, start, 2 * end) for column in self._columns]
        points, outputs, failed, timed_out = self._columns
        for row, (point, attempt) in enumerate(self._waiting, start):
            points[row], failed[row], timed_out[row] = point, attempt.output is None, attempt.timed_out
            outputs[row] = np.nan if attempt.output is None else attempt.output
        self._phases += tuple(attempt.first_phase for _, attempt in self._waiting)
        self._extras += tuple(attempt.extras for _, attempt in self._waiting)
        self._stacked, self._waiting = end, []
        views = [column[:end] for column in self._columns]
        for view in views:
            view.flags.writeable = False
        points, outputs, failed, timed_out = views
        return Runs(points, outputs, failed, timed_out, self._phases, self._extras)


def _grown(column: np.ndarray, filled: int, length: int) -> np.ndarray:
    grown = np.empty((length, *column.shape[1:]), column.dtype)
    grown[:filled] = column[:filled]
    return grown
