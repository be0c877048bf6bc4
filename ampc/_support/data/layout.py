"""Where each data set lies in a flat row of outputs."""

import math
from itertools import accumulate

from attrs import frozen

from ampc._support.arrays import Array

# The key of data that were given as one array.
PLAIN = "y"


@frozen
class Layout:
    """The shape of each data set, in order. `keyed` says whether the user gave a dict."""

    shapes: dict[str, tuple[int, ...]]
    keyed: bool

    @property
    def slices(self) -> dict[str, slice]:
        ends = list(accumulate(map(math.prod, self.shapes.values()), initial=0))
        return dict(zip(self.shapes, map(slice, ends, ends[1:]), strict=False))

    def split(self, values: Array) -> dict[str, Array]:
        """Each set's part, in its own shape, of an array whose last axes are shaped like the joined data."""
        if not self.keyed:
            return {PLAIN: values}
        return self.split_rows(values)

    def split_rows(self, rows: Array) -> dict[str, Array]:
        """The same for flat rows."""
        return {
            key: rows[..., columns].reshape((*rows.shape[:-1], *self.shapes[key]))
            for key, columns in self.slices.items()
        }
