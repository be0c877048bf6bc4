"""A table of many draws of many outputs, kept as the few directions that they vary in."""

from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
from attrs import astuple, evolve, field, frozen

from ampc._support.arrays import Array, Indices, Mask

# Columns are made this many numbers at a time (4 MB).
_AT_ONCE = 500_000
# The largest float is exp(709).
_LARGEST_LOG = 700
# Sums of the squares of larger numbers would overflow.
_HUGE = 1e140
_FEW_CODES = 4


@frozen(eq=False)
class Scaling:
    """The way from a row of codes to a row of values: means + spreads · (codes @ directions).

    Attributes:
        means: NaN for an entry that has no value.
        in_logs: The entries that are the exponential of that.
        bounds: Rows of the least and the greatest value that each entry piles up at, or else NaN.
        margins: A value that is past a bound, or this near to it, becomes that bound.
    """

    means: Array
    spreads: Array
    directions: Array
    in_logs: Mask | None = None
    bounds: Array | None = None
    margins: Array | None = None

    def decode(self, codes: Array, columns: slice = slice(None)) -> Array:
        values = self.means[columns] + self.spreads[columns] * (codes @ self.directions[:, columns])
        if self.in_logs is not None and (logs := self.in_logs[columns]).any():
            values[:, logs] = np.exp(values[:, logs].clip(max=_LARGEST_LOG))
        if self.bounds is not None and self.margins is not None:
            for sign, bound, margin in zip(
                (1, -1), self.bounds[:, columns], self.margins[:, columns], strict=True
            ):
                if np.isfinite(bound).any():
                    values = np.where(sign * (values - bound) <= margin, bound, values)
        return values


def _light(codes: Array) -> Any:
    """Codes are in units of an sd, so where they are many, single precision is plenty."""
    with np.errstate(over="ignore"):
        return codes.astype(np.float32) if codes.shape[1] > _FEW_CODES else codes


@frozen(eq=False)
class Part:
    """The rows that share a scaling. Each has NaN where its row of `gaps` says, if its `kinds` is not -1."""

    rows: Indices
    codes: Array = field(converter=_light)
    scaling: Scaling
    gaps: Mask
    kinds: Indices

    def decode(self, columns: slice = slice(None)) -> Array:
        values = self.scaling.decode(self.codes, columns)
        if len(self.gaps):
            values[(self.kinds >= 0)[:, None] & self.gaps[:, columns][self.kinds]] = np.nan
        return values


@frozen(eq=False)
class Compact:
    """A row that is in no part is NaN."""

    count: int
    width: int
    parts: tuple[Part, ...]

    @classmethod
    def of(cls, blocks: Iterable[Array], tolerance: float) -> Self:
        """From blocks of rows, none of which is held for long. `tolerance` is a share of an entry's sd."""
        codes: list[Array] = []
        gaps: dict[bytes, int] = {}
        kinds = []
        for block in blocks:
            broken = ~(abs(block) < _HUGE)
            if not codes:
                (means, spreads), directions = _moments(block, broken), np.empty((0, block.shape[1]))
            kinds += [gaps.setdefault(row.tobytes(), len(gaps)) if row.any() else -1 for row in broken]
            scores = np.where(broken, 0.0, (block - means) / spreads).clip(-_HUGE, _HUGE)
            left = scores - scores @ directions.T @ directions
            directions = np.r_[directions, principal_directions(left / np.sqrt(len(left)), tolerance)]
            codes.append(scores @ directions.T)
        joined = np.concatenate(
            [np.pad(each, ((0, 0), (0, len(directions) - each.shape[1]))) for each in codes]
        )
        masks = np.array([np.frombuffer(each, bool) for each in gaps], bool).reshape(len(gaps), len(means))
        part = Part(
            np.arange(len(joined)), joined, Scaling(means, spreads, directions), masks, np.array(kinds)
        )
        return cls(len(joined), len(means), (part,))

    @property
    def largest_sd(self) -> float:
        sds = (self.columns(each).std(axis=0) for each in column_blocks(self.count, self.width))
        return float(np.fmax.reduce(np.concatenate(list(sds))))

    def columns(self, columns: slice = slice(None)) -> Array:
        values = np.full((self.count, len(range(self.width)[columns])), np.nan)
        for part in self.parts:
            values[part.rows] = part.decode(columns)
        return values

    def only(self, columns: slice) -> Self:
        """The table of these columns alone."""

        def cut(values: Any) -> Any:
            return None if values is None else values[..., columns]

        parts = tuple(
            evolve(
                part, scaling=Scaling(*map(cut, astuple(part.scaling, recurse=False))), gaps=cut(part.gaps)
            )
            for part in self.parts
        )
        return type(self)(self.count, len(range(self.width)[columns]), parts)

    def whole(self) -> Array:
        values = np.empty((self.count, self.width))
        for columns in column_blocks(self.count, self.width):
            values[:, columns] = self.columns(columns)
        return values


def column_blocks(count: int, width: int) -> Iterator[slice]:
    step = max(1, _AT_ONCE // max(count, 1))
    return (slice(first, min(first + step, width)) for first in range(0, width, step))


def principal_directions(rows: Array, faintest: float) -> Array:
    """Orthonormal rows that span these, but for the directions with a singular value under `faintest`."""
    if not np.square(rows).sum() > faintest**2:
        return rows[:0]
    wide = rows.shape[1] > len(rows)
    squares, axes = np.linalg.eigh(rows @ rows.T if wide else rows.T @ rows)
    # Squaring costs half of a float's digits.
    kept = axes[:, squares > max(faintest**2, 1e-14 * squares[-1])][:, ::-1]
    return np.array((np.linalg.qr(rows.T @ kept)[0] if wide else kept).T)


def _moments(block: Array, broken: Mask) -> tuple[Array, Array]:
    counts = np.maximum((~broken).sum(axis=0), 1)
    first = np.where(broken[0], 0.0, block[0])  # so that a constant entry stays exactly constant
    means = first + np.where(broken, 0.0, block - first).sum(axis=0) / counts
    spreads = np.sqrt(np.square(np.where(broken, 0.0, block - means)).sum(axis=0) / counts)
    varied = (spreads > 0) & np.isfinite(spreads)
    return means, np.where(varied, spreads, np.median(spreads[varied]) if varied.any() else 1.0)
