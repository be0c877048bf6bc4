"""From one run downhill to a mode, without derivatives."""

from collections.abc import Callable

import numpy as np

from ampc._arrays import Array
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.steps import best_step
from ampc.samplers.default.taylor import Taylor
from ampc.surrogates.reml import X

FIRST_RADIUS = X("R0", 1.0)
PROBE = X("PROBE", 0.1)
STALE = X("STALE", 0.5)
CONFIRM = X("CONFIRM", 0.5)
GROW = X("GROW", 2)
SHRINK = X("SHRINK", 0.5)
FIRST = X("FIRST", 3)
MOSTP = X("MOSTP", 0.5)
TOL = X("TOL", 0.25)
DEBUG = X("DEBUG", 0)

def descend(ledger: Ledger, start: int, rng: np.random.Generator) -> int:
    space, size = ledger.space, ledger.space.size
    best, radius = start, FIRST_RADIUS * max(1, np.sqrt(size) / 2)
    tolerance = 1 + size * TOL
    stale = FIRST
    most = size
    for _ in range(30 * (size + 5)):
        model = Taylor.about(ledger, best)
        blind = model.blind_axes[(model.staleness > stale * radius) & (model.staleness * model.roughness > 0.5)]
        if len(blind):
            blind = blind[:most]
            signs = -np.sign(blind @ model.centre + 1e-9)[:, None]
            ran = ledger.run(space.clip(model.centre + PROBE * radius * signs * blind), "search")
            if DEBUG: print(len(ledger), "probe", len(ran))
            model = Taylor.about(ledger, best)
        fresh = not ((model.staleness > STALE * radius) & (model.staleness * model.roughness > 0.5)).any()
        step = best_step(ledger, model, radius)
        stale = np.inf
        if step.gain < tolerance and best_step(ledger, model, 4 * radius).gain < tolerance:
            if not ((model.staleness > CONFIRM * radius) & (model.staleness * model.roughness > 0.5)).any():
                return best
            stale, most = CONFIRM, size
            continue
        (trial,) = ledger.run(space.from_scores(step.scores[None]), "search")
        ratio = (ledger.costs[best] - ledger.costs[trial]) / step.gain
        if DEBUG: print(len(ledger), f"cost {ledger.costs[best]:.1f} radius {radius:.3g} len {step.length:.3g} gain {step.gain:.1f} ratio {ratio:.2f} stale {model.staleness[0]:.2g}")
        if ratio > 0:
            best = trial
        if ratio > X("GOOD",0.6):
            radius = max(radius * X("KEEP",1), GROW * step.length)
        elif ratio < X("POOR",0.15):
            radius = SHRINK * step.length if fresh else max(X("SH2",0.75) * step.length, 0.5 * radius)
            stale, most = STALE, int(np.ceil(MOSTP * size))
    return best
