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


@frozen(eq=False)
class History:
    """How the sampler got to its answer.

    Attributes:
        rounds: Each round of refinement.
        chain: The literal chain of the paper's Algorithm 3, in the user's units, or None.
    """

    rounds: tuple[Round, ...] = ()
    chain: Array | None = None
