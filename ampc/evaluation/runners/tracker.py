"""A runner's account of its runs in flight. It is only ever shown: no decision depends on it."""

import time
from collections.abc import Callable, Hashable, Iterable

from attrs import evolve

from ampc.store.activity import Activity


class Tracker:
    def __init__(self) -> None:
        self.activity = Activity()
        self.on_change: Callable[[], None] = lambda: None
        self._starts: dict[Hashable, float] = {}

    def update(self, running: Iterable[Hashable], queued: int, workers: int) -> None:
        """Take note of which runs are in flight, and how many wait."""
        now, old = time.time(), self.activity
        self._starts = {run: self._starts.get(run, now) for run in running}
        starts = tuple(sorted(self._starts.values()))
        if (starts, queued, workers) != (old.starts, old.queued, old.workers):
            self.activity = Activity(
                at=now,
                starts=starts,
                queued=queued,
                queued_since=old.queued_since if old.queued else now,
                workers=workers,
                busy=old.busy,
                capacity=old.capacity_by(now),
            )
            self.on_change()

    def ended(self, run: Hashable, seconds: float) -> None:
        """A run has ended. Its delivery follows, and passes the news on."""
        self._starts.pop(run, None)
        starts = tuple(sorted(self._starts.values()))
        self.activity = evolve(self.activity, starts=starts, busy=self.activity.busy + seconds)

    def stop(self) -> None:
        self.activity, self._starts = self.activity.stopped(time.time()), {}
