"""What picks one data set or forecast from a file that a program wrote."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ampc._support.arrays import Array
from ampc.tables.cells import Cell
from ampc.tables.numbers import is_nan
from ampc.tables.places import Places


class GaveNaN(ValueError):
    """An output is whole, but the program wrote nan where a number is needed."""


def gap(cell: Cell, message: object) -> ValueError:
    return (GaveNaN if is_nan(cell) else ValueError)(str(message))


class Reading(NamedTuple):
    """Some outputs, how they were read, and what makes an excerpt of their file for `Reader._reread`."""

    values: Array
    account: str = ""
    excerpt: Callable[[], str | None] = lambda: None


class Reader(ABC):
    """A subclass writes `_read`. Its `file` is the one that it reads, or None for the model's."""

    file: str | os.PathLike[str] | None

    @abstractmethod
    def _read(self, path: Path, size: int | None, alone: bool) -> Array:
        """`size` is the number of data, if known. `alone` says that no other output is in this file."""

    def _size(self) -> int | None:
        """How many numbers it gives, if that does not depend on the file."""
        return None

    def _places(self) -> Places | None:
        return None

    def _how(self) -> object:
        """All that decides what it reads from a file, as something with a lasting repr."""
        return self

    def _reading(self, path: Path, size: int | None, alone: bool) -> Reading:
        return Reading(self._read(path, size, alone))

    def _source(self) -> object:
        """What two readers of one file must share for one to use the other's excerpt."""
        return None

    def _reread(self, excerpt: str, size: int | None) -> Array:
        raise ValueError("only a part of it was kept")
