"""Remembering what was costly to work out for a row of residuals."""

import hashlib
from collections.abc import Callable

import numpy as np
from attrs import Factory, frozen

from ampc._support.arrays import Array

# Enough for the runs of a long job, each of which is scored again at every fit.
_MOST_ROWS = 20_000


@frozen(eq=False)
class Memory:
    """The answers of one function, whose answer for a row does not depend on the other rows."""

    _known: dict[bytes, Array] = Factory(dict)

    def __call__(self, function: Callable[[Array], Array], rows: Array) -> Array:
        if not 0 < len(rows) <= _MOST_ROWS / 10:
            return function(rows)
        keys = [hashlib.sha1(row, usedforsecurity=False).digest() for row in np.ascontiguousarray(rows)]
        found = {key: answer for key in keys if (answer := self._known.get(key)) is not None}
        if new := {key: row for row, key in enumerate(keys) if key not in found}:
            found.update(zip(new, function(rows[list(new.values())]), strict=True))
            if len(self._known) > _MOST_ROWS:
                self._known.clear()
            self._known.update(found)
        return np.array([found[key] for key in keys])
