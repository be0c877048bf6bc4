"""The points of one round at a mode: plain draws, the policy's, and those that place a boundary."""

from typing import Protocol

import numpy as np

from ampc._support.arrays import Array, Indices
from ampc.diagnostics.check import FEWEST_RUNS
from ampc.refinement.base import RefinementPolicy, RefinementState, selected
from ampc.samplers.default.refine.mode import IN_MARGIN, MARGIN, Mode
from ampc.samplers.default.scored_runs import ScoredRuns

# A round has this many runs: it grows with the parameters and the runs, or refits would take long.
FEWEST, MOST, GROWTH = 4, 120, 1 / 8
# The share of a round's runs that are plain draws, and that share where no other run can be a test.
PLAIN, PLAIN_ALONE = 0.25, 0.6
# For each nat of noise in a cost, candidates lie this many spreads further out, within a limit.
STRETCH, MOST_STRETCH = 3, 4
# Runs that place a boundary aim this far to its working side, as only those teach the surrogate too.
SAFER = 0.3


class Workers(Protocol):
    """What makes runs, in batches that it may share with other work."""

    def whole_batches(self, count: int) -> int: ...

    def run(self, points: Array, phase: str) -> Indices: ...


def next_points(
    mode: Mode, scored: ScoredRuns, workers: Workers, policy: RefinementPolicy, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The random draws, their importance weights, and the other points."""
    local, half = mode.local, scored.space.size // 2
    # One small round may be all that a nearly linear model needs.
    least = half if mode.tests else min(half, FEWEST_RUNS)
    count = workers.whole_batches(max(FEWEST, least, min(MOST, int(GROWTH * mode.tests.runs))))
    aimed = _doubtful(mode)[: count // 2]
    plain = round((PLAIN if local.surrogate.reliable_variance else PLAIN_ALONE) * (count - len(aimed)))
    state = RefinementState(
        draws=_candidates(mode, scored),
        surrogate=local.surrogate,
        run_points=local.run_points,
        centre=scored.points[local.best_run(scored)],
        errors=tuple(mode.tests.errors),
        count=count - len(aimed) - plain,
        space=scored.space,
    )
    if len(state.draws):
        aimed = np.r_[selected(policy, state, rng), aimed]
    count = max(count, workers.whole_batches(len(aimed) + plain))
    # With no variance to aim them, tests come from the heated particles: errors are largest in the tails.
    trusted = mode.tests.trusts_variance(local)
    pool, weights = (mode.draws, np.ones(len(mode.draws))) if trusted else (mode.heated, mode.weights)
    rows = _distinct(pool, aimed)
    rows = rows[weights[rows] > 0][: count - len(aimed)]
    return pool[rows], weights[rows] / weights[weights > 0].mean(), aimed


def _candidates(mode: Mode, scored: ScoredRuns) -> Array:
    """Where the policy may run the model. A solver's noise averages out sooner between runs far apart."""
    centre, space, draws = mode.local.frame.centre, scored.space, mode.heated
    if stretch := min(STRETCH * scored.cost_jitter, MOST_STRETCH):
        draws = np.r_[draws, centre + (1 + stretch) * (draws - centre)]
    return draws[space.contains(draws) & (mode.local.side(draws) > 0)]


def _doubtful(mode: Mode) -> Array:
    """Draws at which no run has said whether the model works, the most doubtful half in random order."""
    if mode.in_margin < IN_MARGIN:
        return mode.heated[:0]
    sides = mode.local.side(mode.heated)
    doubt = abs(sides - SAFER)
    points = mode.heated[doubt <= np.median(doubt[abs(sides) < MARGIN])]
    return points[_distinct(points, points[:0])]


def _distinct(points: Array, taken: Array) -> Indices:
    """The rows of the points that are neither repeats nor taken."""
    first = np.sort(np.unique(np.r_[taken, points], axis=0, return_index=True)[1])
    return first[first >= len(taken)] - len(taken)
