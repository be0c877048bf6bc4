"""A prior that is cut to the points which the user's function allows."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array, Mask
from ampc.priors.space import Space

# This many allowed draws give the allowed share to 1%.
_ENOUGH_ALLOWED = 10_000
# A constraint that allows under one of these draws in 100,000 leaves nothing to draw from in good time.
_MOST_DRAWS, _FEWEST_ALLOWED = 1_000_000, 10
_DRAWN_AT_ONCE = 4096
# Up to this many points are asked about one by one, which is the only way that the user has promised.
_FEW = 32


@frozen(eq=False)
class Constraint:
    """The user's function of one 1-D array of parameters, asked about rows."""

    function: Callable[[Array], Any]

    def __call__(self, rows: Array) -> Mask:
        together = self._together(rows) if len(rows) > _FEW else None
        return self.one_by_one(rows) if together is None else together

    def one_by_one(self, rows: Array) -> Mask:
        with np.errstate(all="ignore"):
            return np.array([self._answer(row) for row in rows.copy()], dtype=bool)

    def takes_columns(self, rows: Array) -> bool:
        """Whether it gives these rows the same answers at once as one by one."""
        apart, together = self.one_by_one(rows), self._together(rows)
        return together is not None and np.array_equal(apart, together)

    def _answer(self, row: Array) -> bool:
        try:
            answer = self.function(row)
        except Exception as error:
            error.add_note(f"constraint raised this at {row.tolist()}: it must answer all over the prior.")
            raise
        if isinstance(answer, bool | np.bool_):
            return bool(answer)
        if np.size(answer) != 1 or np.asarray(answer).dtype != bool:
            raise TypeError(
                f"constraint returned {answer!r:.80}: it must return one True or False for a point, as "
                "lambda a, b: a < b does. A function of one argument gets an array of all the parameters"
            )
        return bool(np.asarray(answer).item())

    def _together(self, rows: Array) -> Mask | None:
        """Most constraints are arithmetic, which works on columns and is then a hundred times quicker."""
        try:
            with np.errstate(all="ignore"):
                answers = np.asarray(self.function(rows.T.copy()))
        except Exception:
            return None
        if answers.shape != (len(rows),) or answers.dtype != bool:
            return None
        # A function that sums or compares across its argument mixes the rows up.
        some = [0, len(rows) // 2, -1, int(answers.argmin()), int(answers.argmax())]
        return answers if np.array_equal(self.one_by_one(rows[some]), answers[some]) else None


@frozen(eq=False)
class ConstrainedSpace(Space):
    """The same coordinates, with a density that is zero outside the constraint and renormalised inside."""

    _constraint: Constraint
    _to_user: Callable[[Array], Array]

    def __attrs_post_init__(self) -> None:
        allowed, drawn = self._count(_FEWEST_ALLOWED)
        if allowed < _FEWEST_ALLOWED:
            raise ValueError(
                f"constraint allows {allowed} of {drawn:,} draws from the prior: check that it returns True "
                "for allowed points, and narrow the prior or choose parameters that meet it by construction"
            )

    @property
    def constrained(self) -> bool:
        return True

    @property
    def log_share(self) -> float:
        return float(np.log(self._counts[0] / self._counts[1]))

    @property
    def log_share_error(self) -> float:
        return float(np.sqrt(1 / self._counts[0] - 1 / self._counts[1]))

    def allows(self, points: Array) -> Mask:
        rows = np.reshape(points, (-1, self.size))
        inside, allowed = self.in_range(rows), np.zeros(len(rows), dtype=bool)
        ask = self._constraint if self._takes_columns else self._constraint.one_by_one
        allowed[inside] = ask(self._to_user(rows[inside]))
        return allowed.reshape(np.shape(points)[:-1])

    def contains(self, points: Array) -> Mask:
        return self.allows(points)

    def log_density(self, points: Array) -> Array:
        return np.where(self.allows(points), self._uncut_log_density(points) - self.log_share, -np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.allowed_of(lambda: Space.draw(self, _DRAWN_AT_ONCE, rng), count)

    @cached_property
    def _takes_columns(self) -> bool:
        points = Space.draw(self, 1000, np.random.default_rng(0))
        return self._constraint.takes_columns(self._to_user(points))

    @cached_property
    def _counts(self) -> tuple[int, int]:
        return self._count(_ENOUGH_ALLOWED)

    def _count(self, enough: int) -> tuple[int, int]:
        """How many draws from the uncut prior were allowed, and how many were made."""
        rng, allowed, drawn = np.random.default_rng(0), 0, 0
        while allowed < enough and drawn < _MOST_DRAWS:
            allowed += int(self.allows(Space.draw(self, _DRAWN_AT_ONCE, rng)).sum())
            drawn += _DRAWN_AT_ONCE
        return allowed, drawn
