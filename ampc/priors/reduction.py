"""Draws of fields in a few coordinates, from which whole draws are made when they are wanted.

The outputs depend on a field through a few weighted sums of its values: its informed coordinates. A whole
draw is one from the prior, conditioned on those sums (Matheron's rule), so every scale has its variance.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
from attrs import field, frozen
from scipy import linalg

from ampc._support.arrays import Array, Indices
from ampc.priors.field_map import FieldMap, alike
from ampc.priors.prior import Prior

# The version of `FieldDraws.to_arrays`. It covers the roots and the generator of the fine scales too.
FORMAT = 1
# Whole draws are made in blocks of about this many numbers.
_AT_ONCE = 4_000_000
# So many draws give an sd to 2%.
_FOR_MOMENTS = 1000
# Directions that a length all but removes keep this much variance, so that they can be conditioned on.
_FLOOR = 1e-10


@frozen(eq=False)
class Subspace:
    """The informed coordinates of one field.

    Attributes:
        basis: Orthonormal rows, in the scores that the field's values would have under its typical settings.
            The coordinates are thus independent and standard normal under those.
    """

    map: FieldMap
    basis: Array
    _factors: dict[tuple[int, ...], Array] = field(factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.basis)

    @cached_property
    def level(self) -> Array:
        """The change of the coordinates when the whole field rises by one."""
        return self.basis @ self.map.root().whiten(1 / self.map.spreads[None])[0]

    def factor(self, steps: tuple[int, ...]) -> Array:
        """The Cholesky factor of the coordinates' prior covariance, at these lengths and the typical sd."""
        if steps not in self._factors:
            self._factor(steps, self._rows(steps))
        return self._factors[steps]

    def coordinates(self, unknowns: Array, scores: Array) -> Array:
        return self.map.typical_scores(unknowns, scores) @ self.basis.T

    def scores(self, unknowns: Array, coordinates: Array, seeds: Array) -> Iterator[tuple[Indices, Array]]:
        """Whole draws with these coordinates, a block of rows at a time."""
        shift, ratio, steps = self.map.settings(unknowns)
        wanted, size = (coordinates - shift * self.level) / ratio, self.map.typical.size
        for key, group in alike(steps):
            sums = self._rows(key)
            factor = self._factor(key, sums)
            for rows in np.array_split(group, 1 + len(group) * size // _AT_ONCE):
                free = np.array([_fine_scales(seed, size) for seed in seeds[rows]]).reshape(-1, size)
                lacking = wanted[rows] - free @ sums.T
                yield rows, free + linalg.cho_solve((factor, True), lacking.T, check_finite=False).T @ sums

    @cached_property
    def _weights(self) -> Array:
        return self.map.root().by_values(self.basis)

    def _rows(self, steps: tuple[int, ...]) -> Array:
        """The coordinates' derivatives by the scores, at these lengths."""
        return self.map.root(steps).by_scores(self._weights) if any(steps) else self.basis

    def _factor(self, steps: tuple[int, ...], rows: Array) -> Array:
        if steps not in self._factors:
            gram = rows @ rows.T
            self._factors[steps] = linalg.cholesky(gram + np.diag(_FLOOR * gram.diagonal()), lower=True)
        return self._factors[steps]


def _fine_scales(seed: float, size: int) -> Array:
    # NumPy promises never to change this generator's stream, so a saved result keeps its draws.
    return np.random.RandomState(int(seed) % 2**32).standard_normal(size)


@frozen(eq=False)
class Reduction:
    """Short rows: the scalars' standard coordinates, each field's informed coordinates, and a seed."""

    prior: Prior
    subspaces: dict[str, Subspace]

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each field's coordinates lie in a short row."""
        ends = len(self.prior.scalars) + np.cumsum([0, *map(len, self.subspaces.values())])
        return dict(zip(self.subspaces, map(slice, ends[:-1].tolist(), ends[1:].tolist()), strict=True))

    @cached_property
    def scalar_prior(self) -> Prior:
        return self.prior.without_points()

    def unknowns(self, name: str, rows: Array) -> Array:
        """A field's unknown settings in the user's units, from rows that begin with the scalars."""
        prior = self.prior
        if not (own := range(prior.size)[prior.fields[name].unknowns]):
            return np.empty((len(rows), 0))
        scalars = self.scalar_prior.to_user(rows[:, : len(prior.scalars)])
        return scalars[:, np.searchsorted(prior.scalars, own)]

    def whole(self, rows: Array) -> Array:
        """The points in standard coordinates that these short rows stand for."""
        prior, points = self.prior, np.empty((len(rows), self.prior.size))
        points[:, prior.scalars] = rows[:, : len(prior.scalars)]
        for name, subspace in self.subspaces.items():
            for some, scores in subspace.scores(*self._parts(name, rows)):
                points[some, prior.fields[name].values] = scores
        return points

    def short(self, points: Array) -> Array:
        """The short rows of points, which lose their fine scales."""
        scalars = points[:, self.prior.scalars]
        coordinates = [
            subspace.coordinates(self.unknowns(name, scalars), points[:, self.prior.fields[name].values])
            for name, subspace in self.subspaces.items()
        ]
        return np.column_stack([scalars, *coordinates, np.zeros(len(points))])

    def draws(self, name: str, rows: Array) -> "FieldDraws":
        return FieldDraws(self.subspaces[name].map, self.subspaces[name].basis, *self._parts(name, rows))

    def _parts(self, name: str, rows: Array) -> tuple[Array, Array, Array]:
        seeds = rows[:, -1] * len(self.subspaces) + list(self.subspaces).index(name)
        return self.unknowns(name, rows), rows[:, self.columns[name]], seeds


@frozen(eq=False)
class FieldDraws:
    """All that makes a field's draws. With no `basis`, the coordinates are the whole field's scores."""

    map: FieldMap
    basis: Array | None
    unknowns: Array
    coordinates: Array
    seeds: Array

    @property
    def count(self) -> int:
        return len(self.coordinates)

    @property
    def points(self) -> Array | None:
        return self.map.typical.points

    @property
    def log(self) -> bool:
        return self.map.typical.log

    def prior_moments(self) -> tuple[Array, Array]:
        return self.map.prior_moments()

    def values(self, rows: slice | Indices = slice(None)) -> Array:
        """These draws in the model's units, shaped (draw, point)."""
        unknowns, coordinates = self.unknowns[rows], self.coordinates[rows]
        if self.basis is None:
            return self.map.to_values(unknowns, coordinates)
        values = np.empty((len(coordinates), self.map.typical.size))
        for some, scores in self._subspace.scores(unknowns, coordinates, self.seeds[rows]):
            values[some] = self.map.to_values(unknowns[some], scores)
        return values

    def moments(self) -> tuple[Array, Array]:
        """The mean and sd at each point, from up to 1,000 draws: those of the logarithm, if it has `log`."""
        rows = np.arange(self.count)[:: -(-self.count // _FOR_MOMENTS)]
        centre, sums = self.map.gaussian(self.values(rows[:1]))[0], np.zeros((2, self.map.typical.size))
        rows = rows[np.lexsort(self.unknowns[rows].T)] if self.unknowns.size else rows  # to share roots
        for some in np.array_split(rows, 1 + len(rows) * len(centre) // _AT_ONCE):
            steps = self.map.gaussian(self.values(some)) - centre
            sums += [steps.sum(axis=0), np.square(steps).sum(axis=0)]
        shift, square = sums / len(rows)
        return centre + shift, np.sqrt(np.maximum(square - shift**2, 0))

    @cached_property
    def _subspace(self) -> Subspace:
        assert self.basis is not None
        return Subspace(self.map, self.basis)

    def to_arrays(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in _STORED if getattr(self, name) is not None}
        return {"format": np.array(FORMAT), **self.map.to_arrays(), **own}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Self:
        if (version := int(arrays["format"])) > FORMAT:
            raise ValueError(f"this field was saved in format {version}, by a later ampc: upgrade ampc")
        return cls(FieldMap.from_arrays(arrays), arrays.get("basis"), *(arrays[key] for key in _STORED[1:]))


_STORED = ("basis", "unknowns", "coordinates", "seeds")


def split_draws(
    prior: Prior, points: Array, reduction: Reduction | None
) -> tuple[Array, dict[str, FieldDraws]]:
    """From any sampler's chains: the scalars' in the user's units, and each field's draws end to end."""
    rows = points.reshape(-1, points.shape[-1])
    if reduction is not None:
        scalars = reduction.scalar_prior.to_user(points[..., : len(prior.scalars)])
        return scalars, {name: reduction.draws(name, rows) for name in prior.fields}
    scalars, fields = prior.without_points().to_user(points[..., prior.scalars]), {}
    for name, block in prior.fields.items():
        own = np.searchsorted(prior.scalars, range(prior.size)[block.unknowns])
        unknowns = scalars[..., own].reshape(len(rows), len(own))
        fields[name] = FieldDraws(block.map, None, unknowns, rows[:, block.values], np.zeros(len(rows)))
    return scalars, fields
