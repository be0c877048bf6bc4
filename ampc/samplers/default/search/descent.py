"""From one run downhill to a mode, by a trust-region method that needs no derivatives."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from attrs import define

from ampc._support.arrays import Array, Indices, Mask
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.search.local_kriging import LocalKriging
from ampc.samplers.default.search.local_quadratic import LocalQuadratic
from ampc.samplers.default.search.output_scale import PLAIN, OutputScale
from ampc.samplers.default.search.steps import Step, best_step
from ampc.samplers.default.search.tasks import Request, Task

# The first radius, in prior sds. It is short at an image or at a user's start, whose basin a long step could
# leave.
RADIUS, OPPOSITE, AT_IMAGE, AT_START = 1.0, 0.5, 0.15, 0.03
# The radius doubles when a step gains GOOD of what was predicted, and halves when it gains under POOR.
GOOD, POOR = 0.4, 0.02
# A leap of this many radii, or of one prior sd, shows where the model is heading.
LEAP = 4
# After this many steps in a row without real gain, only what is within a few radii counts.
PATIENCE = 3
# Spare workers try the step at these multiples of its length, and so many probes for each.
OTHER_LENGTHS, PROBES_PER_LENGTH = (2, 0.5, 4, 0.25), 2
# Probes of the slope go this share of the radius: far enough to rise above solver noise.
PROBE = 0.2
# How stale, in radii, a slope may be at the first step, and after a poor step or at the end.
STALE_AT_FIRST, STALE = 3.0, 1.0
# A poor step renews this share of the slopes, the worst first: often the rest are good enough.
RENEWED = 1 / 6
# Unless it began that short, one that trails the best mode ends when it would close under this share of the
# gap.
GAP = 0.1
# It ends when it would gain under this share of 1 + d/4. A sloppy valley falls slowly for a long way.
FLAT = 0.4
# The radius shrinks by this factor after a step at which the model fails.
FAILED = 0.8
# Each step costs a run or more, so even a crawling descent must end.
MOST_STEPS_PER_PARAMETER = 30

# Other descents' runs guide this one only within this many prior sds. Further ones would lead it to their
# ends.
SHARED = 0.7


@define(eq=False)
class Descender:
    scored: ScoredRuns
    rng: np.random.Generator
    guides: list[int]  # the runs that it may learn from, wherever they are
    scale: OutputScale = PLAIN
    spent: int = 0

    def descend(
        self, start: int, known: Sequence[Peak] = (), radius: float = RADIUS, held: int | None = None
    ) -> Task[int]:
        """The best run on the way down, or a known peak's once a run shows that the way leads there.

        The parameter `held`, if any, stays as it is.
        """
        if self.scale.matters_at(self.scored, start):
            start, radius = (yield from self._descend(start, known, radius, held)), min(radius, AT_IMAGE)
        self.scale = PLAIN
        return (yield from self._descend(start, known, radius, held))

    def _descend(self, start: int, known: Sequence[Peak], radius: float, held: int | None) -> Task[int]:
        scored, size, careful = self.scored, self.scored.space.size, radius <= AT_START
        if peak := next((peak for peak in known if peak.attracts(scored, start)), None):
            return peak.index
        blind = size * (scored.batch <= 2 * (size + 1))  # a wide survey has seen every slope
        best, model = start, (yield from self._renewed(start, radius, STALE_AT_FIRST, blind))
        confirmed, winding, poor, kriging = False, scored.batch > 1, 0, None
        for _ in range(MOST_STEPS_PER_PARAMETER * (size + 2)):
            # A kriging fit takes time, so it waits until the way winds, or there are spare runs to learn
            # from.
            kriging = (
                LocalKriging.about(scored, best, self._among(best), kriging, self.scale, radius)
                if winding and best not in scored.slopes
                else None
            )
            guide = kriging or model
            step = best_step(scored, guide, radius, held)
            record = self._costs([peak.index for peak in known]).min() if known and not careful else np.inf
            tolerance = max(FLAT * (1 + size / 4), GAP * (self._costs([best])[0] - record))
            leap = max(LEAP * radius, float(poor < PATIENCE))
            if step.gain < tolerance and best_step(scored, guide, leap, held).gain < tolerance:
                if confirmed:
                    break
                model, confirmed = (yield from self._renewed(best, radius, STALE, size)), True
                continue

            steps = {0: step}
            ran = yield from self._ran(self._trials(guide, model.axes, steps, radius, held))
            gains = self._costs([best]) - self._costs(ran)
            lead = _lead(steps, gains)
            step, ratio = steps[lead], gains[lead] / (steps[lead].gain + 1e-9)
            if not scored.usable[ran].any():  # it says nothing of the slopes, and the next step will avoid it
                radius *= FAILED
                continue
            radius = (step.length if lead else 0) or radius
            # A short step that did as predicted is no sign of the end: the radius is still growing.
            growing = ratio > GOOD and step.length > 0.9 * radius
            poor = 0 if gains.max() > tolerance / 2 else poor + (not growing)
            if gains.max() > 0:
                best, confirmed = int(ran[gains.argmax()]), False
                for peak in known:
                    if peak.attracts(scored, best):
                        return peak.index
            if ratio > GOOD:
                radius = max(radius, 2 * step.length)
            elif ratio < POOR:
                radius, winding = max(step.length, radius / 4) / 2, True
            model = yield from self._renewed(best, radius, STALE, math.ceil(RENEWED * size) * (ratio < POOR))
        return best

    def _costs(self, runs: Indices | list[int]) -> Array:
        return self.scale.costs(self.scored, np.asarray(runs))

    def _among(self, index: int) -> Mask:
        scored = self.scored
        among = np.linalg.norm(scored.scores - scored.scores[index], axis=1) < SHARED
        among[self.guides] = True
        return among & scored.usable

    def _renewed(self, index: int, radius: float, stale: float, most: int) -> Task[LocalQuadratic]:
        """The model about a run, after probing at most so many slopes that are over `stale` radii stale."""
        model = LocalQuadratic.about(self.scored, index, self._among(index), self.scale)
        count = min(most, len(model.blind_axes(stale * radius)))
        if not count:
            return model
        probes = _probes(self.scored, model, model.centre, radius)
        yield from self._ran(itertools.chain(probes, _scatter(model.centre, radius, self.rng)), count)
        return LocalQuadratic.about(self.scored, index, self._among(index), self.scale)

    def _ran(self, points: Iterator[Array], count: int = 1) -> Task[Indices]:
        """The runs at the first points, and at as many more as there are idle workers."""
        points = map(self.scored.space.clip, points)
        ran = yield Request(np.array(list(itertools.islice(points, count))), points)
        self.guides += ran.tolist()
        self.spent += len(ran)
        return ran

    def _trials(
        self,
        guide: LocalQuadratic | LocalKriging,
        axes: Array,
        steps: dict[int, Step],
        radius: float,
        held: int | None,
    ) -> Iterator[Array]:
        """The step, and then by turns other lengths of it and the slopes where those end.

        Each other step goes into `steps`, under its place among the points.
        """
        space, first = self.scored.space, steps[0]
        factors = (factor for factor in OTHER_LENGTHS if factor < 1 or first.length > 0.9 * radius)
        ways = itertools.chain(axes, _scatter(np.zeros(space.size), 2, self.rng))
        for place in itertools.count():
            if place % (1 + PROBES_PER_LENGTH) == 1 and first.length and (factor := next(factors, None)):
                steps[place] = best_step(self.scored, guide, factor * first.length, held)
            step = steps.get(place) or list(steps.values())[place % len(steps)]
            offset = 0 if place in steps else self.rng.choice([-PROBE, PROBE]) * step.length * next(ways)
            yield space.from_scores(step.scores) + offset


def _lead(steps: dict[int, Step], gains: Array) -> int:
    """The step that sets the next radius: the one that did best, or the shortest if none did any good."""
    best = max(steps, key=lambda place: gains[place])
    return best if gains[best] > 0 else min(steps, key=lambda place: steps[place].length)


def _probes(scored: ScoredRuns, model: LocalQuadratic, centre: Array, radius: float) -> Array:
    """Toward the prior's centre, unless the model is likely to fail on that side."""
    offsets = min(PROBE * radius, 0.5) * np.where(model.axes @ centre > 0, -1.0, 1.0)[:, None] * model.axes
    return centre + np.where(
        scored.likely_to_fail(scored.space.clip(centre + offsets))[:, None], -offsets, offsets
    )


def _scatter(centre: Array, radius: float, rng: np.random.Generator) -> Iterator[Array]:
    while True:
        yield centre + radius / 2 * rng.standard_normal(len(centre)) / np.sqrt(len(centre))
