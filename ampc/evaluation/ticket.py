"""A requested run."""

from attrs import define

from ampc._support.arrays import Array
from ampc.evaluation.failures import nudged
from ampc.priors.prior import Prior
from ampc.store.attempt import Attempt


@define(eq=False)
class Ticket:
    """A requested point, and how far it has got."""

    point: Array
    parameters: Array
    phase: str
    jacobian: bool = False  # whether its next attempt asks for one
    last: Attempt | None = None
    tries: int = 0
    ration: int | None = None  # None until it has failed
    running: bool = False
    settled: bool = False  # Nothing more will be tried. Without a last attempt, `max_runs` has cut it.
    slopes: Array | None = None  # the settled run's Jacobian, by normal scores

    @property
    def lacks_only_jacobian(self) -> bool:
        """Whether it is another job's run, which worked and was never asked for a Jacobian."""
        last = self.last
        if last is None or last.phase != "stored":
            return False
        return last.jacobian is None and not (last.cause or last.jacobian_cause)

    def next_parameters(self, prior: Prior) -> Array:
        """A slow node is no reason to move, so a timeout is tried again at the very same point."""
        if self.last is None:
            return self.parameters
        if self.last.timed_out:
            return self.last.parameters
        return nudged(prior, self.point, self.parameters, self.tries)
