"""The standard coordinates that surrogates, proposals and policies see."""

from collections.abc import Callable

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from scipy import special

from ampc._support.arrays import Array, Mask

LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)
# The last float inside (-1, 1): a model may be undefined on the very edge of a uniform prior.
_EDGE = np.nextafter(1.0, 0.0)
# An end to the search for points that a constraint allows.
_MOST_DESIGNS = 100_000


def log_normal(scores: Array) -> Array:
    """The prior's log density in normal scores."""
    return -0.5 * np.einsum("...i,...i", scores, scores) - scores.shape[-1] * LOG_SQRT_2PI


def _mask(values: ArrayLike) -> Mask:
    mask = np.array(values, dtype=bool, ndmin=1)
    mask.flags.writeable = False
    return mask


@frozen(eq=False)
class Space:
    """The prior in standard coordinates: independent, and uniform on [-1, 1] or standard normal.

    Attributes:
        bounded: For each coordinate, whether it is uniform on [-1, 1].
    """

    bounded: Mask = field(converter=_mask)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.bounded)

    @property
    def constrained(self) -> bool:
        """Whether the problem has a `constraint`."""
        return False

    @property
    def log_share(self) -> float:
        """The log of the share of the uncut prior that the constraint allows."""
        return 0.0

    @property
    def log_share_error(self) -> float:
        """The standard error of `log_share`, which is estimated from draws."""
        return 0.0

    def allows(self, points: Array) -> Mask:
        """Which points meet the constraint: all of them, if there is none."""
        return np.ones(np.shape(points)[:-1], dtype=bool)

    def allowed_of(self, design: Callable[[], Array], count: int) -> Array:
        """The first `count` allowed points from repeated calls of a random design."""
        found, total = [np.empty((0, self.size))], 0
        for _ in range(_MOST_DESIGNS):
            if total >= count:
                return np.concatenate(found)[:count]
            points = design()
            found.append(points[self.allows(points)])
            total += len(found[-1])
        raise ValueError(
            f"constraint allows too little of the prior to find {count:,} points: narrow the prior"
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draws from the prior, one to a row."""
        return self.from_scores(rng.standard_normal((count, self.size)))

    def contains(self, points: Array) -> Mask:
        """Which points lie in the prior's support, and meet any constraint."""
        return self.in_range(points)

    def in_range(self, points: Array) -> Mask:
        """Which points have every coordinate inside its range, whatever the constraint says."""
        return np.asarray((abs(points) < np.where(self.bounded, 1.0, np.inf)).all(axis=-1))

    def clip(self, points: Array) -> Array:
        """The nearest points with every coordinate inside its range. They need not meet a constraint."""
        limit = np.where(self.bounded, _EDGE, np.inf)
        return np.clip(points, -limit, limit)

    def log_density(self, points: Array) -> Array:
        """The prior's normalised log density, which is -inf outside its support."""
        density = self._uncut_log_density(points)
        return np.where(self.contains(points), density, -np.inf) if self.bounded.any() else density

    def _uncut_log_density(self, points: Array) -> Array:
        constant = np.where(self.bounded, np.log(2), LOG_SQRT_2PI).sum()
        return -0.5 * (points * points) @ ~self.bounded - constant

    def to_scores(self, points: Array) -> Array:
        """Normal scores, in which every coordinate's prior is standard normal."""
        if not self.bounded.any():
            return np.array(points, dtype=float)
        return np.where(self.bounded, np.sqrt(2) * special.erfinv(np.clip(points, -_EDGE, _EDGE)), points)

    def from_scores(self, scores: Array) -> Array:
        """The points with these normal scores."""
        if not self.bounded.any():
            return np.array(scores, dtype=float)
        return np.where(self.bounded, special.erf(scores / np.sqrt(2)).clip(-_EDGE, _EDGE), scores)

    def slopes(self, scores: Array) -> Array:
        """The derivative of each coordinate by its normal score."""
        return np.where(self.bounded, 2 * np.exp(-0.5 * scores**2 - LOG_SQRT_2PI), 1.0)
