"""The one loop that trains a surrogate: choose, run, test, fit and sample."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from attrs import frozen

from ampc._support.arrays import Array

Ran = TypeVar("Ran")

# So many rounds may be under way at once. Further ones would mostly be run only because a test is late.
MOST_UNDER_WAY = 6


@frozen(eq=False)
class Trial(Generic[Ran]):
    """One round's points, and how to test on their runs the surrogate that chose them.

    That surrogate has not seen the runs, so the test is fair even if it has been refitted in the meantime.
    """

    points: Array
    test: Callable[[Ran], None]


class Stage(ABC, Generic[Ran]):
    """A surrogate, its draws and its tests so far. They stay whole when `max_runs` cuts a round short."""

    # Whether the stage may end only once every round that it has chosen has tested its surrogate.
    needs_every_round = True

    @abstractmethod
    def choose(self) -> Trial[Ran] | None:
        """The next runs, or None once the surrogate has passed, or more runs have stopped helping."""

    @abstractmethod
    def fit(self) -> None:
        """Learn from the runs so far."""

    @abstractmethod
    def sample(self) -> None:
        """Draw from the posterior of the new surrogate."""


class Overlap(Protocol):
    """Workers that take further runs while earlier ones go on."""

    @property
    def has_room(self) -> bool:
        """Whether a worker has nothing to do."""

    def begin(self, points: Array) -> Callable[[], bool]:
        """Ask for these runs. The answer says whether all of them have ended."""

    def wait(self) -> None:
        """Until another run has ended."""


def train(stage: Stage[Ran], run: Callable[[Array], Ran], overlap: Overlap | None = None) -> None:
    """Round after round. With `overlap`, the next round is chosen as soon as a worker is free.

    A late run then trains the surrogate when it ends. But rounds test only whole, and in their order, since
    the quickest runs are no fair sample of the posterior.
    """
    under_way: deque[tuple[Trial[Ran], Callable[[], bool]]] = deque()
    while (trial := stage.choose()) or (under_way and stage.needs_every_round):
        if trial:
            under_way.append((trial, overlap.begin(trial.points) if overlap is not None else lambda: True))
        while under_way:
            oldest, has_ended = under_way[0]
            if has_ended():
                under_way.popleft()
                oldest.test(run(oldest.points))
            elif overlap is not None and not (trial and overlap.has_room and len(under_way) < MOST_UNDER_WAY):
                overlap.wait()
            else:
                break
        stage.fit()
        stage.sample()
