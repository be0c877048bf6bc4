"""A stored run's numbers, looked up by the names that a later call has for them."""

import math
from collections.abc import Sequence

import numpy as np
from attrs import Factory, define

from ampc._support.arrays import Array, Indices
from ampc._support.data.layout import Layout
from ampc.store.attempt import Attempt
from ampc.store.rows import Row
from ampc.store.setup import Setup


def places(wanted: Sequence[str], names: Sequence[str]) -> Indices:
    """Where each wanted name is among the names, or -1."""
    place = {name: index for index, name in enumerate(names)}
    return np.array([place.get(name, -1) for name in wanted], dtype=np.intp)


def taken(values: Array, where: Indices) -> Array:
    """The values at those places, and NaN for -1."""
    return np.append(values, np.nan)[where]


def arrays_of(attempt: Attempt, setup: Setup) -> dict[str, Array]:
    """Each output of a successful run that still holds, by key."""
    assert attempt.output is not None
    arrays = Layout(setup.fitted, keyed=True).split_rows(attempt.output) | dict(attempt.extras)
    return {key: each for key, each in arrays.items() if setup.series(key) not in setup.withdrawn}


def entries_of(attempt: Attempt, setup: Setup) -> list[str]:
    """The name of each number in `numbers_of`."""
    return [
        name for key, each in arrays_of(attempt, setup).items() for name in setup.entries_of(key, each.size)
    ]


def numbers_of(attempt: Attempt, setup: Setup) -> Array:
    return np.concatenate([np.empty(0), *(each.ravel() for each in arrays_of(attempt, setup).values())])


@define(eq=False)
class Lookup:
    """Reads runs in the terms of one setup. What a run lacks is NaN.

    Attributes:
        any_reading: Whether a label is enough, even if a program's output was read in another way.
    """

    wanted: Setup
    any_reading: bool = False
    _found: dict[tuple[object, ...], Indices] = Factory(dict)

    def inputs(self, row: Row) -> tuple[Array, Array]:
        """The run's values of the free parameters, and of the held ones."""
        own, wanted = row.setup, self.wanted
        if (own,) not in self._found:
            self._found[own,] = places((*wanted.names, *wanted.held), (*own.names, *own.held, *own.assumed))
        values = np.concatenate([row.attempt.parameters, row.held, list(own.assumed.values())])
        found = taken(values, self._found[own,])
        return found[: len(wanted.names)], found[len(wanted.names) :]

    def output(self, row: Row, key: str) -> Array:
        """One data set, flat."""
        return taken(numbers_of(row.attempt, row.setup), self.places(row, key))

    def flat_output(self, row: Row) -> Array:
        return taken(numbers_of(row.attempt, row.setup), self.places(row, None))

    def places(self, row: Row, key: str | None) -> Indices:
        """Where the run has each number of a data set, or of the flat output."""
        own, wanted = row.setup, self.wanted
        kind = own, key, *((name, each.size) for name, each in row.attempt.extras.items())
        if kind not in self._found:
            shapes = wanted.fitted | wanted.held_out
            names = wanted.flat_entries if key is None else wanted.entries_of(key, math.prod(shapes[key]))
            both = names, entries_of(row.attempt, own)
            if self.any_reading:
                both = _labels(both[0]), _labels(both[1])
            self._found[kind] = places(*both)
        return self._found[kind]


def _labels(entries: list[str]) -> list[str]:
    return [each.partition("|")[2] for each in entries]
