"""A noise's arguments, checked and turned into levels and settings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ampc._support.arrays import Array, Indices
from ampc._support.data.labels import Labels
from ampc._support.inputs import as_floats, for_each_entry, refuse_entries
from ampc.noise.unknowns.priors import Unknown
from ampc.priors.distributions import Distribution, is_distribution

# So little of a prior may lie outside a setting's range, which admits one such as stats.norm(1, 0.1).
_NEGLIGIBLE_SCORE = 4.5


def setting(value: Any, argument: str, low: float, high: float, span: str, example: str) -> float | Unknown:
    """A number in this range, or a prior on it."""
    remedy = f"give one number {span}, or a distribution there if it is unknown, such as {example}"
    if not is_distribution(value):
        number = as_floats(value, argument, "")
        if number.ndim or not low <= number <= high:
            raise ValueError(f"{argument} is {value!r:.80}: {remedy}")
        return float(number)
    distribution = Distribution.of(value, argument)
    least, most = distribution.from_scores(np.array([-1, 1]) * _NEGLIGIBLE_SCORE)
    if least < np.floor(low) or most > np.ceil(high):
        raise ValueError(
            f"{argument} has a prior from {distribution.low:g} to {distribution.high:g}: {remedy}"
        )
    return Unknown.positive(distribution) if low >= 0 else Unknown.within(distribution, low, high)


def check_level(level: Any, argument: str, groups: Any) -> None:
    if isinstance(level, Mapping):
        if groups is None:
            raise ValueError(f"{argument} is a dict of labels: say which observation has which with groups=")
        for label, prior in level.items():
            _level_prior(prior, f"{argument}[{label!r}]")
    elif is_distribution(level):
        _level_prior(level, argument)
    elif groups is not None:
        raise ValueError(
            f"groups label unknown noise levels, but {argument} is {level!r:.80}: "
            "give it a distribution, or drop groups and give an array of known levels"
        )
    else:
        values = as_floats(level, argument)
        # In an array, NaN may stand beside a missing observation.
        bad = (values <= 0) | np.isinf(values) | np.isnan(values).all()
        refuse_entries(bad, values, argument, "it must be positive and finite, or a distribution if unknown")


class Levels(NamedTuple):
    """Each observation's known sd or 0, its group counted from 0, and each group's unknown sd, if any."""

    sds: Array
    groups: Indices
    priors: dict[str, Unknown]


def levels_of(level: Any, argument: str, groups: Any, data: Array, axes: Labels) -> Levels:
    """`argument` is "sd" or "variance"."""
    observed, power = ~np.isnan(data), 1 if argument == "sd" else 2
    zeros, one_group = np.zeros(observed.sum()), np.zeros(observed.sum(), np.intp)
    if level is None:
        return Levels(zeros, one_group, {})
    if not (isinstance(level, Mapping) or is_distribution(level)):
        values = for_each_entry(axes.read(level, argument, power), data, argument)
        refuse_entries(np.isnan(values) & observed, values, argument, "each observation needs its own")
        return Levels(values[observed] ** (1 / power), one_group, {})

    def unknown(prior: Any) -> Unknown:
        return Unknown.positive(_level_prior(prior, argument), power)

    if groups is None:
        return Levels(zeros, one_group, {"sd": unknown(level)})
    labels = for_each_entry(axes.arrange(np.array(groups, dtype=object), groups, "groups"), data, "groups")
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels[observed]))}
    shared, priors = None if isinstance(level, Mapping) else unknown(level), {}
    for label in numbers:
        if is_blank(label) or f"sd[{label}]" in priors:
            raise ValueError(f"groups has the label {label!r}: each group needs a name that reads as its own")
        if shared is None and label not in level:
            raise ValueError(f"{argument} has no distribution for the label {label!r} in groups: add one")
        priors[f"sd[{label}]"] = shared or unknown(level[label])
    return Levels(zeros, np.array([numbers[label] for label in labels[observed]]), priors)


def is_blank(label: Any) -> bool:
    return label is None or str(label) in ("nan", "<NA>")


def _level_prior(source: Any, argument: str) -> Distribution:
    prior = Distribution.of(source, argument)
    if prior.high <= 0 or prior.to_scores(np.zeros(1))[0] > -_NEGLIGIBLE_SCORE:
        raise ValueError(
            f"{argument} has a prior that reaches down to {prior.low:g}: give one on positive "
            "numbers, such as stats.halfnorm(scale=1) or stats.lognorm(1)"
        )
    return prior
