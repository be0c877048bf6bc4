"""Priors: the one map between the user's units and standard coordinates."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike

from ampc._support.arrays import Array
from ampc._support.inputs import fingerprint
from ampc._support.limits import MOST_PARAMETERS
from ampc.priors.blocks import Block, Correlated, LogNormal, Normal, Scores, Uniform, joined
from ampc.priors.constraint import ConstrainedSpace, Constraint
from ampc.priors.distributions import Distribution, inner_limits, is_distribution
from ampc.priors.space import Space

# Results label their first two axes so.
_RESERVED_NAMES = ("chain", "draw")


@frozen(eq=False)
class Prior:
    """Named parameters, in the order given, and their map to standard coordinates.

    Attributes:
        names: The free parameters, which alone have coordinates.
        all_names: Those and the fixed ones, as the model takes them.
    """

    names: tuple[str, ...]
    all_names: tuple[str, ...]
    fixed: dict[str, float]
    space: Space
    _blocks: tuple[tuple[slice | np.ndarray, Block], ...]
    _limits: tuple[Array, Array]

    @classmethod
    def of(cls, prior: Any) -> Self:
        """From a mapping of names to scipy distributions, or a sequence of distributions."""
        if isinstance(prior, cls):
            return prior
        entries = _entries(prior)
        all_names = tuple(name for group, _ in entries for name in group)
        fixed = {group[0]: _fixed(group[0], source) for group, source in entries if _is_number(group, source)}
        entries = [entry for entry in entries if not _is_number(*entry)]
        names = tuple(name for group, _ in entries for name in group)
        _check_names(all_names, len(names))
        blocks: list[tuple[slice, Block]] = []
        bounded: list[bool] = []
        supports = []
        for group, source in entries:
            block = _block(group, source)
            blocks.append((slice(len(bounded), len(bounded) + len(group)), block))
            bounded += [isinstance(block, Uniform)] * len(group)
            supports += [block.support] * len(group)
        limits = inner_limits(*np.array(supports, dtype=float).T)
        return cls(names, all_names, fixed, Space(bounded), joined(blocks), limits)

    def cut(self, allows: Callable[[Array], Any]) -> Self:
        """This prior where a function of the free parameters is true, renormalised."""
        if self.space.constrained:
            raise ValueError("prior is another problem's, with its constraint: give the distributions anew")
        return evolve(self, space=ConstrainedSpace(self.space.bounded, Constraint(allows), self.to_user))

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.names)

    def to_user(self, points: ArrayLike) -> Array:
        """Parameters in the user's units, always finite and strictly inside the support."""
        parameters = self._map("to_user", points)
        return parameters.clip(*self._limits, out=parameters)

    def to_standard(self, parameters: ArrayLike) -> Array:
        """Standard coordinates, which `space.contains` rejects for parameters outside the support."""
        return self._map("to_standard", parameters)

    def with_fixed(self, parameters: Array) -> Array:
        """Rows of the free parameters, with the fixed ones in their places."""
        full = np.empty((*parameters.shape[:-1], len(self.all_names)))
        full[...] = [self.fixed.get(name, np.nan) for name in self.all_names]
        full[..., [name not in self.fixed for name in self.all_names]] = parameters
        return full

    def fingerprint(self) -> str:
        """A hash of the names and the map, the same in every process."""
        probes = np.sin(np.outer(np.arange(1, 9), np.arange(1, self.size + 1)))
        probes *= np.where(self.space.bounded, 1, 3)
        centre = self.to_user(np.zeros(self.size))
        text: tuple[Any, ...] = (self.names, self.space.bounded.tolist())
        if self.fixed or self.space.constrained:
            text += (self.fixed, self.space.log_share)
        return fingerprint(text, centre, self.to_user(probes) - centre)

    def _map(self, direction: str, values: ArrayLike) -> Array:
        rows = np.asarray(values, dtype=float)
        if rows.shape[-1:] != (self.size,):
            raise ValueError(f"a point needs a value for each of {self.names}, but has shape {rows.shape}")
        mapped = np.empty(rows.shape)
        with np.errstate(all="ignore"):
            for columns, block in self._blocks:
                mapped[..., columns] = getattr(block, direction)(rows[..., columns])
        return mapped


def _is_correlated(source: object) -> bool:
    return type(source).__name__ == "multivariate_normal_frozen"


def _is_number(names: tuple[str, ...], source: Any) -> bool:
    value = source[()] if isinstance(source, np.ndarray) else source
    return len(names) == 1 and isinstance(value, Real) and not isinstance(value, bool)


def _fixed(name: str, value: Any) -> float:
    if not np.isfinite(float(value)):
        raise ValueError(f"the prior of {name!r} is {value}: a fixed parameter must be a finite number")
    # A model that is called by name may count with a whole number.
    return int(value) if isinstance(value, int | np.integer) else float(value)


def _entries(prior: Any) -> list[tuple[tuple[str, ...], Any]]:
    if isinstance(prior, Mapping):
        return [(key if isinstance(key, tuple) else (key,), source) for key, source in prior.items()]
    if is_distribution(prior):
        prior = [prior]
    if isinstance(prior, str | set) or not isinstance(prior, Iterable):
        raise TypeError(f"prior is {prior!r}: give a dict such as {{'k': stats.norm(0, 1)}}, or a list")
    entries, count = [], 0
    for source in prior:
        width = source.dim if _is_correlated(source) else 1
        entries.append((tuple(f"x{count + offset}" for offset in range(width)), source))
        count += width
    return entries


def _check_names(names: tuple[str, ...], free: int) -> None:
    if not names:
        raise ValueError("prior is empty: give a distribution for each parameter")
    if not free:
        raise ValueError(
            f"prior fixes every one of {list(names)} at a number: give at least one a scipy distribution, "
            "such as stats.uniform(low, high - low)"
        )
    if free > MOST_PARAMETERS:
        raise ValueError(
            f"prior has {free:,} parameters, and the limit is {MOST_PARAMETERS}: fix those that "
            "matter least, or describe a field by its leading modes"
        )
    for name, count in Counter(names).items():
        if not isinstance(name, str) or not name.strip() or any(letter < " " for letter in name):
            raise ValueError(f"prior has the name {name!r}: a name must be one line of text, such as 'k'")
        if name in _RESERVED_NAMES:
            raise ValueError(f"prior has the name {name!r}, which labels an axis of the draws: rename it")
        if count > 1:
            raise ValueError(f"prior has the name {name!r} {count} times: give each parameter its own")


def _block(names: tuple[str, ...], source: Any) -> Block:
    argument = f"the prior of {', '.join(map(repr, names))}"
    if _is_correlated(source):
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
