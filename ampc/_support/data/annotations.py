"""What a user says of the outputs and parameters beyond their numbers. None of it changes the posterior."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, Self, TypeVar

from attrs import Factory, frozen

from ampc._support.data.entries import Entries

Value = TypeVar("Value")


@frozen(eq=False, kw_only=True)
class Annotations:
    """Each is a dict by the name of a parameter, a data set or a forecast. `Problem` describes most.

    Attributes:
        scenarios: The scenario that each forecast comes from, if any.
        ties: The parameter that each tied one is a multiple of, and the factor.
    """

    labels: dict[str, Entries] = Factory(dict)
    units: dict[str, str] = Factory(dict)
    limits: dict[str, float] = Factory(dict)
    candidates: dict[str, float] = Factory(dict)
    scenarios: dict[str, str] = Factory(dict)
    ties: dict[str, tuple[str, float]] = Factory(dict)

    @classmethod
    def given(cls, labels: Any, units: Any, limits: Any, candidates: Any) -> Self:
        return cls(
            labels=by_name(labels, "labels", "{'head': dates}", Entries.given),
            units=by_name(units, "units", "{'head': 'm'}", _unit),
            limits=by_name(limits, "limits", "{'drawdown': 1.5}", _number),
            candidates=by_name(candidates, "candidates", "{'new_wells': 0.05}", positive),
        )

    def entries(self, key: str, shape: tuple[int, ...]) -> Entries:
        """The labels of an array of this shape, which is counted if it has none that fit."""
        given = self.labels.get(key)
        return given if given is not None and len(given) == math.prod(shape) else Entries.counting(shape)

    def with_unit(self, name: str) -> str:
        return f"{name} ({self.units[name]})" if name in self.units else name


def by_name(given: Any, argument: str, example: str, read: Callable[[Any, str], Value]) -> dict[str, Value]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError(f"{argument} is {given!r:.80}: give a dict by name, such as {example}")
    return {name: read(value, f"{argument}[{name!r}]") for name, value in given.items()}


def positive(value: Any, argument: str) -> float:
    if _number(value, argument) <= 0:
        raise ValueError(f"{argument} is {value!r}: give the sd of a measurement, which is above 0")
    return float(value)


def _number(value: Any, argument: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{argument} is {value!r:.80}: give a finite number")
    return float(value)


def _unit(value: Any, argument: str) -> str:
    if not isinstance(value, str) or not value.strip() or any(letter < " " for letter in value):
        raise ValueError(f"{argument} is {value!r:.80}: give one line of text, such as 'm/d'")
    return value
