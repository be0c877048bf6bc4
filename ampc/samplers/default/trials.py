"""One round's runs at a mode. Each is predicted first, so it is a fair test as well as a lesson."""

import numpy as np
from attrs import evolve

from ampc._arrays import Array
from ampc.diagnostics.check import Check
from ampc.refinement.base import RefinementPolicy, RefinementState, selected
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.mode import IN_MARGIN, MARGIN, Mode
from ampc.samplers.default.patch import best_run
from ampc.surrogates.reml import X

# The share of a round's runs that are plain draws, which no policy can bias.
PLAIN = X("PLAIN", 0.4)
# A chosen point's error counts for less, as its variance is higher, but never for less than this.
DISC = 0.15
# Draws over which the surrogate's typical variance is averaged.
TYPICAL = 200


def tested(mode: Mode, ledger: Ledger, policy: RefinementPolicy, rng: np.random.Generator) -> Mode:
    count = ledger.whole_batches(max(int(X('LEAST',4)), ledger.space.size // 2 if mode.tests else min(8, ledger.space.size // 2), len(mode.patch.run_points) // int(X('FRAC',12))))
    patch, best = mode.patch, best_run(ledger, mode.patch.frame)
    doubtful = _doubtful(mode)[: count // 2]
    wanted = int((count - len(doubtful)) * (1 - PLAIN) + 0.5)
    state = RefinementState(
        draws=mode.heated[patch.side(mode.heated) > 0],
        surrogate=patch.surrogate,
        run_points=patch.run_points,
        centre=ledger.points[best],
        errors=mode.errors,
        count=wanted,
        space=ledger.space,
    )
    chosen = np.r_[selected(policy, state, rng) if len(state.draws) else doubtful[:0], doubtful]
    total = ledger.whole_batches(len(chosen) + count - wanted - len(doubtful))
    points = np.r_[chosen, _distinct(mode.draws, chosen)[: max(total, count) - len(chosen)]]

    variances = patch.surrogate.variance(np.r_[points, mode.draws], patch.run_points) + 1e-300
    discounts = np.sqrt(variances[len(points) :].mean() / variances[: len(points)]).clip(DISC, 2)
    known = len(ledger)
    indices = ledger.run(points, "refine")

    # A run made before is no test, and a failure is the boundary's business.
    fair = ledger.usable[indices] & (indices >= known)
    if not fair.any():
        return mode
    likelihood, true, predicted = ledger.likelihood, ledger.residuals(indices[fair]), patch.residuals(points[fair])
    differences = likelihood.log_density(predicted) - likelihood.log_density(true)
    output_errors = np.fmax.reduce(abs(likelihood.outputs(predicted) - likelihood.outputs(true)), axis=1)
    error = float(abs((predicted - true) / likelihood.scales(ledger.residual(best))).max())
    test = Check(discounts[fair] * differences, discounts[fair] * output_errors)
    return evolve(mode, tests=(*mode.tests, test), errors=(*mode.errors, error))


def _doubtful(mode: Mode) -> Array:
    """Draws at which no run has said whether the model works, the most doubtful half in random order."""
    if mode.in_margin < IN_MARGIN:
        return mode.heated[:0]
    doubt = abs(mode.patch.side(mode.heated))
    return _distinct(mode.heated[doubt <= np.median(doubt[doubt < MARGIN])], mode.heated[:0])


def _distinct(points: Array, taken: Array) -> Array:
    first = np.sort(np.unique(np.r_[taken, points], axis=0, return_index=True)[1])
    return points[first[first >= len(taken)] - len(taken)]
