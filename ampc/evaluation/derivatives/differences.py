"""Testing a Jacobian against differences, along one direction in which every input moves."""

from collections.abc import Callable, Sequence

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array, Mask
from ampc._support.data.layout import Layout

# The first step suits most models. The others are for noisy solvers, rounded outputs and wide priors.
STEPS = (1e-3, 1e-4, 1e-2, 1e-1, 1e-6)
# An adaptive solver's own derivatives are off by about a third of these shares: of an output's change, and
# of the largest change in its data set.
OF_OWN_CHANGE, OF_LARGEST_CHANGE = 0.03, 0.005
# A gap is the Jacobian's fault if it grows in proportion to three steps, within this share, and is so
# many times the solver's noise.
PROPORTIONAL, CLEAR_OF_NOISE = 0.25, 30
# An output that is written with three digits may not show a change below this share of itself.
ROUNDING = 0.01
# Strong inputs move less, down to this share of the step, so that they do not hide the weak ones.
LEAST_MOVE = 0.01


@frozen(eq=False)
class Probe:
    """A run. `inputs` are what the Jacobian's columns stand for, and NaN outputs are not compared."""

    parameters: Array
    inputs: Array
    outputs: Array
    jacobian: Array | None


@frozen
class Mismatch:
    """An entry of the Jacobian, beside what differences give for it."""

    row: int
    column: int
    given: float
    found: float

    def entry(self, layout: Layout) -> str:
        """As the user would index it."""
        key, rows = next((key, rows) for key, rows in layout.slices.items() if self.row < rows.stop)
        return f"jacobian{f'[{key!r}]' * layout.keyed}[{self.row - rows.start}, {self.column}]"


Run = Callable[[Array, bool], Probe | None]  # from parameters, and whether a Jacobian is wanted


def direction(slopes: Array, rng: np.random.Generator) -> Array:
    """Random moves of the columns' coordinates, which then have about the same effect on the outputs."""
    rows = abs(slopes).max(axis=1, keepdims=True)
    strengths = np.linalg.norm(slopes / np.where(rows > 0, rows, 1), axis=0)
    weak = np.quantile(strengths[strengths > 0], 0.25, method="lower") if strengths.any() else 1.0
    shares = weak / strengths.clip(weak, weak / LEAST_MOVE)
    return shares * rng.choice([-1, 1], len(shares)) * rng.uniform(0.7, 1, len(shares))


def compare(base: Probe, moved: Callable[[float], Array], run: Run, sets: Sequence[slice]) -> Mismatch | bool:
    """True if the Jacobian agrees, which usually takes one run, or False if differences cannot tell."""
    doubted, tried = np.isfinite(base.outputs), dict[float, _Difference]()
    for step in STEPS:
        if (probe := run(moved(step), True)) is not None:
            tried[step] = _Difference(base, probe)
            doubted &= ~tried[step].agrees(sets)
            if not doubted.any():
                return True
    steps = sorted(tried)
    for short, middle, long in zip(steps, steps[1:], steps[2:], strict=False):
        rates, wrong = tried[middle].gaps / middle, doubted.copy()
        for step in (short, middle, long):
            wrong &= tried[step].shows & (abs(tried[step].gaps / step - rates) < PROPORTIONAL * abs(rates))
        for rows in sets:  # The shortest step has little in its gaps but the solver's noise.
            wrong[rows] &= abs(tried[long].gaps[rows]) > CLEAR_OF_NOISE * tried[steps[0]].gaps[rows].std()
        if wrong.any():
            return tried[middle].locate(int(np.where(wrong, tried[middle].excess(sets), 0).argmax()), run)
    return False


@frozen(eq=False)
class _Difference:
    start: Probe
    end: Probe

    @property
    def jacobian(self) -> Array:
        """The mean of both ends, which predicts the change to second order."""
        return np.mean(
            [each.jacobian for each in (self.start, self.end) if each.jacobian is not None], axis=0
        )

    @property
    def changes(self) -> Array:
        return np.nan_to_num(self.end.outputs - self.start.outputs)

    @property
    def gaps(self) -> Array:
        return self.changes - self.jacobian @ (self.end.inputs - self.start.inputs)

    @property
    def shows(self) -> Mask:
        """Which outputs have changed, or should have whatever their rounding."""
        return (self.changes != 0) | (abs(self.gaps) > ROUNDING * abs(self.start.outputs))

    def excess(self, sets: Sequence[slice]) -> Array:
        """Each gap, as a multiple of what is allowed."""
        terms = np.linalg.norm(self.jacobian * (self.end.inputs - self.start.inputs), axis=1)
        sizes = np.maximum(terms, abs(self.changes))
        allowed = OF_OWN_CHANGE * sizes
        for rows in sets:
            allowed[rows] += OF_LARGEST_CHANGE * sizes[rows].max()
        return abs(self.gaps) / np.where(allowed > 0, allowed, 1)

    def agrees(self, sets: Sequence[slice]) -> Mask:
        return self.excess(sets) <= 1

    def locate(self, row: int, run: Run) -> Mismatch | bool:
        """The entry of this row that is most to blame, by moving half of the suspects at a time."""
        start, end, slopes = self.start, self.end, self.jacobian[row]
        suspects = np.flatnonzero(end.parameters != start.parameters)
        moves, gap = end.inputs - start.inputs, self.gaps[row]
        while len(suspects) > 1:
            first, second = np.array_split(suspects, 2)
            parameters = start.parameters.copy()
            parameters[first] = end.parameters[first]
            if (probe := run(parameters, False)) is None:
                return False
            part = probe.inputs - start.inputs
            its_gap = probe.outputs[row] - start.outputs[row] - slopes @ part
            halves = (first, part, its_gap), (second, moves - part, gap - its_gap)
            suspects, moves, gap = max(halves, key=lambda half: abs(half[2]))
        column = int(abs(moves).argmax())
        return Mismatch(row, column, float(slopes[column]), float(slopes[column] + gap / moves[column]))
