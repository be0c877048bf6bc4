"""Outputs that an instruction file picks."""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array
from ampc._support.text import suggestion
from ampc.models.external.pest.instructions import Instructions
from ampc.models.external.readers import Reader, Reading
from ampc.tables.places import Places


def _as_names(names: Sequence[str] | None) -> tuple[str, ...] | None:
    return None if names is None else tuple(str(name).strip().lower() for name in names)


def _as_set(names: Iterable[str]) -> frozenset[str]:
    return frozenset(names)


@frozen(eq=False)
class InstructedOutput(Reader):
    """The observations named in `at`, or else all that the instructions read, in their order.

    Attributes:
        optional: The observations for which the program may write NaN. So may it for those not in `at`.
    """

    instructions: Instructions
    file: str | os.PathLike[str] | None = field(default=None, kw_only=True)
    at: tuple[str, ...] | None = field(default=None, converter=_as_names, kw_only=True)
    optional: frozenset[str] = field(default=frozenset(), converter=_as_set, kw_only=True)
    _rows: list[int] = field(init=False, repr=False)
    _unneeded: frozenset[str] = field(init=False, repr=False)

    @_rows.default
    def _find_rows(self) -> list[int]:
        rows = {name: row for row, name in enumerate(self.instructions.lines)}
        for name in self.names:
            if name not in rows:
                raise ValueError(
                    f"{self.instructions.source} reads no observation {name!r}{suggestion(name, rows)}"
                )
        return [rows[name] for name in self.names]

    @_unneeded.default
    def _find_unneeded(self) -> frozenset[str]:
        return self.optional | (self.instructions.lines.keys() - self.names)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.instructions.lines) if self.at is None else self.at

    def _read(self, path: Path, size: int | None, alone: bool) -> Array:
        return self._reading(path, size, alone).values

    def _reading(self, path: Path, size: int | None, alone: bool) -> Reading:
        values = self.instructions.values(path.read_bytes(), self._unneeded)
        return Reading(values[self._rows], excerpt=lambda: json.dumps(values.tolist()))

    def _reread(self, excerpt: str, size: int | None) -> Array:
        return np.array(json.loads(excerpt))[self._rows]

    def _size(self) -> int:
        return len(self._rows)

    def _places(self) -> Places | None:
        return Places.of(["observation"], [[name] for name in self.names]) if self._rows else None

    def _how(self) -> object:
        return self._source(), self.names

    def _source(self) -> object:
        return self.instructions.digest
