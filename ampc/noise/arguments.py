"""A noise's arguments, checked and turned into levels and settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ampc._support.arrays import Array
from ampc._support.inputs import as_floats, for_each_entry, refuse_entries
from ampc._support.labels import Labels
from ampc.noise.densities.levels import LevelPrior, Levels
from ampc.noise.unknowns.conditional import quantiles_of
from ampc.priors.distributions import Distribution, is_distribution

# So little of a prior may lie outside a setting's range, which admits one such as stats.norm(1, 0.1).
_NEGLIGIBLE_SCORE = 4.5


def setting(value: Any, argument: str, low: float, high: float, span: str, example: str) -> float | Array:
    """A number in this range, or the quantiles of a distribution on it."""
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
    return quantiles_of(distribution, low, high)


def check_level(level: Any, argument: str, groups: Any) -> None:
    if isinstance(level, Mapping):
        if groups is None:
            raise ValueError(f"{argument} is a dict of labels: say which observation has which with groups=")
        for label, prior in level.items():
            LevelPrior.of(prior, argument, f"{argument}[{label!r}]")
    elif is_distribution(level):
        LevelPrior.of(level, argument, argument)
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


def levels_of(level: Any, argument: str, groups: Any, data: Array, axes: Labels) -> Levels:
    observed = ~np.isnan(data)
    if level is None:
        return Levels.known(np.zeros(observed.sum()))
    if not (isinstance(level, Mapping) or is_distribution(level)):
        values = for_each_entry(axes.read(level, argument, 1 if argument == "sd" else 2), data, argument)
        refuse_entries(np.isnan(values) & observed, values, argument, "each observation needs its own")
        return Levels.known(values[observed] if argument == "sd" else np.sqrt(values[observed]))
    if groups is None:
        return Levels.unknown(np.zeros(observed.sum(), int), {"sd": LevelPrior.of(level, argument, argument)})
    labels = for_each_entry(axes.arrange(np.array(groups, dtype=object), groups, "groups"), data, "groups")[
        observed
    ]
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    shared = None if isinstance(level, Mapping) else LevelPrior.of(level, argument, argument)
    priors = {}
    for label in numbers:
        if label is None or str(label) in ("nan", "<NA>") or f"sd[{label}]" in priors:
            raise ValueError(f"groups has the label {label!r}: each group needs a name that reads as its own")
        if shared is None and label not in level:
            raise ValueError(f"{argument} has no distribution for the label {label!r} in groups: add one")
        priors[f"sd[{label}]"] = shared or LevelPrior.of(level[label], argument, argument)
    return Levels.unknown(np.array([numbers[label] for label in labels]), priors)
