"""What fresh runs at whole draws show of the surrogate.

Among hundreds of directions, small errors add up to a divergence over its limit while no single quantity's
distribution moves. So the tests also bound the gap between distribution functions, in one of two ways.
"""

import numpy as np
from attrs import Factory, define, frozen
from scipy import special

from ampc._support.arrays import Array
from ampc.diagnostics.check import DOUBT, Check, distance_bound
from ampc.priors.reduction import Reduction
from ampc.samplers.default.informed.coordinates import Coordinates, lifted, reduced
from ampc.samplers.default.informed.descents import Curvature
from ampc.samplers.default.informed.posterior import Posterior
from ampc.samplers.default.informed.runs import Run

# The bound by shifts is of first order in the surrogate's error, so it needs a divergence under this.
FIRST_ORDER = 0.5
# It needs this many runs. They all miss a bad tenth of the mass one time in 13.
FEWEST_SHIFTS = 24
# Besides the scalars, the gap is bounded at so many points of each field, and along so many informed axes.
WATCHED_POINTS, WATCHED_AXES = 40, 40
# It is bounded at these many sds from each mean.
_PLACES = np.linspace(-1.5, 1.5, 7)


@frozen(eq=False)
class Test:
    """One draw, and the surrogate's error there.

    Attributes:
        difference: Δ, which is inf if the run failed.
        shift: How far the draw would move, if the model took the surrogate's place. It needs a Jacobian.
        levels: A draw of the noise's unknowns, and how far that would move.
    """

    whole: Array
    difference: float
    output_error: float
    shift: Array | None
    levels: Array


def tested(
    posterior: Posterior, coordinates: Coordinates, point: Array, run: Run | None, rng: np.random.Generator
) -> Test:
    likelihood, reduction = posterior.likelihood, posterior.reduction
    if run is None:
        return Test(
            coordinates.whole(point), np.inf, np.inf, None, np.zeros((2, len(likelihood.level_names)))
        )
    row = reduced(reduction, run.whole[None])
    both = np.r_[posterior.residuals(row), run.residual[None]]
    difference = likelihood.log_density(both[:1])[0] - run.fit
    error, shift = np.nanmax(abs(np.diff(likelihood.outputs(both), axis=0))), None
    if run.jacobian is not None:
        # The draw is the optimum of a randomly perturbed cost, and a Newton step follows that optimum.
        guess, truth = likelihood.density.gradients(both)
        slope = truth @ run.jacobian - lifted(reduction, guess[None] @ posterior.jacobian(row[0]))
        slopes = coordinates.own_slopes(point, np.r_[slope, run.jacobian])
        step = -Curvature.at(likelihood, run.residual, slopes[1:]).solve(slopes[0])
        shift = coordinates.whole_step(point, step)
        both[1] += slopes[1:] @ step
    seed = rng.integers(2**32)
    before, after = (likelihood.draw_levels(each[None], np.random.default_rng(seed))[0] for each in both)
    return Test(run.whole, float(difference), float(error), shift, np.array([before, after - before]))


@define(eq=False)
class Tests:
    """Rounds of tests. An earlier surrogate's errors stand in for a later one's, which has learnt more."""

    rounds: list[list[Test]] = Factory(list)

    def check(self, posterior: Posterior, axes: Array, fewest: int) -> Check:
        """Of as many of the last rounds as give the lowest bound, with so many runs if there are."""
        pools = [[test for each in self.rounds[first:] for test in each] for first in range(len(self.rounds))]
        pools = [pool for pool in pools if len(pool) >= fewest] or pools[:1]
        if not pools:
            return Check([], [])
        watch = _Watch(posterior.reduction, axes[-WATCHED_AXES:])
        values = watch(np.array([test.whole for test in pools[0]]))
        shifts = np.concatenate(
            [np.nan * values[:1] if each.shift is None else watch(each.shift[None]) for each in pools[0]]
        )
        checks = [_check(pool, values[-len(pool) :], shifts[-len(pool) :]) for pool in pools]
        return min(checks, key=lambda check: (not check.passed, check.distance_upper, check.kl_upper))


@frozen(eq=False)
class _Watch:
    """The quantities whose distributions are bounded, as a linear function of whole rows."""

    reduction: Reduction
    axes: Array

    def __call__(self, rows: Array) -> Array:
        prior = self.reduction.prior
        columns = [rows[:, prior.scalars], reduced(self.reduction, rows) @ self.axes.T]
        for block in prior.fields.values():
            chosen = np.unique(
                (np.arange(WATCHED_POINTS) * (np.sqrt(5) - 1) / 2 % 1 * block.field.size).astype(int)
            )
            columns.append(block.map.root().colour(rows[:, block.values])[:, chosen])
        return np.column_stack(columns)


def _check(tests: list[Test], values: Array, shifts: Array) -> Check:
    differences, errors = np.array([(test.difference, test.output_error) for test in tests]).T
    levels, level_shifts = np.array([test.levels for test in tests]).transpose(1, 0, 2)
    worked, shifted = np.isfinite(differences), np.isfinite(shifts).all(axis=1)
    bound = distance_bound(differences, values)
    if levels.size and np.isfinite(bound):
        moved = shift_bound(levels[worked], level_shifts[worked])
        bound = max(bound, distance_bound(differences[worked], levels[worked]) + moved)
    if (
        shifted.sum() >= FEWEST_SHIFTS
        and Check(differences[worked], errors[worked]).kl_divergence < FIRST_ORDER
    ):
        moved = shift_bound(np.c_[values, levels][shifted], np.c_[shifts, level_shifts][shifted])
        bound = min(bound, moved + 1 - worked.mean())
    return Check(differences, errors, bound)


def shift_bound(values: Array, shifts: Array) -> float:
    """How far the true distribution function of any column lies from the draws', at most.

    To first order the gap at a level t is Cov(1[x ≤ t], Δ). For a normal posterior, Stein's identity turns
    that into a weighted mean of the shifts, H⁻¹∇Δ. This varies far less, since a column sees only its own
    part of the gradient. Each gap has a one-sided margin for its standard error.
    """
    count, spreads = len(values), values.std(axis=0, ddof=1) + 1e-300
    scores = ((values - values.mean(axis=0)) / spreads).clip(-6, 6)[..., None]
    between = special.ndtr(np.minimum(scores, _PLACES)) * special.ndtr(-np.maximum(scores, _PLACES))
    flows = between * np.sqrt(2 * np.pi) * np.exp(scores**2 / 2) * (shifts / spreads)[..., None]
    margins = special.stdtrit(count - 1, 1 - DOUBT) * flows.std(axis=0, ddof=1) / np.sqrt(count)
    return float((abs(flows.mean(axis=0)) + margins).max())
