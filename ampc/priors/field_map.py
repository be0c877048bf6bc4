"""The map between a field's normal scores and its values."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
from attrs import field as attribute
from attrs import frozen

from ampc._support.arrays import Array, Indices, Mask
from ampc.priors.distributions import Distribution, is_distribution
from ampc.priors.field import RandomField, correlation_of
from ampc.priors.roots import DenseRoot, Neighbours, Root, SparseRoot

# Up to this many points the root is exact. Fewer must do if each of many lengths needs its own.
MOST_DENSE, MOST_DENSE_FOR_ANY_LENGTH = 2500, 500
# An unknown length is rounded to steps of this much in its log, so that draws share roots. With several
# unknown lengths, each doubles the step.
LENGTH_STEP = 0.05
# No length lies farther than this from its median, in its log.
_FARTHEST_LENGTH = 12.0
# Roots are kept for other lengths until they have this many points together, or about 600 MB. A dense one
# takes as much memory as a sparse one of so many points.
_KEPT_POINTS, _AS_DENSE = 2_500_000, 8000
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


@frozen(eq=False)
class FieldMap:
    """values = mean + sd * root(length) @ scores, or the exponential of that.

    Methods take a row of `unknowns` for each row of the field: the settings that are inferred, in the
    user's units.

    Attributes:
        typical: The field, with each unknown setting at its median.
        unknown: For the mean, the sd and each length, whether it is inferred.
        spread_of_mean, square_of_sd: The prior variance of an unknown mean, and E[sd²] / median².
    """

    typical: RandomField
    unknown: Mask
    spread_of_mean: float = 0.0
    square_of_sd: float = 1.0
    _roots: dict[tuple[int, ...], Root] = attribute(factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, field: RandomField) -> Self:
        unknown = np.array([is_distribution(each) for each in field._settings])
        if not unknown.any():
            return cls(field, unknown)
        nodes = [
            Distribution.of(each, "a field's setting").from_scores(_NODES) if inferred else None
            for each, inferred in zip(field._settings, unknown, strict=True)
        ]
        mean, sd, *lengths = (
            each if values is None else float(np.median(values))
            for each, values in zip(field._settings, nodes, strict=True)
        )
        typical = RandomField(
            field.points, sd, lengths or None, field.smoothness, mean, field.log, covariance=field.covariance
        )
        spread = 0.0 if nodes[0] is None else float(np.cov(nodes[0], aweights=_WEIGHTS, ddof=0))
        square = 1.0 if nodes[1] is None else float(np.average((nodes[1] / sd) ** 2, weights=_WEIGHTS))
        return cls(typical, unknown, spread, square)

    @cached_property
    def spreads(self) -> Array:
        """The typical field's sd at each point."""
        field = self.typical
        own = np.ones(field.size) if field.covariance is None else np.sqrt(field.covariance.diagonal())
        return field.sd * own

    def prior_moments(self) -> tuple[Array, Array]:
        """The prior's centre and sd at each point: those of the logarithm, if the field has `log`."""
        variances = self.square_of_sd * self.spreads**2 + self.spread_of_mean
        return self.typical.mean + np.zeros(self.typical.size), np.sqrt(variances)

    def settings(self, unknowns: Array) -> tuple[Array, Array, Indices]:
        """Each row's departure from the typical: the mean's shift, the sd's ratio and the lengths' steps."""
        typical = np.array([np.ravel(each)[0] for each in self.typical._settings])
        values = np.tile(typical, (len(unknowns), 1))
        values[:, self.unknown] = np.where(np.isfinite(unknowns), unknowns, typical[self.unknown])
        with np.errstate(all="ignore"):
            logs = np.nan_to_num(np.log(values[:, 2:] / typical[2:])).clip(
                -_FARTHEST_LENGTH, _FARTHEST_LENGTH
            )
        steps = np.rint(logs / self._length_step).astype(np.intp)
        return values[:, :1] - typical[0], values[:, 1:2] / typical[1], steps

    def root(self, steps: tuple[int, ...] = ()) -> Root:
        """That of the correlation, for lengths so many steps from the typical ones."""
        steps = steps if any(steps) else ()
        if steps not in self._roots:
            if len(self._roots) * max(self.typical.size, _AS_DENSE) > _KEPT_POINTS:
                del self._roots[next(key for key in self._roots if key)]
            self._roots[steps] = self._new_root(np.exp(self._length_step * np.array(steps or 0)))
        return self._roots[steps]

    def to_values(self, unknowns: Array, scores: Array, apart: bool = False) -> Array:
        shift, ratio, steps = self.settings(unknowns)
        values = self.typical.mean + shift + ratio * self.spreads * self._coloured(steps, scores, apart)
        return np.exp(values) if self.typical.log else values

    def to_scores(self, unknowns: Array, values: Array) -> Array:
        shift, ratio, steps = self.settings(unknowns)
        scaled = (self.gaussian(values) - self.typical.mean - shift) / (ratio * self.spreads)
        for key, rows in alike(steps):
            scaled[rows] = self.root(key).whiten(scaled[rows])
        return scaled

    def typical_scores(self, unknowns: Array, scores: Array) -> Array:
        """The scores that give the same values under the typical settings."""
        if not self.unknown.any():
            return scores
        shift, ratio, steps = self.settings(unknowns)
        return self.root().whiten(shift / self.spreads + ratio * self._coloured(steps, scores))

    def typical_slopes(self, unknowns: Array, slopes: Array) -> Array:
        """At one point, derivatives by `typical_scores`, from those by its own scores."""
        _, (ratio,), (steps,) = self.settings(unknowns[None])
        if steps.any():
            slopes = self.root().by_scores(self.root(tuple(steps.tolist())).by_values(slopes))
        return slopes / ratio if self.unknown[1] else slopes

    def own_slopes(self, unknowns: Array, slopes: Array) -> Array:
        """The inverse of `typical_slopes`."""
        _, (ratio,), (steps,) = self.settings(unknowns[None])
        if steps.any():
            slopes = self.root(tuple(steps.tolist())).by_scores(self.root().by_values(slopes))
        return slopes * ratio

    def pull_back(self, unknowns: Array, values: Array, slopes: Array) -> tuple[Array, Array]:
        """At one point, from derivatives by the values: those by the unknown settings, and by the scores."""
        (shift,), (ratio,), (steps,) = self.settings(unknowns[None])
        slopes = slopes * values if self.typical.log else slopes
        by_settings = np.zeros((len(slopes), len(self.unknown)))  # a length is constant within its step
        by_settings[:, 0] = slopes.sum(axis=1)
        if self.unknown[1]:
            deviations = self.gaussian(values) - self.typical.mean - shift
            by_settings[:, 1] = slopes @ deviations / (ratio * self.typical.sd)
        by_scores = self.root(tuple(steps.tolist())).by_scores(slopes * (ratio * self.spreads))
        return by_settings[:, self.unknown], by_scores

    def to_arrays(self) -> dict[str, Any]:
        """All that defines the map, as plain numbers."""
        field = self.typical
        arrays = {name: getattr(field, name) for name in _STORED if getattr(field, name) is not None}
        moments = [self.spread_of_mean, self.square_of_sd]
        return {k: np.asarray(v) for k, v in {**arrays, "unknown": self.unknown, "moments": moments}.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Self:
        stored: dict[str, Any] = {name: np.asarray(arrays[name])[()] for name in _STORED if name in arrays}
        stored.update(length=list(stored["length"]) or None, log=bool(stored["log"]))
        field = RandomField(**stored)
        return cls(field, np.asarray(arrays["unknown"], dtype=bool), *map(float, arrays["moments"]))

    def _coloured(self, steps: Indices, scores: Array, apart: bool = False) -> Array:
        values = np.empty(scores.shape)
        for key, rows in alike(steps):
            values[rows] = self.root(key).colour(scores[rows], apart)
        return values

    def gaussian(self, values: Array) -> Array:
        """The Gaussian field behind values in the model's units."""
        return np.log(values) if self.typical.log else values

    @property
    def _length_step(self) -> float:
        return LENGTH_STEP * 2.0 ** max(int(self.unknown[2:].sum()) - 1, 0)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours.of(self.typical.points / np.array(self.typical.length))

    def _new_root(self, stretch: Array) -> Root:
        field = self.typical
        if field.covariance is not None:
            return DenseRoot.of(correlation_of(field.covariance))
        points = field.points / (stretch * np.array(field.length))
        if field.size <= (MOST_DENSE_FOR_ANY_LENGTH if self.unknown[2:].any() else MOST_DENSE):
            return DenseRoot.of_points(points, field.smoothness)
        return SparseRoot.of_points(points, field.smoothness, self._neighbours)


_STORED = ("points", "sd", "length", "smoothness", "mean", "log", "covariance")


def alike(steps: Indices) -> Iterator[tuple[tuple[int, ...], Indices]]:
    """Each distinct row of steps, with the rows that have it."""
    if not steps.any():
        yield (), np.arange(len(steps))
        return
    keys, labels = np.unique(steps, axis=0, return_inverse=True)
    for label, key in enumerate(keys.tolist()):
        yield tuple(key), np.flatnonzero(labels.ravel() == label)


@frozen(eq=False)
class FieldBlock:
    """A field in a prior.

    Attributes:
        unknowns, values: The columns of its unknown settings, and those of its points.
    """

    field: RandomField
    map: FieldMap
    unknowns: slice
    values: slice

    def prior_moments(self) -> tuple[Array, Array]:
        return self.map.prior_moments()
