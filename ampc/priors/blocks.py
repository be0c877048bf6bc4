"""The maps between standard coordinates and the user's units, one for each kind of distribution."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from attrs import astuple, frozen

from ampc._support.arrays import Array
from ampc.priors.distributions import Distribution

Number = float | Array  # one parameter's, or one for each in a joined block
# A central difference over this step in the score is good to about 1e-7.
_STEP = 1e-3


class Block(Protocol):
    """The map for some of the parameters. `Prior` keeps what `to_user` gives inside the support."""

    @property
    def support(self) -> tuple[Number, Number]: ...
    def to_user(self, points: Array) -> Array: ...
    def to_standard(self, parameters: Array) -> Array: ...
    def pull_back(self, point: Array, slopes: Array) -> Array:
        """Rows of derivatives by the coordinates, from those by the parameters."""


@frozen(eq=False)
class Uniform:
    low: Number
    high: Number

    @property
    def support(self) -> tuple[Number, Number]:
        return self.low, self.high

    def to_user(self, points: Array) -> Array:
        # Measuring from the nearer end keeps the precision there.
        gap = (1 - abs(points)) * ((self.high - self.low) / 2)
        return np.where(points < 0, self.low + gap, self.high - gap)

    def to_standard(self, parameters: Array) -> Array:
        return ((parameters - self.low) - (self.high - parameters)) / (self.high - self.low)

    def pull_back(self, point: Array, slopes: Array) -> Array:
        return slopes * ((self.high - self.low) / 2)


@frozen(eq=False)
class Normal:
    mean: Number
    sd: Number
    support = (-np.inf, np.inf)

    def to_user(self, points: Array) -> Array:
        return self.mean + self.sd * points

    def to_standard(self, parameters: Array) -> Array:
        return (parameters - self.mean) / self.sd

    def pull_back(self, point: Array, slopes: Array) -> Array:
        return slopes * self.sd


@frozen(eq=False)
class LogNormal:
    s: Number
    loc: Number = 0.0
    scale: Number = 1.0

    @property
    def support(self) -> tuple[Number, Number]:
        return self.loc, np.inf

    def to_user(self, points: Array) -> Array:
        return self.loc + self.scale * np.exp(self.s * points)

    def to_standard(self, parameters: Array) -> Array:
        return np.log((parameters - self.loc) / self.scale) / self.s

    def pull_back(self, point: Array, slopes: Array) -> Array:
        return slopes * (self.s * self.scale * np.exp(self.s * point))


@frozen(eq=False)
class Correlated:
    mean: Array
    root: Array  # the covariance's Cholesky factor
    support = (-np.inf, np.inf)

    def to_user(self, points: Array) -> Array:
        # Stored runs are found by value, and einsum, unlike BLAS, rounds a row alike in any company.
        return self.mean + np.einsum("...j,ij->...i", points, self.root)

    def to_standard(self, parameters: Array) -> Array:
        scales = self.root.diagonal()
        inverse = np.linalg.inv(self.root / scales[:, None])
        return np.einsum("...j,ij->...i", (parameters - self.mean) / scales, inverse)

    def pull_back(self, point: Array, slopes: Array) -> Array:
        return slopes @ self.root


@frozen(eq=False)
class Scores:
    distribution: Distribution

    @property
    def support(self) -> tuple[Number, Number]:
        return self.distribution.low, self.distribution.high

    def to_user(self, points: Array) -> Array:
        return self.distribution.from_scores(points)

    def to_standard(self, parameters: Array) -> Array:
        return self.distribution.to_scores(parameters)

    def pull_back(self, point: Array, slopes: Array) -> Array:
        # A density may be infinite at its edge, where the quantiles still have a slope.
        return slopes * (self.to_user(point + _STEP) - self.to_user(point - _STEP)) / (2 * _STEP)


def joined(blocks: Sequence[tuple[slice, Any]]) -> tuple[tuple[slice | np.ndarray, Block], ...]:
    """The same map, with one block for each closed form, so that a point costs a few array operations."""
    kinds = (Uniform, Normal, LogNormal)
    fewer: list[tuple[slice | np.ndarray, Block]] = [each for each in blocks if type(each[1]) not in kinds]
    for kind in kinds:
        if alike := {columns.start: astuple(block) for columns, block in blocks if type(block) is kind}:
            fewer.append((np.array(list(alike)), kind(*np.array(list(alike.values()), dtype=float).T)))
    return tuple(fewer)
