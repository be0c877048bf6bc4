"""Workers on a simulated clock, so that a benchmark of waiting does not itself have to wait."""

import heapq
import itertools

from ampc.evaluation.runners.base import RunByRun
from ampc.evaluation.runners.worker import call


class Clock(RunByRun):
    """An executor whose runs take `seconds(parameters)`. The sampler's own computing takes no time on it."""

    def __init__(self, model, workers, seconds):
        self.model, self.workers, self.seconds = model, workers, seconds
        self.now, self._worked, self.running, self._numbers = 0.0, 0.0, [], itertools.count()

    @property
    def busy(self):
        """The share of the workers' time that has gone into runs."""
        return self._worked / (self.workers * self.now)

    def collect(self):
        while self._queue and len(self.running) < self.workers:
            order = self._queue.popleft()
            seconds = self.seconds(order.parameters)
            heapq.heappush(self.running, (self.now + seconds, next(self._numbers), seconds, order))
        self.tracker.update([], 0, self.workers)
        self._worked += len(self.running) * (self.running[0][0] - self.now)
        self.now, _, seconds, order = heapq.heappop(self.running)
        order.deliver(call(self.model, order.parameters)._replace(seconds=seconds))
