"""A result's random fields, whose draws are made when they are asked for."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array, own_arithmetic
from ampc._support.limits import LARGEST_ARRAY_BYTES
from ampc.priors.reduction import FieldDraws

# A large field gives no more draws than it must, since 4,000 draws of 100,000 points take 3 GB.
_ENOUGH, _SMALL = 4000, 20_000_000


@frozen(eq=False)
class Field:
    """What makes one field's draws. Its moments are those of the logarithm, if the field has `log`."""

    source: FieldDraws

    @property
    def size(self) -> int:
        return len(self.prior_moments[0])

    @property
    def thin(self) -> int:
        count = self.source.count
        if count * self.size <= _SMALL:
            return 1
        return max(count // _ENOUGH, -(-8 * count * self.size // LARGEST_ARRAY_BYTES))

    @cached_property
    @own_arithmetic
    def moments(self) -> tuple[Array, Array]:
        return self.source.moments()

    @cached_property
    def prior_moments(self) -> tuple[Array, Array]:
        return self.source.prior_moments()

    def values(self, chains: int, thin: int) -> Array:
        """The draws that belong to `result.draws[:, ::thin]`, chain after chain."""
        return self.source.values(np.arange(self.source.count).reshape(chains, -1)[:, ::thin].ravel())


class Fields(Mapping[str, Array]):
    """Each field's draws by name, shaped (draw, point)."""

    def __init__(self, fields: Mapping[str, Field], chains: int) -> None:
        self._fields, self._chains = fields, chains
        self._made: dict[str, Array] = {}

    @own_arithmetic
    def __getitem__(self, name: str) -> Array:
        if name not in self._fields:
            raise KeyError(f"{name!r} is not a field of this result: choose from {list(self._fields)}")
        if name not in self._made:
            self._made[name] = self._fields[name].values(self._chains, self._fields[name].thin)
            self._made[name].flags.writeable = False
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._fields

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __repr__(self) -> str:
        return f"<Fields: {', '.join(self._fields) or 'none'}>"
