"""Numbers that a simulator writes where it has no answer, as for a dry cell."""

import numpy as np

from ampc._support.arrays import Array, Mask

# An output is suspect if it misses its datum by this many times the datum's size.
FAR = 4
# Past this many times the largest datum, any value will do. Below that it must read 999, 9999.9 or the like.
ABSURD = 1e15


def has_fill_values(outputs: Array, data: Array) -> Mask:
    """Which rows hold a value such as -9999 or 1e30 where the data are nothing like it."""
    with np.errstate(all="ignore"):
        rows, columns = np.nonzero(abs(outputs - data) > np.maximum(FAR * abs(data), 900))
        sizes = abs(outputs[rows, columns])
        short = 10 ** np.ceil(np.log10(sizes)) - sizes  # of the next power of ten
        nines = np.isclose(short[:, None], [1, 0.1, 0.01], rtol=1e-6, atol=0).any(axis=1)
        absurd = sizes > ABSURD * max(np.nanmax(abs(data)), 1)
    return np.isin(np.arange(len(outputs)), rows[nines | absurd])
