"""Stored runs, in the terms of the present problem."""

import math
from collections.abc import Container, Mapping
from contextlib import suppress

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array
from ampc._support.data.layout import PLAIN
from ampc.evaluation.edits.describing import source_of
from ampc.evaluation.judge import Judge
from ampc.evaluation.runners.base import Runner
from ampc.problem import Problem
from ampc.store.attempt import Attempt
from ampc.store.lookup import Lookup, arrays_of, places
from ampc.store.rows import Row
from ampc.store.setup import Setup

# The series under which a Jacobian is compared and withdrawn. No output's key is a blank.
JACOBIAN = " "
OTHER_VALUES, OUTSIDE = "other values", "outside"


class Translator:
    """`same_prior` has the jobs that drew from this very prior."""

    def __init__(
        self, problem: Problem, runner: Runner, present: Setup, same_prior: Container[int | None]
    ) -> None:
        # A run that was made by hand still has its folder.
        self._recalled = getattr(runner, "recalled", lambda parameters: None)
        self._problem, self.present, self._same_prior = problem, present, same_prior
        self._lookup, self._judge = Lookup(present), Judge(problem)
        self._held = places(present.held, present.inputs)

    def held(self, parameters: Array) -> Array:
        """The values of the fixed and tied parameters that go with these."""
        return self._problem.prior.with_fixed(parameters)[..., self._held]

    def parameters(self, row: Row) -> Array:
        return self._lookup.inputs(row)[0]

    def obstacles(self, rows: list[Row]) -> list[str]:
        """Why each run's inputs are not a point of the present prior, or "" if they are."""
        free, held = (np.array(each) for each in zip(*map(self._lookup.inputs, rows), strict=True))
        prior = self._problem.prior
        with np.errstate(all="ignore"):
            same = (np.isclose(held, self.held(free), rtol=1e-12, atol=0) | np.isnan(held)).all(axis=1)
            inside = prior.space.contains(prior.to_standard(free))
        # The way back to standard coordinates can put a run at the very edge outside, and replay needs it.
        inside = inside | [row.job in self._same_prior for row in rows]
        return np.where(same, np.where(inside, "", OUTSIDE), OTHER_VALUES).tolist()

    def attempt(self, row: Row) -> Attempt | None:
        """The run as the model would give it now, or None if it lacks an output that the data have."""
        stored, present = row.attempt, self.present
        attempt = evolve(stored, parameters=self.parameters(row), whole=None)
        if stored.output is None:
            return attempt
        reread = self._reread(row)
        if (self._lookup.places(row, None) >= 0).all() and not reread.keys() & present.fitted.keys():
            output = self._lookup.flat_output(row)
        else:
            sets = [self._data_set(row, key, reread) for key in present.fitted]
            if any(each is None for each in sets):
                return None
            output = np.concatenate([each for each in sets if each is not None])
        # New data may need an output that the model left as NaN.
        if cause := self._judge.fault(output):
            return evolve(attempt, output=None, cause=cause, extras={}, jacobian=None)
        return evolve(attempt, output=output, extras=self._extras(row, reread), jacobian=self._jacobian(row))

    def _data_set(self, row: Row, key: str, reread: dict[str, Array]) -> Array | None:
        if key in reread:
            shapes = self.present.fitted | self.present.held_out
            return reread[key].ravel() if reread[key].size == math.prod(shapes[key]) else None
        return self._lookup.output(row, key) if (self._lookup.places(row, key) >= 0).all() else None

    def _reread(self, row: Row) -> dict[str, Array]:
        """The outputs that are read in a new way, from what the program wrote."""
        own, present = row.setup, self.present
        keys = [key for key, way in present.readings.items() if way != own.readings.get(key)]
        keys = [key for key in keys if present.series(key) not in own.withdrawn]
        if not keys:
            return {}
        read = self._recalled(self.parameters(row))
        if read is None and row.attempt.whole is not None:
            with suppress(RuntimeError):
                read = source_of(self._problem)._reread(row.attempt.whole)
        read = {} if read is None else read if isinstance(read, Mapping) else {PLAIN: read}
        return {key: np.asarray(read[key], dtype=float) for key in keys if key in read}

    def _extras(self, row: Row, reread: dict[str, Array]) -> dict[str, Array]:
        own, present = row.setup, self.present
        arrays = arrays_of(row.attempt, own)
        found = {key: each for key, each in arrays.items() if own.series(key) == present.series(key)} | reread
        for key, shape in present.held_out.items():
            found.pop(key, None)
            if (values := self._data_set(row, key, reread)) is not None:
                found[key] = values.reshape(shape)
        return {key: each for key, each in found.items() if key not in present.fitted}

    def _jacobian(self, row: Row) -> Array | None:
        own, present, slopes = row.setup, self.present, row.attempt.jacobian
        if slopes is None or present.series(JACOBIAN) in own.withdrawn:
            return None
        rows = self._lookup.places(row, None)
        if own.inputs == present.inputs and np.array_equal(rows, np.arange(len(slopes))):
            return slopes
        columns = places(present.inputs, own.inputs)
        whole = (columns >= 0).all() and ((rows >= 0) & (rows < len(slopes))).all()
        return slopes[np.ix_(rows, columns)] if whole else None
