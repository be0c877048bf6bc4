"""The entries of a prior as the user wrote them, with their names checked."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
from attrs import field, frozen

from ampc.priors.distributions import is_distribution
from ampc.priors.field import RandomField

# Beyond this, even an ensemble of runs fills a workstation's memory. Most samplers take far fewer.
MOST_SCALARS = 100_000
# Results label their first two axes so.
_RESERVED_NAMES = ("chain", "draw")


@frozen
class Tied:
    """An input of the model that is always a multiple of another, which is free or fixed."""

    leader: str
    factor: float = field(default=1.0, converter=float)


@frozen(eq=False)
class Entry:
    """Parameters that share a source: a distribution, a field, a tie or a number.

    Attributes:
        key: A field's own name, beside those of its points.
        hidden: Whether it is a field's setting, which the model does not get.
    """

    names: tuple[str, ...]
    source: Any
    key: str = ""
    hidden: bool = False

    @property
    def is_fixed(self) -> bool:
        value = self.source[()] if isinstance(self.source, np.ndarray) else self.source
        return len(self.names) == 1 and isinstance(value, Real) and not isinstance(value, bool)

    @property
    def is_free(self) -> bool:
        return not (self.is_fixed or isinstance(self.source, Tied))

    @property
    def is_field(self) -> bool:
        return isinstance(self.source, RandomField)

    @property
    def number(self) -> float:
        if not np.isfinite(float(value := self.source)):
            raise ValueError(
                f"the prior of {self.names[0]!r} is {value}: a fixed parameter must be a finite number"
            )
        # A model that is called by name may count with a whole number.
        return int(value) if isinstance(value, int | np.integer) else float(value)


def is_correlated(source: object) -> bool:
    return type(source).__name__ == "multivariate_normal_frozen"


def entries_of(prior: Any) -> list[Entry]:
    """In the order given, with a field's unknown settings just before its points."""
    entries = [entry for names, source in _named(prior) for entry in _expanded(names, source)]
    _check_names(entries)
    _check_ties(entries)
    return entries


def places_of(inputs: list[Entry]) -> dict[str, int | slice]:
    """Where each scalar and each field lies among these inputs."""
    places: dict[str, int | slice] = {}
    start = 0
    for entry in inputs:
        end = start + len(entry.names)
        own = zip(entry.names, range(start, end), strict=True)
        places.update([(entry.key, slice(start, end))] if entry.is_field else own)
        start = end
    return places


def _named(prior: Any) -> list[tuple[tuple[str, ...], Any]]:
    if isinstance(prior, Mapping):
        return [(key if isinstance(key, tuple) else (key,), source) for key, source in prior.items()]
    if is_distribution(prior) or isinstance(prior, RandomField):
        prior = [prior]
    if isinstance(prior, str | set) or not isinstance(prior, Iterable):
        raise TypeError(f"prior is {prior!r}: give a dict such as {{'k': stats.norm(0, 1)}}, or a list")
    entries, count = [], 0
    for source in prior:
        width = source.dim if is_correlated(source) else 1
        entries.append((tuple(f"x{count + offset}" for offset in range(width)), source))
        count += width
    return entries


def _expanded(names: tuple[str, ...], source: Any) -> Iterator[Entry]:
    if not isinstance(source, RandomField):
        yield Entry(names, source)
        return
    if len(names) != 1:
        raise TypeError(f"prior gives one field the names {names!r:.80}: a field takes one name")
    for name, distribution in source._unknowns(key := names[0]).items():
        yield Entry((name,), distribution, hidden=True)
    yield Entry(source.names or tuple(f"{key}[{index}]" for index in range(source.size)), source, key)


def _check_names(entries: list[Entry]) -> None:
    names = [name for entry in entries for name in entry.names]
    if not names:
        raise ValueError("prior is empty: give a distribution for each parameter")
    if not any(entry.is_free for entry in entries):
        raise ValueError(
            f"prior fixes every one of {names} at a number: give at least one a scipy distribution, "
            "such as stats.uniform(low, high - low)"
        )
    if (
        free := sum(len(each.names) for each in entries if each.is_free and not each.is_field)
    ) > MOST_SCALARS:
        raise ValueError(
            f"prior has {free:,} parameters, and the limit is {MOST_SCALARS:,}: fix those that matter least"
        )
    for name, count in Counter([*(entry.key for entry in entries if entry.is_field), *names]).items():
        if not isinstance(name, str) or not name.strip() or any(letter < " " for letter in name):
            raise ValueError(f"prior has the name {name!r}: a name must be one line of text, such as 'k'")
        if name in _RESERVED_NAMES:
            raise ValueError(f"prior has the name {name!r}, which labels an axis of the draws: rename it")
        if count > 1:
            raise ValueError(f"prior has the name {name!r} {count} times: give each parameter its own")


def _check_ties(entries: list[Entry]) -> None:
    ties = {entry.names[0]: entry.source for entry in entries if isinstance(entry.source, Tied)}
    leaders = {name for entry in entries if not entry.hidden for name in entry.names} - ties.keys()
    for name, tie in ties.items():
        if tie.leader not in leaders or not np.isfinite(tie.factor):
            raise ValueError(
                f"{name!r} is tied to {tie.factor:g} times {tie.leader!r}: "
                "tie it by a finite factor to a parameter that is free or fixed"
            )
