"""From one run downhill to a mode, by a trust-region method that needs no derivatives."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ampc._support.arrays import Array
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.search.local_kriging import LocalKriging
from ampc.samplers.default.search.local_quadratic import LocalQuadratic
from ampc.samplers.default.search.steps import Step, best_step

# The first radius, in prior sds. A careful descent starts short, as a long step could leave its basin.
RADIUS, CAREFUL_RADIUS = 1.0, 0.03
# The radius doubles when a step gains GOOD of what was predicted, and halves when it gains under POOR.
GOOD, POOR = 0.6, 0.1
# A leap of this many radii, or of one prior sd, shows where the model is heading.
LEAP = 4
# After this many steps in a row without real gain, only what is within a few radii counts.
PATIENCE = 3
# A quarter of the workers try the step at these multiples of its length.
OTHER_LENGTHS = (0.5, 2, 0.25, 4)
# Probes of the slope go this share of the radius: far enough to rise above solver noise.
PROBE = 0.2
# How stale, in radii, a slope may be at the first step, and after a poor step or at the end.
STALE_AT_FIRST, STALE = 3.0, 1.0
# A poor step renews this share of the slopes, the worst first: often the rest are good enough.
RENEWED = 1 / 3
# Unless it is careful, one that trails the best mode ends when it would close under this share of the gap.
GAP = 0.1
# It has joined a known peak when a leap covers all but this share of the way, and ends within NEAR √d.
JOIN, NEAR = 0.4, 0.35
# Each step costs a run or more, so even a crawling descent must end.
MOST_STEPS_PER_PARAMETER = 30


def descend(
    scored: ScoredRuns, start: int, known: Sequence[Peak], rng: np.random.Generator, careful: bool = False
) -> int:
    """The best run of a descent from `start`, or that of a known peak once it is heading there."""
    size, radius = scored.space.size, CAREFUL_RADIUS if careful else RADIUS
    record = min(scored.costs[peak.index] for peak in known) if known and not careful else np.inf
    best, model = start, _renewed(scored, start, radius, STALE_AT_FIRST, size, rng)
    confirmed, winding, poor, kriging = False, False, 0, None
    for _ in range(MOST_STEPS_PER_PARAMETER * (size + 2)):
        # A kriging fit takes time, so it waits until a step has shown that the way winds.
        kriging = LocalKriging.about(scored, best, kriging) if winding else None
        guide = kriging or model
        step = best_step(scored, guide, radius)
        leap = best_step(scored, guide, max(LEAP * radius, float(poor < PATIENCE)))
        trusted = best != start or not len(model.blind_axes(STALE * radius))
        for peak in known if trusted else ():
            if _joins(scored, best, leap, peak):
                return peak.index
        # Near enough: a posterior draw costs d/2 more than the mode.
        tolerance = max(1 + size / 4, GAP * (scored.costs[best] - record))
        if max(step.gain, leap.gain) < tolerance:
            if confirmed:
                break
            model, confirmed = _renewed(scored, best, radius, STALE, size, rng), True
            continue

        steps = [step, *_other_steps(scored, guide, step, radius)]
        ran = scored.run(_batch(scored, _trial_points(scored, model, steps, rng)), "search")
        gains = scored.costs[best] - scored.costs[ran]
        lead = _lead(steps, gains[: len(steps)])
        step, ratio = steps[lead], gains[lead] / (steps[lead].gain + 1e-9)
        radius = step.length if lead else radius
        poor = 0 if gains.max() > tolerance / 2 else poor + 1
        if gains.max() > 0:
            best, confirmed = int(ran[gains.argmax()]), False
        if ratio > GOOD:
            radius = max(radius, 2 * step.length)
        elif ratio < POOR:
            radius, winding = max(step.length, radius / 4) / 2, True
        model = _renewed(scored, best, radius, STALE, math.ceil(RENEWED * size) * (ratio < POOR), rng)
    return best


def _lead(steps: list[Step], gains: Array) -> int:
    """The step that sets the next radius: the one that did best, or the shortest if none did any good."""
    return int(gains.argmax() if gains.max() > 0 else np.argmin([step.length for step in steps]))


def _joins(scored: ScoredRuns, index: int, leap: Step, peak: Peak) -> bool:
    there = scored.scores[peak.index]
    way, left = np.linalg.norm(there - scored.scores[index]), np.linalg.norm(there - leap.scores)
    near = left < min(JOIN * way, NEAR * np.sqrt(len(there)))
    return bool(near and scored.costs[index] > scored.costs[peak.index])


def _renewed(
    scored: ScoredRuns, index: int, radius: float, stale: float, most: int, rng: np.random.Generator
) -> LocalQuadratic:
    """The model about a run, after probing at most so many slopes that are over `stale` radii stale."""
    model = LocalQuadratic.about(scored, index)
    count = min(most, len(model.blind_axes(stale * radius)))
    if not count:
        return model
    probes = itertools.chain(_probes(model, model.centre, radius), _scatter(model.centre, radius, rng))
    scored.run(_batch(scored, probes, count), "search")
    return LocalQuadratic.about(scored, index)


def _batch(scored: ScoredRuns, points: Iterator[Array], count: int = 1) -> Array:
    """The first points, and as many more as the workers can run meanwhile."""
    return scored.space.clip(np.array(list(itertools.islice(points, scored.whole_batches(count)))))


def _other_steps(
    scored: ScoredRuns, model: LocalQuadratic | LocalKriging, step: Step, radius: float
) -> list[Step]:
    """Shorter and longer steps, if there are workers to spare."""
    factors = [factor for factor in OTHER_LENGTHS if factor < 1 or step.length > 0.9 * radius]
    return [best_step(scored, model, factor * step.length) for factor in factors[: scored.batch // 4]]


def _trial_points(
    scored: ScoredRuns, model: LocalQuadratic, steps: list[Step], rng: np.random.Generator
) -> Iterator[Array]:
    """The steps, then what the next round is most likely to want: the slopes where they end."""
    ends = scored.space.from_scores(np.array([step.scores for step in steps]))
    yield from ends
    for end, step in zip(ends, steps, strict=True):
        yield from _probes(model, end, step.length)
    yield from _scatter(ends[0], steps[0].length, rng)


def _probes(model: LocalQuadratic, centre: Array, radius: float) -> Array:
    inward = np.where(model.axes @ centre > 0, -1.0, 1.0)
    return centre + min(PROBE * radius, 0.5) * inward[:, None] * model.axes


def _scatter(centre: Array, radius: float, rng: np.random.Generator) -> Iterator[Array]:
    while True:
        yield centre + radius / 2 * rng.standard_normal(len(centre)) / np.sqrt(len(centre))
