"""The record of how a job went."""

from attrs import frozen

from ampc._support.arrays import Array


@frozen(eq=False, kw_only=True)
class Round:
    """One round of refinement.

    Attributes:
        runs: The job's model runs when the round ended.
        error: The estimated KL divergence under the default sampler, and the paper's err under `AMPC`.
        points: Where the round ran the model, in the user's units.
        radius: The paper's R, or NaN where there is no ball.
    """

    runs: int
    error: float
    points: Array
    radius: float = float("nan")


@frozen(eq=False, kw_only=True)
class Search:
    """What the default sampler's search for modes saw.

    Attributes:
        depth: The value of `search` that it was given.
        settled: Whether it ended with the evidence that this depth asks for.
        costs: The negative log posterior, in normal scores, at which each descent ended, in their order.
        modes: The mode in which each descent ended, as an index of `masses`, or -1 if it found no mass.
        masses: Each mode's share of the posterior, the greatest first.
    """

    depth: str
    settled: bool
    costs: tuple[float, ...]
    modes: tuple[int, ...]
    masses: tuple[float, ...]


@frozen(eq=False)
class History:
    """How the sampler got to its answer.

    Attributes:
        rounds: Each round of refinement.
        chain: The literal chain of the paper's Algorithm 3, in the user's units, or None.
        search: The search for modes, or None if the sampler made none.
    """

    rounds: tuple[Round, ...] = ()
    chain: Array | None = None
    search: Search | None = None
