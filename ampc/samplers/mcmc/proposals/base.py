"""What a proposal is."""

from abc import ABC, abstractmethod

import numpy as np

from ampc._support.arrays import Array


class Proposal(ABC):
    """The paper's q. A subclass writes `propose`. Points are rows in standard coordinates.

    Examples:
        >>> import ampc
        >>> import numpy as np
        >>> class Hop(ampc.Proposal):
        ...     def propose(self, points, rng):
        ...         return points + rng.uniform(-0.5, 0.5, points.shape), np.zeros(len(points))
        >>> Hop().propose(np.zeros((4, 2)), np.random.default_rng(0))[0].shape
        (4, 2)
    """

    @abstractmethod
    def propose(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A candidate for each point, and log q(point | candidate) - log q(candidate | point) for each.

        Each row is a chain of its own, so its candidate must not depend on the other rows.
        """

    def adapt(self, draws: Array, acceptance: float) -> "Proposal":
        """A copy tuned to recent draws and to the share of moves accepted. Called in warm-up only."""
        return self
