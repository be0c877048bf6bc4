"""What a job's workers are doing, and how busy they have been."""

import time
from datetime import timedelta

from attrs import frozen

from ampc._support.words import counted, listed


@frozen(kw_only=True)
class Activity:
    """The state at one moment, from which that of a later one follows. Times are seconds since the epoch."""

    at: float = 0.0
    starts: tuple[float, ...] = ()  # of the runs in flight, the oldest first
    queued: int = 0  # runs that no worker has taken yet
    queued_since: float = 0.0
    workers: int = 0
    busy: float = 0.0  # the seconds of the runs that have ended
    capacity: float = 0.0  # the seconds for which each worker was there, added up

    def capacity_by(self, now: float) -> float:
        return self.capacity + self.workers * max(now - self.at, 0)

    def stopped(self, now: float) -> "Activity":
        """With no run left in flight or waiting."""
        busy = self.busy + sum(now - start for start in self.starts)
        return Activity(at=now, workers=self.workers, busy=busy, capacity=self.capacity_by(now))

    def longest_wait(self, now: float) -> float:
        return now - min([now, *self.starts, *[self.queued_since] * bool(self.queued)])

    def busy_share(self, now: float) -> float | None:
        """The share of the workers' time that went into runs, those in flight included."""
        total = self.stopped(now)
        return min(total.busy / total.capacity, 1) if total.capacity else None

    def lines(self, now: float) -> list[str]:
        """For `ampc status`."""
        lines = []
        if self.starts:
            ages = listed([duration(now - start) for start in self.starts])
            lines.append(f"in flight: {counted(len(self.starts), 'run')}, for {ages}")
        if self.queued:
            lines.append(f"waiting for a worker: {counted(self.queued, 'run')}, {self._since(now)}")
        if (share := self.busy_share(now)) is not None:
            lines.append(f"workers: {self.workers}, busy {share:.0%} of the time")
        return lines

    def phrases(self, now: float) -> list[str]:
        """For the progress display, which has one line."""
        phrases = []
        if self.starts:
            oldest = "up to " * (len(self.starts) > 1) + duration(now - self.starts[0])
            phrases.append(f"{len(self.starts)} in flight for {oldest}")
        elif self.queued:
            phrases.append(f"{self.queued} waiting for a worker {self._since(now)}")
        if (share := self.busy_share(now)) is not None:
            phrases.append(f"{counted(self.workers, 'worker')} {share:.0%} busy")
        return phrases

    def _since(self, now: float) -> str:
        clock = time.strftime("%H:%M:%S", time.localtime(self.queued_since))
        return f"since {clock} ({duration(now - self.queued_since)})"


def duration(seconds: float) -> str:
    return f"{max(seconds, 0):.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))
