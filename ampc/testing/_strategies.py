"""Hypothesis strategies. Hypothesis is imported when one is called."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ampc._support.arrays import Array
from ampc._support.extras import require
from ampc.priors.prior import Prior
from ampc.priors.space import Space
from ampc.refinement.base import RefinementState
from ampc.testing._policy import example_state

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

# Samplers look for a posterior up to about this many prior sds out.
_FARTHEST_SCORE = 6.0


def spaces(max_size: int = 5) -> "SearchStrategy[Space]":
    """Priors in standard coordinates, with any mix of uniform and normal parameters."""
    st = _strategies()
    return st.lists(st.booleans(), min_size=1, max_size=max_size).map(Space)


def points(space: Space, min_count: int = 1, max_count: int = 20) -> "SearchStrategy[Array]":
    """Rows in standard coordinates, out to the edges of uniform priors and six sds of the others."""
    st = _strategies()
    reaches = np.where(space.bounded, 1.0, _FARTHEST_SCORE).tolist()
    row = st.tuples(*(st.floats(-reach, reach, allow_subnormal=False) for reach in reaches))
    rows = st.lists(row, min_size=min_count, max_size=max_count)
    return rows.map(lambda values: space.clip(np.reshape(values, (-1, space.size))))


def parameters(prior: Mapping[Any, Any] | Sequence[Any]) -> "SearchStrategy[Array]":
    """Arguments for a model's `solve`, from all over a prior that is given as to `Problem`."""
    checked = Prior.of(prior)
    return points(checked.space, 1, 1).map(lambda rows: checked.to_user(rows[0]))


def log_densities(count: int, largest: float = 1e6, zeros: bool = True) -> "SearchStrategy[Array]":
    """Unnormalised log densities on `count` points, up to ±`largest`, with -inf at some if `zeros`."""
    st = _strategies()
    mild = min(largest, 5.0)
    entry = st.floats(-mild, mild) | st.floats(-largest, largest)
    logs = st.lists(entry | st.just(-np.inf) if zeros else entry, min_size=count, max_size=count)
    return logs.map(np.array).filter(lambda values: np.isfinite(values).any())


def refinement_states(max_size: int = 5) -> "SearchStrategy[RefinementState]":
    """What a policy may be shown: wide or very narrow posteriors, anywhere, after any errors."""
    st = _strategies()
    return spaces(max_size).flatmap(
        lambda space: st.builds(
            example_state,
            st.just(space),
            centre=points(space, 1, 1).map(lambda rows: rows[0]),
            spread=st.floats(-6, 0).map(lambda power: 10**power),
            errors=st.lists(st.floats(0, 1e3), max_size=5).map(tuple),
            count=st.integers(1, 20),
        )
    )


def _strategies() -> Any:
    return require("hypothesis.strategies", "testing", "A strategy from ampc.testing")
