"""What the calibrated model says about one of its outputs."""

import math
from collections.abc import Iterator
from functools import cached_property

from attrs import Factory, field, frozen
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, own_arithmetic, read_only
from ampc.result.compact import Compact, column_blocks


def _held(draws: ArrayLike | Compact) -> Array | Compact:
    return draws if isinstance(draws, Compact) else read_only(draws)


@frozen(eq=False, kw_only=True, repr=False)
class Forecast:
    """The posterior of one key of the model's outputs, without noise.

    Attributes:
        draws: Shaped (draw, *output shape).
        error: The surrogate's root mean square miss on runs that it had not seen, as a share of the
            posterior sd, for the entry where that is largest. It is NaN if it was not measured.
        trusted: Whether the job converged, and the misses were too small to change the distribution.
        thin: It is 1 unless `draws` would then hold over two million numbers.
    """

    _draws: Array | Compact = field(converter=_held)
    error: float = field(converter=float)
    trusted: bool = field(converter=bool)
    thin: int = 1
    _shape: tuple[int, ...] = field(
        alias="_shape", default=Factory(lambda self: self._draws.shape[1:], takes_self=True)
    )

    @cached_property
    @own_arithmetic
    def draws(self) -> Array:
        """Shaped (draw, *output shape), and NaN where the model gives NaN.

        Row by row they belong to `result.draws[:, ::thin]`, chain after chain. Those of a large forecast
        are made when they are first asked for.
        """
        if not isinstance(self._draws, Compact):
            return self._draws
        draws = self._draws.whole().reshape(self._count, *self._shape)
        draws.flags.writeable = False
        return draws

    @property
    def _count(self) -> int:
        return self._draws.count if isinstance(self._draws, Compact) else len(self._draws)

    @property
    def _size(self) -> int:
        return math.prod(self._shape)

    def _blocks(self) -> Iterator[Array]:
        """The draws of the flattened entries, a few entries at a time."""
        for columns in column_blocks(self._count, self._size):
            if isinstance(self._draws, Compact):
                yield self._draws.columns(columns)
            else:
                yield self._draws.reshape(self._count, self._size)[:, columns]

    def __repr__(self) -> str:
        verdict = "trusted" if self.trusted else "not trusted"
        return f"<Forecast: draws shaped {(self._count, *self._shape)}; error {self.error:.2g}, {verdict}>"
