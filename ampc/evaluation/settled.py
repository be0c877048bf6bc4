"""The settled runs of a job, in arrays that grow."""

from collections.abc import Sequence

import numpy as np
from attrs import asdict

from ampc.evaluation.runs import Runs
from ampc.evaluation.ticket import Ticket


def stacked(tickets: Sequence[Ticket], parameters: int, outputs: int) -> Runs:
    """The last attempt at each ticket, as runs with so many parameters and outputs."""
    attempts = [ticket.last for ticket in tickets if ticket.last]
    rows = np.empty((len(attempts), outputs))
    for row, attempt in enumerate(attempts):
        rows[row] = np.nan if attempt.output is None else attempt.output
    return Runs(
        points=np.array([ticket.point for ticket in tickets]).reshape(-1, parameters),
        outputs=rows,
        failed=np.array([each.output is None for each in attempts], dtype=bool),
        timed_out=np.array([each.timed_out for each in attempts], dtype=bool),
        phases=tuple(each.first_phase for each in attempts),
        extras=tuple(each.extras for each in attempts),
        jacobians=tuple(ticket.slopes for ticket in tickets),
        ids=np.array([each.id for each in attempts], dtype=np.intp),
    )


class SettledRuns:
    """Append-only. Rows are stacked only when they are read, and each of them once."""

    def __init__(self, parameters: int, outputs: int) -> None:
        self._sizes = parameters, outputs
        self._columns = asdict(stacked([], *self._sizes), recurse=False)
        self._stacked = 0
        self._waiting: list[Ticket] = []

    def append(self, ticket: Ticket) -> None:
        self._waiting.append(ticket)

    @property
    def runs(self) -> Runs:
        start, end = self._stacked, self._stacked + len(self._waiting)
        views = {}
        for name, new in asdict(stacked(self._waiting, *self._sizes), recurse=False).items():
            if isinstance(column := self._columns[name], tuple):
                views[name] = self._columns[name] = column + new
                continue
            if end > len(column):
                column = self._columns[name] = _grown(column, start, 2 * end)
            column[start:end] = new
            views[name] = column[:end]
            views[name].flags.writeable = False
        self._stacked, self._waiting = end, []
        return Runs(**views)


def _grown(column: np.ndarray, filled: int, length: int) -> np.ndarray:
    grown = np.empty((length, *column.shape[1:]), column.dtype)
    grown[:filled] = column[:filled]
    return grown
