"""From one run downhill to a mode, by a trust-region method that needs no derivatives."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ampc._arrays import Array
from ampc.samplers.default.laplace import Peak
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.steps import Step, best_step
from ampc.samplers.default.taylor import Taylor
from ampc.surrogates.reml import X

# In prior sds. A radius doubles when a step gains GOOD of what was predicted, and halves under POOR.
FIRST_RADIUS, GOOD, POOR = 1.0, 0.6, 0.1
# A step this many radii long shows where the model is heading.
LEAP = 4
# Probes of the slope go this share of the radius: far enough to rise above solver noise.
PROBE = 0.2
# How stale, in radii, a slope may be at the first step, and after a poor step or at the end.
STALE_AT_FIRST, STALE = 3.0, X("STALE", 1.0)
# A poor step renews this share of the slopes, the worst first: often the rest are good enough.
RENEWED = 1 / 3
# A descent that trails the best mode ends when it would close less than this share of the gap.
GAP = X("GAP", 0.1)
# It has joined a known mode when a leap covers all but this share of the way there.
JOIN = X("JOIN", 0.4)
JOINABS = X("JOINABS", 0.5)
# Each step costs a run or more, so even a crawling descent must end.
MOST_STEPS_PER_PARAMETER = 30
DEBUG = X("DEBUG", 0)


def descend(ledger: Ledger, start: int, known: Sequence[Peak], rng: np.random.Generator) -> int:
    """The best run of a descent from `start`, or that of a known peak once it is heading there."""
    size = ledger.space.size
    record = min((ledger.costs[peak.index] for peak in known), default=np.inf)
    best, radius = start, FIRST_RADIUS
    model = _renewed(ledger, best, radius, STALE_AT_FIRST, size, rng)
    confirmed, poor = False, 0
    for _ in range(MOST_STEPS_PER_PARAMETER * (size + 2)):
        step, leap = best_step(ledger, model, radius), best_step(ledger, model, max(LEAP * radius, FIRST_RADIUS * (poor < 3)))
        trusted = best != start or not len(model.blind_axes(STALE * radius))
        for peak in known if trusted else ():
            if _joins(ledger, best, leap, peak):
                if DEBUG: print(len(ledger), "joined")
                return peak.index
        # Near enough: a posterior draw costs d/2 more than the mode.
        tolerance = max(1 + size / 4, GAP * (ledger.costs[best] - record))
        if max(step.gain, leap.gain) < tolerance:
            if confirmed:
                break
            model, confirmed = _renewed(ledger, best, radius, STALE, size, rng), True
            continue

        trials = ledger.run(_batch(ledger, _trial_points(ledger, model, step, radius, rng)), "search")
        ratio = (ledger.costs[best] - ledger.costs[trials[0]]) / (step.gain + 1e-9)
        if DEBUG: print(len(ledger), f"cost {ledger.costs[best]:.1f} radius {radius:.3g} len {step.length:.3g} gain {step.gain:.1f} ratio {ratio:.2f} rough {model.roughness:.2g}")
        winner = int(trials[ledger.costs[trials].argmin()])
        poor = 0 if ledger.costs[best] - ledger.costs[winner] > tolerance / 2 else poor + 1
        if ledger.costs[winner] < ledger.costs[best]:
            best, confirmed = winner, False
        if ratio > GOOD:
            radius = max(radius, 2 * step.length)
        elif ratio < POOR:
            radius = max(step.length, radius / 4) / 2
        model = _renewed(ledger, best, radius, STALE, math.ceil(RENEWED * size) * (ratio < POOR), rng)
    if DEBUG: print(len(ledger), "ended", ledger.costs[best])
    return best


def _joins(ledger: Ledger, index: int, leap: Step, peak: Peak) -> bool:
    there = ledger.scores[peak.index]
    way, left = np.linalg.norm(there - ledger.scores[index]), np.linalg.norm(there - leap.scores)
    near = left < min(JOIN * way, JOINABS * np.sqrt(len(there) / 2))
    return bool(near and ledger.costs[index] > ledger.costs[peak.index])


def _renewed(ledger: Ledger, index: int, radius: float, stale: float, most: int, rng: np.random.Generator) -> Taylor:
    """The model about a run, after probing at most so many of its slopes that are staler than `stale` radii."""
    model = Taylor.about(ledger, index)
    count = min(most, len(model.blind_axes(stale * radius)))
    if not count:
        return model
    probes = itertools.chain(_probes(model, model.centre, radius), _scatter(model.centre, radius, rng))
    ledger.run(_batch(ledger, probes, count), "search")
    return Taylor.about(ledger, index)


def _batch(ledger: Ledger, points: Iterator[Array], count: int = 1) -> Array:
    """The first points, and as many more as the workers can run meanwhile."""
    return ledger.space.clip(np.array(list(itertools.islice(points, ledger.whole_batches(count)))))


def _trial_points(ledger: Ledger, model: Taylor, step: Step, radius: float, rng: np.random.Generator) -> Iterator[Array]:
    """The step, then what the next round is most likely to want: slopes there, and other step lengths."""
    for factor in (1, 0.4, 2):
        scores = step.scores if factor == 1 else best_step(ledger, model, factor * step.length).scores
        point = ledger.space.from_scores(scores)
        yield point
        yield from _probes(model, point, factor * radius)
    yield from _scatter(ledger.space.from_scores(step.scores), radius, rng)


def _probes(model: Taylor, centre: Array, radius: float) -> Array:
    inward = np.where(model.axes @ centre > 0, -1.0, 1.0)
    return centre + min(PROBE * radius, 0.5) * inward[:, None] * model.axes


def _scatter(centre: Array, radius: float, rng: np.random.Generator) -> Iterator[Array]:
    while True:
        yield centre + radius / 2 * rng.standard_normal(len(centre)) / np.sqrt(len(centre))
