"""The store, as users read it and add to it."""

import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from ampc._support.arguments import parameter_rows
from ampc._support.inputs import as_floats
from ampc.store import database
from ampc.store.attempt import NOT_FINITE, Attempt
from ampc.store.database import StoreError
from ampc.store.status import status_lines
from ampc.store.table import RunTable


def _absolute(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"store must be the path of a file, such as 'runs.db', not {path!r}")
    # Absolute, since a model may change the working directory.
    absolute = Path(path).expanduser().absolute()
    if absolute.is_dir():
        raise ValueError(
            f"store {os.fspath(path)!r} is a directory: give the path of a file, such as 'runs.db'"
        )
    return absolute


@frozen
class Store:
    """The file in which `sample(store=...)` keeps every run. It can be read while a job writes to it.

    Attributes:
        path: The file. The first job or `add` creates it.
    """

    path: Path = field(converter=_absolute)

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names, in the order of the columns."""
        with self._reading() as (_, names, _):
            return names

    def runs(self, *, low_fidelity: bool = False) -> RunTable:
        """All jobs' runs of the true model, or else of low-fidelity ones, in the order that they ended."""
        with self._reading() as (db, names, outputs):
            rows = database.read_runs(db, low_fidelity)
        return RunTable._of([row.attempt for row in rows], len(names), outputs)

    def add(self, parameters: Any, outputs: ArrayLike, names: Sequence[str] | None = None) -> None:
        """Add runs that you already have. Jobs that start afterwards train on them.

        Args:
            parameters: A row for each run, in your own units; or a mapping or DataFrame of columns by name.
            outputs: For each run, what the model returned. All NaN marks a run that failed.
            names: The names of the columns, as in the prior. Needed only for rows in a new store.
        """
        if names is None and self.path.exists() and self.path.stat().st_size:
            names = self.names
        elif names is None and hasattr(parameters, "keys"):
            names = list(parameters.keys())
        if names is None or isinstance(names, str) or not all(isinstance(name, str) for name in names):
            raise ValueError(
                f"names must list the prior's names for a new store, as in ['x', 'k'], not {names!r}"
            )
        rows = parameter_rows(parameters, tuple(names), "parameters")
        values = np.atleast_1d(as_floats(outputs, "outputs"))
        if not values.size or len(rows) not in (1, len(values)):
            raise ValueError(
                f"outputs has shape {values.shape}, but needs a row for each of {len(rows)} runs"
            )
        values = values.reshape(len(rows), -1)
        database.prepare(self.path, list(names), values.shape[1])
        with database.transaction(self.path, write=True) as db:
            database.upgrade(db)
            for row, output in zip(rows, values, strict=True):
                cause = "" if np.isfinite(output).any() else NOT_FINITE
                database.add_run(db, Attempt(row, None if cause else output, "added", np.nan, cause))

    def status(self) -> str:
        """How each job stands, as `ampc status` prints it."""
        with self._reading() as (db, names, outputs):
            lines = [str(self.path), f"  parameters: {', '.join(map(repr, names))}", f"  outputs: {outputs}"]
            lines += status_lines(db, self.path)
        return "\n".join(lines)

    @contextmanager
    def _reading(self) -> Iterator[tuple[sqlite3.Connection, tuple[str, ...], int]]:
        if not self.path.exists():
            raise FileNotFoundError(f"there is no store at {str(self.path)!r}")
        with database.transaction(self.path) as db:
            if (shape := database.shape(db, self.path)) is None:
                raise StoreError(f"store {str(self.path)!r} is empty: no job has written to it")
            yield db, *shape


@frozen
class JobStore(Store):
    """A job file's store. The job goes on by itself after an edit of its model, and tells `say` of it."""

    say: Callable[[str], None] = lambda sentence: None
