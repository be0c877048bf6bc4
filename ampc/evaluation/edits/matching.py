"""Recognising outputs without labels by their values, after rows have gone or changed places."""

import uuid

import numpy as np
from attrs import evolve
from scipy.spatial import KDTree

from ampc._support.arrays import Array, Indices
from ampc.store.attempt import Attempt
from ampc.store.lookup import arrays_of
from ampc.store.setup import Setup

# Two outputs are one if they differ by this share of a run's typical output. An ODE solver's steps, and so
# its last digits, can depend on the times that it is asked for.
SAME_OUTPUT = 1e-6

# In place of a column: none equals the output, or several do in the repeats but differ in other runs.
MISSING, UNDECIDED = -1, -2


def match(stored: Array, repeated: list[int], repeats: Array) -> tuple[Indices, list[int]]:
    """`stored` has a row for each run, and `repeats` the present outputs for the rows `repeated`.

    Returns:
        The stored column for each output, and the runs whose repeats would settle those undecided.
    """
    scales = np.array([_typical(row) for row in stored])[:, None]
    stored, repeats = _comparable(stored / scales), _comparable(repeats / scales[repeated])
    # Columns that are equal in every run, such as constants, can stand for each other.
    distinct, kinds = np.unique(stored, axis=1, return_inverse=True)
    gaps, nearest = KDTree(distinct[repeated].T).query(repeats.T, k=[1, 2], p=np.inf)
    undecided: dict[int, int] = {}
    for entry in np.flatnonzero(gaps[:, 1] <= np.minimum(2 * gaps[:, 0], SAME_OUTPUT)).tolist():
        apart = abs(np.subtract(*distinct[:, nearest[entry]].T))
        if apart.max() > 2 * SAME_OUTPUT:
            undecided[entry] = int(apart.argmax())
    unused: dict[int, list[int]] = {}
    for column, kind in reversed(list(enumerate(kinds.ravel().tolist()))):
        unused.setdefault(kind, []).append(column)
    columns = np.full(len(gaps), MISSING, dtype=np.intp)
    for entry, (gap, kind) in enumerate(zip(gaps[:, 0], nearest[:, 0], strict=True)):
        if entry in undecided:
            columns[entry] = UNDECIDED
        elif gap <= SAME_OUTPUT and unused[kind]:
            columns[entry] = unused[kind].pop()
    return columns, list(undecided.values())


def renaming(entries: list[str], columns: Indices, present: Setup) -> dict[str, str]:
    """The present name of each recognised entry, and a new one for any other that has such a name."""
    wanted, mark = set(present.flat_entries), uuid.uuid4().hex[:8]
    clashes = {name: f"{name}|{mark}" for name in wanted}
    return clashes | {
        entries[column]: name for column, name in zip(columns, present.flat_entries, strict=True)
    }


def renamed(setup: Setup, example: Attempt, names: dict[str, str]) -> Setup:
    """The setup with those names for its entries. `example` is one of its successful runs."""
    entries = {
        key: [names.get(name, name) for name in own]
        for key, each in arrays_of(example, setup).items()
        if not names.keys().isdisjoint(own := setup.entries_of(key, each.size))
    }
    return evolve(setup, entries=setup.entries | entries)


def _typical(values: Array) -> float:
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if sizes.size else 1.0


def _comparable(values: Array) -> Array:
    """Absolute for small values and relative for large ones, with numbers that stand for NaN and inf."""
    return np.nan_to_num(np.arcsinh(values), nan=-2000, posinf=1000, neginf=-1000)
