"""The contract of a `RefinementPolicy`."""

from itertools import product

import numpy as np

from ampc._support.arrays import Array
from ampc.priors.space import Space
from ampc.refinement.base import RefinementPolicy, RefinementState, selected
from ampc.surrogates.chaos.expansion import PolynomialChaos
from ampc.testing._contract import Contract, alike, smooth_outputs


def check_policy(policy: RefinementPolicy, *, size: int = 2) -> None:
    """Check that a policy gives finite points or none, repeatably, and changes nothing that it is shown.

    It is asked under uniform and normal priors, before the first round and after large and small errors.

    Args:
        policy: The policy.
        size: The number of parameters to try it with.
    """
    contract = Contract(policy)
    contract.require_kind(policy, RefinementPolicy, "the policy")

    def select(state: RefinementState) -> Array:
        shown = state.draws, state.run_points, state.centre
        before = [array.copy() for array in shown]
        try:
            points = selected(policy, state, np.random.default_rng(1))
        except ValueError as error:
            raise AssertionError(str(error)) from error
        contract.require(all(map(np.array_equal, before, shown)), "select must not change the state's arrays")
        return points

    for bounded, errors, count in product((True, False), ((), (3.0, 0.05), (0.5, 1e-9)), (1, 12)):
        state = example_state(Space([bounded] * size), np.full(size, 0.9), 0.1, errors, count)
        same = alike(select(state), select(state))
        contract.require(same, "select must keep no state, and use only the rng it is given")


def example_state(
    space: Space, centre: Array, spread: float, errors: tuple[float, ...], count: int
) -> RefinementState:
    """A job whose posterior is a cloud of this spread around the centre."""
    rng = np.random.default_rng(0)
    draws = space.clip(centre + spread * rng.standard_normal((200, space.size)))
    run_points = np.r_[space.draw(2 * space.size + 5, rng), centre[None]]
    surrogate = PolynomialChaos(order=1).fit(run_points, smooth_outputs(run_points, 3))
    return RefinementState(
        draws=draws,
        surrogate=surrogate,
        run_points=run_points,
        centre=centre,
        errors=errors,
        count=count,
        space=space,
    )
