"""Priors: the one map between the user's units and standard coordinates."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike
from scipy import sparse

from ampc._support.arrays import Array, Indices
from ampc._support.inputs import fingerprint
from ampc.priors.blocks import Block, Correlated, LogNormal, Normal, Scores, Uniform, joined
from ampc.priors.constraint import ConstrainedSpace, Constraint
from ampc.priors.distributions import Distribution, inner_limits
from ampc.priors.entries import Tied, entries_of, is_correlated, places_of
from ampc.priors.field import RandomField
from ampc.priors.field_map import FieldBlock, FieldMap
from ampc.priors.space import Space

# An error lists up to this many names.
_LISTED = 30


@frozen(eq=False)
class Prior:
    """Named parameters, in the order given, and their map to standard coordinates.

    Each point of a field is a parameter, and so is each of its unknown settings.

    Attributes:
        names: The free parameters, which alone have coordinates.
        all_names: The model's inputs: with the fixed and tied parameters, and without a field's settings.
        arguments: The place in `all_names` of each argument of a model that is called by name.
    """

    names: tuple[str, ...]
    all_names: tuple[str, ...]
    fixed: dict[str, float]
    space: Space
    _blocks: tuple[tuple[slice | np.ndarray, Block], ...]
    _limits: tuple[Array, Array]
    arguments: dict[str, int | slice]
    fields: dict[str, FieldBlock]
    tied: dict[str, Tied]

    @classmethod
    def of(cls, prior: Any) -> Self:
        """From a mapping of names to scipy distributions and fields, or a sequence of those."""
        if isinstance(prior, cls):
            return prior
        entries = entries_of(prior)
        inputs = [entry for entry in entries if not entry.hidden]
        fixed = {each.names[0]: each.number for each in entries if each.is_fixed}
        tied = {each.names[0]: each.source for each in entries if isinstance(each.source, Tied)}
        names: list[str] = []
        blocks: list[tuple[slice, Block]] = []
        fields, bounded, supports = {}, [], []
        support: tuple[Any, Any]
        for entry in (each for each in entries if each.is_free):
            columns, source = slice(len(names), len(names) + len(entry.names)), entry.source
            if isinstance(source, RandomField):
                settings = slice(columns.start - len(source._unknowns(entry.key)), columns.start)
                fields[entry.key] = FieldBlock(source, FieldMap.of(source), settings, columns)
                support, uniform = (0.0 if source.log else -np.inf, np.inf), False
            else:
                blocks.append((columns, block := _block(entry.names, source)))
                support, uniform = block.support, isinstance(block, Uniform)
            names += entry.names
            bounded += [uniform] * len(entry.names)
            supports.append([np.broadcast_to(end, len(entry.names)) for end in support])
        return cls(
            names=tuple(names),
            all_names=tuple(name for entry in inputs for name in entry.names),
            fixed=fixed,
            space=Space(bounded),
            blocks=joined(blocks),
            limits=inner_limits(*np.concatenate(supports, axis=1, dtype=float)),
            arguments=places_of(inputs),
            fields=fields,
            tied=tied,
        )

    def cut(self, allows: Callable[[Array], Any]) -> Self:
        """This prior where a function of the free parameters is true, renormalised."""
        if self.space.constrained:
            raise ValueError("prior is another problem's, with its constraint: give the distributions anew")
        return evolve(self, space=ConstrainedSpace(self.space.bounded, Constraint(allows), self.to_user))

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.names)

    @cached_property
    def scalars(self) -> Indices:
        """The columns that are not a field's points."""
        scalar = np.ones(self.size, dtype=bool)
        for block in self.fields.values():
            scalar[block.values] = False
        return np.flatnonzero(scalar)

    @property
    def scalar_names(self) -> tuple[str, ...]:
        return tuple(self.names[column] for column in self.scalars)

    @property
    def hidden(self) -> tuple[int, ...]:
        """The columns that the model does not get: the fields' unknown settings."""
        return tuple(column for each in self.fields.values() for column in range(self.size)[each.unknowns])

    def without_points(self) -> "Prior":
        """The prior of the scalars alone, without any constraint if there are fields. It may be empty."""
        if not self.fields:
            return self
        kept, names, every = self.scalars, self.scalar_names, np.arange(self.size)
        blocks = tuple((np.searchsorted(kept, every[columns]), block) for columns, block in self._blocks)
        limits = self._limits[0][kept], self._limits[1][kept]
        places: dict[str, int | slice] = {name: place for place, name in enumerate(names)}
        return Prior(names, names, {}, Space(self.space.bounded[kept]), blocks, limits, places, {}, {})

    def to_user(self, points: ArrayLike) -> Array:
        """Parameters in the user's units, always finite and strictly inside the support."""
        parameters = self._map("to_user", points)
        for each in self.fields.values():
            rows = parameters.reshape(-1, self.size)
            with np.errstate(all="ignore"):
                rows[:, each.values] = each.map.to_values(rows[:, each.unknowns], rows[:, each.values], True)
        return parameters.clip(*self._limits, out=parameters)

    def to_standard(self, parameters: ArrayLike) -> Array:
        """Standard coordinates, which `space.contains` rejects for parameters outside the support."""
        points = self._map("to_standard", parameters)
        for each in self.fields.values():
            rows = np.reshape(parameters, (-1, self.size))
            with np.errstate(all="ignore"):
                scores = each.map.to_scores(rows[:, each.unknowns], rows[:, each.values])
            points[..., each.values] = scores.reshape(points[..., each.values].shape)
        return points

    def with_fixed(self, parameters: Array) -> Array:
        """The model's inputs, for rows of the free parameters."""
        matrix, offset = self._inputs
        inputs = (matrix @ parameters.reshape(-1, self.size).T).T + offset
        return inputs.reshape(*parameters.shape[:-1], len(offset))

    def pull_back(self, point: Array, jacobian: Array) -> Array:
        """Derivatives by the standard coordinates of a point, from those by the model's inputs there."""
        parameters, slopes = self.to_user(point), np.asarray(jacobian @ self._inputs[0])
        for each in self.fields.values():
            slopes[:, each.unknowns], slopes[:, each.values] = each.map.pull_back(
                parameters[each.unknowns], parameters[each.values], slopes[:, each.values]
            )
        for columns, block in self._blocks:
            slopes[:, columns] = block.pull_back(point[columns], slopes[:, columns])
        return slopes

    def fingerprint(self) -> str:
        """A hash of the names and the map, the same in every process."""
        scalars = self.without_points()
        probes = np.sin(np.outer(np.arange(1, 9), np.arange(1, scalars.size + 1)))
        probes *= np.where(scalars.space.bounded, 1, 3)
        centre = scalars.to_user(np.zeros(scalars.size))
        text: tuple[Any, ...] = (self.names, self.space.bounded.tolist())
        if self.fixed or self.space.constrained:
            text += (self.fixed, self.space.log_share)
        if self.tied:
            text += (self.tied,)
        fields = [array for each in self.fields.values() for array in each.map.to_arrays().values()]
        return fingerprint(text, centre, scalars.to_user(probes) - centre, *fields)

    @cached_property
    def _inputs(self) -> tuple[sparse.csr_array, Array]:
        """The matrix and the offset that make the model's inputs of the free parameters."""
        columns, offset, entries = {name: at for at, name in enumerate(self.names)}, [], []
        for place, name in enumerate(self.all_names):
            tie = self.tied.get(name) or Tied(name)
            offset.append(tie.factor * self.fixed.get(tie.leader, 0.0))
            if tie.leader in columns:
                entries.append((tie.factor, place, columns[tie.leader]))
        factors, *where = zip(*entries, strict=True)
        return sparse.csr_array((factors, where), (len(offset), self.size)), np.array(offset)

    def _map(self, direction: str, values: ArrayLike) -> Array:
        """The scalars' part of either map, which leaves the fields' points as they are."""
        rows = np.asarray(values, dtype=float)
        if rows.shape[-1:] != (self.size,):
            names = f"{self.names}" if self.size <= _LISTED else f"{self.size:,} parameters"
            raise ValueError(f"a point needs a value for each of {names}, but has shape {rows.shape}")
        mapped = np.array(rows, order="C")
        with np.errstate(all="ignore"):
            for columns, block in self._blocks:
                mapped[..., columns] = getattr(block, direction)(rows[..., columns])
        return mapped


def _block(names: tuple[str, ...], source: Any) -> Block:
    if hasattr(source, "to_standard"):  # a ready block, from a reader of files
        return source
    argument = f"the prior of {', '.join(map(repr, names))}"
    if is_correlated(source):
        return _correlated(names, source, argument)
    if len(names) != 1:
        raise TypeError(
            f"{argument} is {source!r}: a tuple of names takes stats.multivariate_normal(mean, cov), "
            "and independent parameters take a key each"
        )
    distribution = Distribution.of(source, argument)
    match distribution.family:
        case "uniform" | "Uniform":
            return Uniform(distribution.low, distribution.high)
        case "norm":
            return _normal(argument, *source.args, **source.kwds)
        case "Normal" | "StandardNormal":
            return _normal(argument, source.mu, source.sigma)
        case "lognorm":
            return LogNormal(*source.args, **source.kwds)
    return Scores(distribution)


def _normal(argument: str, loc: float = 0.0, scale: float = 1.0) -> Normal:
    if not np.isfinite([loc, scale]).all():
        raise ValueError(f"{argument} has the mean {loc} and sd {scale}: both must be finite")
    return Normal(loc, scale)


def _correlated(names: tuple[str, ...], source: Any, argument: str) -> Correlated:
    if source.dim != len(names):
        raise ValueError(f"{argument} has {source.dim} dimensions: its key must be a tuple of as many names")
    try:
        return Correlated(np.array(source.mean, dtype=float), np.linalg.cholesky(source.cov))
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{argument} has a covariance that is not positive definite: drop the parameters that others fix"
        ) from None
