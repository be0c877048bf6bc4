"""Covariances in PEST's files: matrices as text or binary, and uncertainty files that gather them."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

from ampc._support.arrays import Array, Indices
from ampc.jobs.pest.sections import Line, read_lines

_BINARY = (".jcb", ".jco", ".bin")
# A matrix that was written with few digits may differ this much from its mirror image, as a correlation.
_ASYMMETRY = 1e-4
# Shares of each variance that may be added to a matrix which rounding has left singular.
_NUGGETS = (0.0, 1e-10, 1e-8, 1e-6)


@frozen(eq=False)
class Covariance:
    """A sparse matrix, since that of thousands of parameters is mostly zeros."""

    path: Path
    names: tuple[str, ...]
    matrix: sparse.csr_array

    @classmethod
    def read(cls, path: Path, order: Sequence[str]) -> Self:
        """`order` is the control file's, for the files that do not name their rows."""
        if path.suffix.lower() in _BINARY:
            names, matrix = _binary(path)
        elif (lines := read_lines(path)) and lines[0].text.lower().startswith("start"):
            names, matrix = _uncertainty_file(lines, order)
        else:
            names, matrix = _text_matrix(path, lines, order)
        if len(set(names)) < len(names):
            twice = next(name for name, count in Counter(names).items() if count > 1)
            raise Line(path).error(f"it gives {twice} twice")
        return cls(path, tuple(names), sparse.csr_array(matrix))

    def of(self, names: Sequence[str]) -> Self:
        """The part for those of these names that it has, in their order."""
        places = {name: place for place, name in enumerate(self.names)}
        kept = tuple(name for name in names if name in places)
        rows = np.array([places[name] for name in kept], dtype=np.intp)
        part = evolve(self, names=kept, matrix=self.matrix[rows][:, rows])
        for name, variance in zip(kept, part.matrix.diagonal(), strict=True):
            if not 0 < variance < np.inf:
                raise Line(self.path).error(f"the variance of {name} is {variance:g}, and must be above 0")
        return part

    @property
    def sds(self) -> Array:
        return np.sqrt(self.matrix.diagonal())

    def correlated(self) -> Iterator[tuple[Indices, Array]]:
        """Each set of rows that are correlated, with the Cholesky factor of their correlations."""
        sds, sets = self.sds, sparse.csgraph.connected_components(self.matrix != 0, directed=False)[1]
        for label in np.flatnonzero(np.bincount(sets) > 1):
            rows = np.flatnonzero(sets == label)
            yield (
                rows,
                self._root(self.matrix[rows][:, rows].toarray() / np.outer(sds[rows], sds[rows]), rows),
            )

    def _root(self, correlations: Array, rows: Indices) -> Array:
        if abs(correlations - correlations.T).max() < _ASYMMETRY:
            for nugget in _NUGGETS:
                with contextlib.suppress(np.linalg.LinAlgError):
                    mended = (correlations + nugget * np.eye(len(rows))) / (1 + nugget)
                    return np.asarray(np.linalg.cholesky(mended), dtype=float)
        raise Line(self.path).error(
            f"the covariance of {self.names[rows[0]]} and those correlated with it is not symmetric and "
            "positive definite"
        )


def _text_matrix(path: Path, lines: list[Line], order: Sequence[str]) -> tuple[list[str], sparse.sparray]:
    """A line `rows columns code`, the numbers and the names; or else the bare numbers, in this order."""
    end = next((place for place, line in enumerate(lines) if line.text.startswith("*")), len(lines))
    numbers = np.concatenate([np.empty(0), *map(_numbers, lines[:end])])
    if end == len(lines) and len(numbers) == len(order) ** 2:
        return list(order), sparse.coo_array(numbers.reshape(len(order), len(order)))
    listed = [line.text.lower() for line in lines[end + 1 :]]
    names = listed[: next((place for place, name in enumerate(listed) if name[0] == "*"), len(listed))]
    columns, size = listed[len(names) + 1 :] or names, len(names)
    if not names or list(numbers[:2]) != [size, size] or len(numbers) < 3:
        raise (lines[0] if lines else Line(path)).error(
            "expected a square matrix: a line with its size twice and a code, its numbers, and then as many "
            "names after * row and column names"
        )
    if columns != names:
        raise lines[end].error("a covariance has the same names for its rows and its columns")
    diagonal, numbers = numbers[2] == -1, numbers[3:]
    if len(numbers) != (needed := size if diagonal else size**2):
        raise lines[end].error(
            f"{len(numbers):,} numbers come before the names, where {needed:,} were expected"
        )
    return names, sparse.diags_array(numbers) if diagonal else sparse.coo_array(numbers.reshape(size, size))


def _numbers(line: Line) -> Array:
    words = line.text.replace(",", " ").split()
    with contextlib.suppress(ValueError):
        if np.isfinite(numbers := np.array(words, dtype=float)).all():
            return numbers
    return np.array([line.as_number(word, "an entry") for word in words])


def _binary(path: Path) -> tuple[list[str], sparse.sparray]:
    """Three counts, the entries that are not zero, and the names of the columns and of the rows.

    PEST's form has negative sizes, one index for an entry, and short names. That of PEST++ has two indices.
    """
    raw = path.read_bytes()
    signed, other, count = map(int, np.frombuffer(raw[:12].ljust(12), "<i4"))
    size, indices, widths = (-signed, 1, (12, 20)) if signed < 0 else (signed, 2, (200, 200))
    entry = np.dtype([("at", "<i4", (indices,)), ("value", "<f8")])
    end = 12 + count * entry.itemsize
    if abs(other) == size > 0 and count >= 0 and len(raw) == end + size * sum(widths):
        entries = np.frombuffer(raw, entry, count, 12)
        places = divmod(entries["at"][:, 0] - 1, size) if indices == 1 else entries["at"].T
        names = np.frombuffer(raw, f"S{widths[1]}", size, end + size * widths[0])
        with contextlib.suppress(ValueError):
            matrix = sparse.coo_array((entries["value"], tuple(places)), shape=(size, size))
            return [name.decode().strip().lower() for name in names], matrix
    raise Line(path).error("expected a square matrix in the binary form of PEST or PEST++")


def _uncertainty_file(lines: list[Line], order: Sequence[str]) -> tuple[list[str], sparse.sparray]:
    parts, rest = [], iter(lines)
    for start in rest:
        entries = {}
        for line in rest:
            if (key := line.words[0].lower()) == "end":
                break
            if len(line.words) != 2 or key in entries:
                raise line.error("expected a name that is not yet given, and its value")
            entries[key] = evolve(line, text=line.words[1])
        else:
            raise start.error("this block has no END")
        match [word.lower() for word in start.words]:
            case ["start", "standard_deviation"]:
                parts.append(_deviations(entries))
            case ["start", "covariance_matrix"]:
                parts.append(_named_matrix(start, entries, order))
            case _:
                raise start.error("expected START STANDARD_DEVIATION or START COVARIANCE_MATRIX")
    return [name for names, _ in parts for name in names], sparse.block_diag([matrix for _, matrix in parts])


def _multiplier(entries: dict[str, Line], key: str) -> float:
    line = entries.pop(key, None)
    return 1.0 if line is None else line.as_number(line.text, key)


def _deviations(entries: dict[str, Line]) -> tuple[list[str], sparse.sparray]:
    factor = _multiplier(entries, "std_multiplier")
    sds = np.array([line.as_number(line.text, f"the sd of {name}") for name, line in entries.items()])
    return list(entries), sparse.diags_array((factor * sds) ** 2)


def _named_matrix(
    start: Line, entries: dict[str, Line], order: Sequence[str]
) -> tuple[list[str], sparse.sparray]:
    factor, file = _multiplier(entries, "variance_multiplier"), entries.pop("file", None)
    ends = [entries.pop(key) for key in ("first_parameter", "last_parameter") if key in entries]
    if entries or file is None or len(ends) == 1:
        raise next(iter(entries.values()), start).error(
            "a block takes file, variance_multiplier, and first_parameter together with last_parameter"
        )
    for end in ends:
        if end.text.lower() not in order:
            raise end.error(f"{end.text} is no parameter")
    if ends:
        order = order[order.index(ends[0].text.lower()) : order.index(ends[1].text.lower()) + 1]
    path = file.file(file.text, file.path.parent)
    binary = path.suffix.lower() in _BINARY
    names, matrix = _binary(path) if binary else _text_matrix(path, read_lines(path), order)
    if ends and len(names) != len(order):
        raise ends[1].error(
            f"{len(order)} parameters lie in this range, and the matrix has {len(names)} rows"
        )
    return list(order) if ends else names, factor * matrix
