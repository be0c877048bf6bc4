"""What the contract checks share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array

# A right part is this many standard errors out less than once in a million tries.
SURPRISE = 5.0


@frozen
class Contract:
    """The part under test, which every broken rule names."""

    part: object

    def require(self, holds: object, rule: str) -> None:
        if not holds:
            kind = self.part if isinstance(self.part, type) else type(self.part)
            raise AssertionError(f"{kind.__name__}: {rule}")

    def require_kind(self, value: object, kind: type, what: str) -> None:
        self.require(isinstance(value, kind), f"{what} must be an instance of {kind.__name__}, not {value!r}")

    def array(self, value: object, shape: tuple[int, ...], what: str) -> Array:
        """A copy of `value`, which must be a finite array of this shape."""
        self.require_kind(value, np.ndarray, what)
        array = np.array(value, dtype=float)
        self.require(array.shape == shape, f"{what} must have shape {shape}, not {array.shape}")
        self.require(np.isfinite(array).all(), f"{what} must be finite")
        return array

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Call a method on copies of the arrays, which it must leave as they are."""
        copies = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
        result = method(*copies)
        for before, after in zip(arguments, copies, strict=True):
            unchanged = not isinstance(before, np.ndarray) or np.array_equal(before, after)
            self.require(unchanged, f"{method.__name__} must not change the arrays that it is given")
        return result


def alike(first: Array, second: Array, tolerance: float = 1e-9) -> bool:
    """Whether two arrays differ by at most this share of their largest entry."""
    return first.shape == second.shape and bool(
        (abs(first - second) <= tolerance * abs(first).max(initial=0)).all()
    )


def smooth_outputs(points: Array, count: int) -> Array:
    """A gently curved stand-in for a model with `count` outputs."""
    sums = points @ np.cos(np.outer(np.arange(1, points.shape[1] + 1), np.arange(count) + count))
    sums /= np.sqrt(points.shape[1])
    return np.arange(count) + sums + 0.1 * sums**2
