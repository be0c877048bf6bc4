"""The one loop that trains a surrogate: choose, run, test, fit and sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

from attrs import frozen

from ampc._support.arrays import Array

Ran = TypeVar("Ran")


@frozen(eq=False)
class Trial(Generic[Ran]):
    """One round's points, and how to test on their runs the surrogate that chose them.

    That surrogate has not seen the runs, so the test is fair even if it has been refitted in the meantime.
    """

    points: Array
    test: Callable[[Ran], None]


class Stage(ABC, Generic[Ran]):
    """A surrogate, its draws and its tests so far. They stay whole when `max_runs` cuts a round short."""

    @abstractmethod
    def choose(self) -> Trial[Ran] | None:
        """The next runs, or None once the surrogate has passed, or more runs have stopped helping."""

    @abstractmethod
    def fit(self) -> None:
        """Learn from the runs so far."""

    @abstractmethod
    def sample(self) -> None:
        """Draw from the posterior of the new surrogate."""


def train(stage: Stage[Ran], run: Callable[[Array], Ran]) -> None:
    while trial := stage.choose():
        trial.test(run(trial.points))
        stage.fit()
        stage.sample()
