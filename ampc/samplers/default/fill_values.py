"""Numbers that a simulator writes where it has no answer, as for a dry cell."""

from collections import defaultdict

import numpy as np
from attrs import Factory, define

from ampc._support.arrays import Array

# An output is suspect if it misses its datum by this many times the datum's size, and the data's range.
FAR = 4
# A suspect value is a fill value if it is this many times the largest datum, or reads 999, 9999.9 or the
# like.
ABSURD, NINES = 1e15, 998


@define(eq=False)
class FillValues:
    """Any other suspect value is one once an output has had it, to the last bit, at two unrelated points."""

    data: Array
    known: set[float] = Factory(set)
    _suspects: dict[tuple[float, int], list[tuple[int, Array]]] = Factory(lambda: defaultdict(list))

    def enter(self, index: int, point: Array, outputs: Array) -> list[int]:
        """The runs that this one shows to hold a fill value, itself and earlier ones."""
        data, misses = self.data, np.nan_to_num(abs(outputs - self.data))
        far = misses > FAR * np.maximum(abs(data), np.nanmax(data) - np.nanmin(data))
        if not far.any():
            return []
        column = int(np.where(far, misses, 0).argmax())
        value = float(outputs[column])
        earlier = self._suspects[value, column]
        # The search runs mirror images of a point, at which a symmetric model repeats itself rightly.
        repeated = value and any((abs(abs(point) - abs(other)) > 1e-3).all() for _, other in earlier)
        earlier.append((index, point))
        if repeated or _reads_as_fill(abs(value), max(np.nanmax(abs(data)), 1)):
            self.known.add(value)
        return [run for run, _ in earlier] if value in self.known else []


def _reads_as_fill(size: float, largest_datum: float) -> bool:
    if size < NINES or size > ABSURD * largest_datum:
        return size > ABSURD * largest_datum
    return bool(np.isclose(10 ** np.ceil(np.log10(size)) - size, [1, 0.1, 0.01], rtol=1e-6, atol=0).any())
