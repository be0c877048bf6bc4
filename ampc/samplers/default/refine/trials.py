"""One round's runs at a mode. Each is predicted first, so it is a fair test as well as a lesson."""

from typing import Protocol

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array, Indices
from ampc.diagnostics.check import FEWEST_RUNS, Check
from ampc.refinement.base import RefinementPolicy, RefinementState, selected
from ampc.samplers.default.refine.local_posterior import best_run
from ampc.samplers.default.refine.mode import IN_MARGIN, MARGIN, Mode
from ampc.samplers.default.scored_runs import ScoredRuns

# A round has this many runs: it grows with the parameters and the runs, or refits would take long.
FEWEST, MOST, GROWTH = 4, 120, 1 / 8
# The share of a round's runs that are plain draws, which no policy can bias.
PLAIN = 0.25
# An error is scaled to what a draw of average variance would show, but by no less or more than this.
SCALING, ROUGH_SCALING = (0.1, 2), (0.4, 2)
# For each nat of noise in a cost, candidates lie this many spreads further out, within a limit.
STRETCH, MOST_STRETCH = 3, 4
# Runs that place a boundary aim this far into its margin's working side, as only those teach the surrogate
# too.
SAFER = 0.3


class Workers(Protocol):
    """What makes runs, in batches that it may share with other work."""

    def whole_batches(self, count: int) -> int: ...

    def run(self, points: Array, phase: str) -> Indices: ...


def tested(mode: Mode, scored: ScoredRuns, workers: Workers, points: Array) -> Mode:
    """The mode with one more round of tests, at these points."""
    local, best, known = mode.local, best_run(scored, mode.local.frame), len(scored)
    at_points, at_draws = np.split(local.variance(np.r_[points, mode.draws]), [len(points)])
    indices = workers.run(points, "refine")

    # A run made before is no test, and a failure is the boundary's business.
    fair = scored.usable[indices] & (indices >= known)
    if not fair.any():
        return mode
    likelihood = scored.likelihood
    true, predicted = scored.residuals(indices[fair]), local.residuals(points[fair])
    misses = (predicted - true) / likelihood.scales(scored.residual(best))
    factors = np.sqrt(at_draws.mean() / at_points[fair]).clip(*(ROUGH_SCALING if local.rough else SCALING))
    factors *= local.error_share(points[fair], scored.jitter)
    # The miss is scaled, not Δ, which grows with the square of a large one.
    usual = predicted + factors[:, None] * (true - predicted)
    test = Check(
        likelihood.log_density(predicted) - likelihood.log_density(usual),
        np.fmax.reduce(abs(likelihood.outputs(predicted) - likelihood.outputs(usual)), axis=1),
    )
    return evolve(mode, tests=(*mode.tests, test), errors=(*mode.errors, float(abs(misses).max())))


def chosen_points(
    mode: Mode,
    scored: ScoredRuns,
    workers: Workers,
    policy: RefinementPolicy,
    rng: np.random.Generator,
) -> Array:
    """The policy's points, those that place a boundary, and plain draws."""
    local, half = mode.local, scored.space.size // 2
    # One small round may be all that a nearly linear model needs.
    count = max(
        FEWEST,
        half if mode.tests else min(half, FEWEST_RUNS),
        min(MOST, int(GROWTH * sum(test.runs for test in mode.tests))),
    )
    count = workers.whole_batches(count)
    chosen = _doubtful(mode)[: count // 2]
    plain = round(PLAIN * (count - len(chosen)))
    state = RefinementState(
        draws=_candidates(mode, scored),
        surrogate=local.surrogate,
        run_points=local.run_points,
        centre=scored.points[best_run(scored, local.frame)],
        errors=mode.errors,
        count=count - len(chosen) - plain,
        space=scored.space,
    )
    if len(state.draws):
        chosen = np.r_[selected(policy, state, rng), chosen]
    count = max(count, workers.whole_batches(len(chosen) + plain))
    return np.r_[chosen, _distinct(mode.draws, chosen)[: count - len(chosen)]]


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
    return _distinct(mode.heated[doubt <= np.median(doubt[abs(sides) < MARGIN])], mode.heated[:0])


def _distinct(points: Array, taken: Array) -> Array:
    first = np.sort(np.unique(np.r_[taken, points], axis=0, return_index=True)[1])
    return points[first[first >= len(taken)] - len(taken)]
