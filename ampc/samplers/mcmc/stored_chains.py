"""Chains on the true model, kept in the store for a job that cannot be replayed.

Each step leaves the true posterior as it is, whichever surrogate proposed it. So chains that began in one
environment may go on in another, and finished ones need no further run.
"""

import numpy as np
from attrs import Factory, define, frozen
from scipy.spatial import KDTree

from ampc._support.arrays import Array
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.steps import SAME_POINT

_KEY = "exact chains"
# The chains are saved each time they have grown by this factor, which bounds both the work and the loss.
_SAVE_AGAIN = 1.1


@frozen(eq=False)
class State:
    """All the chains at one step."""

    points: Array
    outputs: Array
    levels: Array
    timed_out: bool = False


@define(eq=False)
class StoredChains:
    """`blind` says that the surrogate has been seen to give too little mass somewhere."""

    evaluator: Evaluator
    states: list[State] = Factory(list)
    blind: bool = False
    finished: bool = False
    _saved: int = 0

    def restore(self) -> None:
        """Take over the chains of the job that this one succeeds, if there is one."""
        if not (memo := self.evaluator.recalled(_KEY, this_call=True)):
            return
        points, known = np.array(memo["points"]), self.evaluator.runs.points
        # Stored runs come back through the user's units, which changes their last bits.
        gaps, nearest = KDTree(known).query(points, p=np.inf)
        runs = self.evaluator.run(np.where(gaps[..., None] < SAME_POINT, known[nearest], points), "chain")
        columns = runs.points.reshape(points.shape), runs.outputs.reshape(*points.shape[:2], -1)
        self.states = list(map(State, *columns, np.array(memo["levels"]), memo["timed_out"]))
        self.blind, self.finished, self._saved = memo["blind"], memo["finished"], len(self.states)

    def append(self, state: State) -> None:
        self.states.append(state)
        if len(self.states) >= _SAVE_AGAIN * self._saved:
            self._save()

    def start_again_blind(self) -> None:
        self.states, self.blind, self._saved = [], True, 0

    def finish(self) -> None:
        self.finished = True
        self._save()

    def _save(self) -> None:
        self._saved = len(self.states)
        memo = {
            "points": [state.points.tolist() for state in self.states],
            "levels": [state.levels.tolist() for state in self.states],
            "timed_out": [state.timed_out for state in self.states],
        }
        self.evaluator.remember(_KEY, memo | {"blind": self.blind, "finished": self.finished}, this_call=True)
