"""The store, as users read it and add to it."""

import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import ArrayLike

from ampc._support.arguments import parameter_rows
from ampc._support.inputs import as_floats
from ampc._support.words import listed
from ampc.store import database, rows
from ampc.store.attempt import NOT_FINITE, Attempt
from ampc.store.database import StoreError
from ampc.store.lookup import Lookup
from ampc.store.setup import UNSPLIT, Setup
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

    Examples:
        >>> import ampc
        >>> store = ampc.Store("sweep.db")
        >>> store.add({"slope": [1.0, 2.0]}, [[1.0, 2.0], [2.0, 4.0]])
        >>> print(store.names, store.runs().outputs.shape)
        ('slope',) (2, 2)
    """

    path: Path = field(converter=_absolute)

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def names(self) -> tuple[str, ...]:
        """The latest job's free parameters, in the order of the columns."""
        with self._reading() as (_, setup):
            return setup.names

    def runs(self, *, low_fidelity: bool = False) -> RunTable:
        """All jobs' runs of the true model, or else of low-fidelity ones, in the order that they ended.

        The columns are the latest job's parameters and outputs, and NaN where a run has no such number.
        A run of another model or of other fixed values has the phase "set aside".
        """
        with self._reading() as (db, setup):
            stored = rows.read_runs(db, low_fidelity)
        return RunTable._of(_as_seen_by(setup, stored), len(setup.names), setup.size)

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
        points = parameter_rows(parameters, tuple(names), "parameters")
        values = np.atleast_1d(as_floats(outputs, "outputs"))
        if not values.size or len(points) not in (1, len(values)):
            raise ValueError(
                f"outputs has shape {values.shape}, but needs a row for each of {len(points)} runs"
            )
        values = values.reshape(len(points), -1)
        database.prepare(self.path, list(names), values.shape[1])
        with database.transaction(self.path, write=True) as db:
            database.upgrade(db)
            setup = rows.setup_id(db, self._for_added(db, tuple(names), values.shape[1]))
            for point, output in zip(points, values, strict=True):
                cause = "" if np.isfinite(output).any() else NOT_FINITE
                rows.add_run(
                    db, Attempt(point, None if cause else output, "added", np.nan, cause), setup=setup
                )

    def status(self) -> str:
        """How each job stands, as `ampc status` prints it."""
        with self._reading() as (db, setup):
            names = listed([repr(name) for name in setup.names])
            lines = [str(self.path), f"  parameters: {names}", f"  outputs: {setup.size}"]
            lines += status_lines(db, self.path)
        return "\n".join(lines)

    def _for_added(self, db: sqlite3.Connection, names: tuple[str, ...], size: int) -> Setup:
        latest = rows.latest_setup(db)
        if (set(names), size) != (set(latest.names), latest.size):
            if db.execute("SELECT 1 FROM runs").fetchone():
                raise StoreError(
                    f"store {str(self.path)!r} is for the parameters {list(latest.names)} and {latest.size} "
                    f"outputs, not {list(names)} and {size}: give another path"
                )
            latest = Setup(names=names, fitted={UNSPLIT: (size,)})
        outputs = {each: getattr(latest, each) for each in ("fitted", "readings", "entries")}
        return Setup(names=names, assumed=latest.fixed, lineage=rows.ADDED, **outputs)

    @contextmanager
    def _reading(self) -> Iterator[tuple[sqlite3.Connection, Setup]]:
        if not self.path.exists():
            raise FileNotFoundError(f"there is no store at {str(self.path)!r}")
        with database.transaction(self.path) as db:
            if database.is_empty(db, self.path):
                raise StoreError(f"store {str(self.path)!r} is empty: no job has written to it")
            yield db, rows.latest_setup(db)


def _as_seen_by(latest: Setup, stored: list[rows.Row]) -> list[Attempt]:
    lookup, attempts = Lookup(latest, any_reading=True), []
    guessed = {setup: setup.read_like(latest) for setup in {row.setup for row in stored}}
    fixed = np.array([latest.fixed.get(name, np.nan) for name in latest.held])
    for row in (evolve(each, setup=guessed[each.setup]) for each in stored):
        parameters, held = lookup.inputs(row)
        aside = row.setup.set_aside or (abs(held - fixed) > 0).any()
        output = None if row.attempt.output is None else lookup.flat_output(row)
        phase = "set aside" if aside else row.attempt.phase
        attempts.append(evolve(row.attempt, parameters=parameters, output=output, phase=phase))
    return attempts


@frozen
class JobStore(Store):
    """A job file's store. The job goes on by itself after an edit of its model, and tells `say` of it."""

    say: Callable[[str], None] = lambda sentence: None
