"""Reading the data sets that a problem is given."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, read_only
from ampc._support.data.annotations import Annotations
from ampc._support.data.entries import Entries
from ampc._support.data.labels import Labels
from ampc._support.inputs import as_floats, refuse_entries
from ampc._support.limits import MOST_OUTPUTS


def checked_key(key: Any, owner: str) -> str:
    if not isinstance(key, str) or not key.strip() or any(letter < " " for letter in key):
        raise ValueError(f"{owner} has the key {key!r}: a key must be one line of text, such as 'flow'")
    return str(key)


def data_sets(given: dict[str, Any], keyed: bool) -> dict[str, Array]:
    if not given:
        raise ValueError("data is an empty dict: give at least one data set")
    sets = {
        checked_key(key, "data"): _observations(each, f"data[{key!r}]" if keyed else "data")
        for key, each in given.items()
    }
    if (size := sum(each.size for each in sets.values())) > MOST_OUTPUTS:
        raise ValueError(
            f"data has {size:,} entries, and the limit is {MOST_OUTPUTS:,}: "
            "average or thin the data and the model's outputs alike"
        )
    return sets


def _observations(data: ArrayLike, argument: str) -> Array:
    values = as_floats(data, argument)
    refuse_entries(np.isinf(values), values, argument, "data must be finite, and NaN marks a missing entry")
    if np.isnan(values).all():
        raise ValueError(
            f"{argument} of shape {values.shape} is empty or all missing: give at least one number"
        )
    return read_only(values)


def fitted_sets(sets: dict[str, Array], validation: Any, keyed: bool) -> dict[str, Array]:
    held = [validation] if isinstance(validation, str) else validation
    if (
        not isinstance(held, Collection)
        or isinstance(held, Mapping)
        or not all(isinstance(each, str) for each in held)
    ):
        raise TypeError(f"validation is {validation!r:.80}: give keys of the data, such as ['later']")
    if len(held) and not keyed:
        raise ValueError("validation names data sets, but data is not a dict: give each set a key")
    for key in held:
        if key not in sets:
            raise ValueError(f"validation has {key!r}, which is no data set: choose from {list(sets)}")
    if set(held) == set(sets):
        raise ValueError("validation has every data set, which leaves nothing to fit: take one out")
    return {key: each for key, each in sets.items() if key not in held}


def completed(
    stated: Annotations, given: dict[str, Any], sets: dict[str, Array], axes: dict[str, Labels]
) -> Annotations:
    """With the labels and units that the data carry themselves."""
    for key, data in sets.items():
        if key in stated.labels and len(stated.labels[key]) != data.size:
            raise ValueError(
                f"labels[{key!r}] has {len(stated.labels[key]):,} rows, but those data have "
                f"{data.size:,} entries: give a label for each, missing ones included"
            )
    own = {
        key: Entries.of(given[key], sets[key].shape)
        for key in sets
        if key not in stated.labels and axes[key].axes
    }
    return evolve(
        stated,
        labels={key: each for key, each in own.items() if not each.counted} | stated.labels,
        units={key: each.unit for key, each in axes.items() if each.unit} | stated.units,
    )
