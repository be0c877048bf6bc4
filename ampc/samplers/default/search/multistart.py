"""Descents from new starts, until they show that no mode is likely to be missing."""

import math
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array, Indices, Mask
from ampc.priors.prior import Prior
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search import memo
from ampc.samplers.default.search.descent import AT_IMAGE, AT_START, OPPOSITE, RADIUS, Descender
from ampc.samplers.default.search.evidence import Descent, Evidence, explains_little
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.search.output_scale import PLAIN
from ampc.samplers.default.search.survey import Survey
from ampc.samplers.default.search.symmetries.scan import dips
from ampc.samplers.default.search.symmetries.twins import FITTING, Hint, Region, Twins, families
from ampc.samplers.default.search.tasks import Rounds, Stream, Task, asking

# How many times the standard evidence each value of `search` asks for.
DEPTHS = {"quick": 0, "standard": 1, "thorough": 3}
# A search ends without its evidence after so many runs for each parameter and one, times its depth.
MOST_RUNS = 400
# Descents begin at no more than so many of the user's starts, or of a scan's dips, the best first.
MOST_STARTS = 8
# A user's start may lie in a basin far narrower than its first radius, so a poor end is tried on finer
# scales.
FINER, FINEST = 30, 1e-5
# With so few parameters, its own slopes cost a descent little.
CHEAP_SLOPES = 3
# Images wait for so many descents, as a first peak is often a poor one, and longer if it is implausible.
DESCENTS_BEFORE_IMAGES = 3
# After each so many that go astray, fewer parameters are drawn afresh: a third, and then a quarter.
PATIENCE = 3
# A period is nearly always among so many parameters that move the outputs fastest.
MOST_SCANS = 3
# A stored descent still counts if its end has under this share of its start's misfit.
STILL_HOLDS = 0.25


class Multistart:
    def __init__(self, scored: ScoredRuns, prior: Prior, search: str, rng: np.random.Generator) -> None:
        self.scored, self.depth, self.rng = scored, DEPTHS[search], rng
        self.survey, self.twins = Survey(scored, rng), Twins(scored, prior, self.depth)
        self.descents: list[Descent] = []
        self.peaks: list[Peak] = []
        self._begun: list[int] = []
        self._given: list[Hint] = []
        self._regions: Sequence[Region] = ()
        self._modes = 1
        self._unexplained_modes = 0  # the further modes that no symmetry explains
        self._under_way: list[Mask] = []
        lane = min(scored.batch, scored.space.size + 1)
        # Descents that need not wait for one another share workers well, and so need fewer each.
        self.overlap = (
            Stream(scored, math.isqrt(lane + 1), refill=self._fill) if scored.evaluator.asynchronous else None
        )
        self._scheduler = Rounds(scored, lane, run=self._look) if self.overlap is None else self.overlap
        self._last_run = len(scored) + MOST_RUNS * (scored.space.size + 1) * self.depth

    @property
    def best(self) -> Peak:
        return max(self.peaks, key=lambda peak: peak.log_mass)

    @property
    def evidence(self) -> Evidence:
        return Evidence.of(self.scored, self.descents, self.best, self._modes)

    @property
    def linear(self) -> bool:
        """Whether all the runs lie on one plane, so that the posterior has one mode."""
        best = self.best
        return self.scored.likelihood.single_peaked and best.model.is_linear and not self.hopeless

    @property
    def hopeless(self) -> bool:
        """Whether the best fit is so poor, on a plateau or among many, that agreement shows nothing."""
        scored, best = self.scored, self.best
        return (
            not best.plausible
            and explains_little(scored, best, self.survey.runs)
            and (best.informed < scored.space.size or not all(best.covers(p.scores) for p in self.peaks))
        )

    @property
    def settled(self) -> bool:
        """Whether the search has its evidence. A quick one needs none."""
        if not self.peaks or self.hopeless:
            return False
        return self.linear or not self.depth or self.evidence.suffices(self.depth)

    @property
    def idle(self) -> bool:
        """Whether no descent or image is still to be run."""
        return not (self._scheduler or self.twins.promising or self.twins.fitting)

    def begin(self, start: Array) -> None:
        """Survey the prior, and descend from its best run and from the user's starts."""
        scored = self.scored
        self._scheduler.finish(self.survey.begin(start), "survey")
        given = sorted(self.survey.given, key=lambda index: scored.costs[index])[:MOST_STARTS]
        self._given = [Hint(index) for index in given]
        if not self.descents and (earlier := memo.Memo.recalled(scored, self.twins.prior)).descents:
            self._scheduler.finish(self._resume(earlier), "search")
        if not self.descents:
            self._scheduler.start(self._from(self.survey.best(), np.ones(scored.space.size, bool)))

    def go_on(self, overlap: bool = False) -> None:
        """With `overlap`, only until the search has its evidence, or soon should, and leaves workers idle."""
        self._fill()
        while self._scheduler and not (
            overlap and self._scheduler.free and (self.settled or self._will_settle)
        ):
            self._scheduler.serve("multistart" if self.peaks else "search")
            self._fill()
        memo.remember(self.scored, self.descents, self.twins)

    def whole_batches(self, count: int) -> int:
        """At least so many runs, and as many more as the search leaves workers for."""
        self._fill()
        is_shared = self._scheduler or self.overlap is not None
        return max(count, self._scheduler.free) if is_shared else self.scored.whole_batches(count)

    def run(self, points: Array, phase: str) -> Indices:
        """The runs at these points. What is left of the search shares the workers with them."""
        if len(self.scored.find(points)) == len(points) or not (self._scheduler or self.overlap is not None):
            return self.scored.run(points, phase)
        return self._scheduler.finish(asking(points), phase)

    def _fill(self) -> None:
        scheduler = self._scheduler
        while scheduler.free >= scheduler.lane and (task := self._next()):
            scheduler.start(task)

    def _look(self, points: Array, phase: str) -> Indices:
        return self.survey.look(points, 0, phase)

    def review(self, regions: Sequence[Region], centres: Sequence[int]) -> None:
        """Go on in the light of the refined modes, given the part of the space and the best run of each."""
        scored, twins, self._regions = self.scored, self.twins, regions
        for holds, centre in zip(regions, centres, strict=True):
            if self.depth and not self.linear and not any(holds(peak.scores) for peak in twins.imaged):
                self._scheduler.start(twins.screen(Peak.at(scored, centre), self.survey.runs))
        self.go_on()
        for hint in twins.fitting:
            if self._is_held(hint.start):
                twins.link(hint, scored.scores[hint.start])
            else:
                twins.promising.append(hint)
        twins.fitting.clear()
        self._modes, self._unexplained_modes = (
            families(regions, twins.links),
            families(regions, twins.mirrors) - 1,
        )
        self.go_on()

    def _resume(self, earlier: memo.Memo) -> Task[None]:
        """Go on from the ends of an earlier job's descents, scored under today's data, noise and prior."""
        scored = self.scored
        for end in sorted({each.end for each in earlier.descents}, key=lambda end: scored.costs[end]):
            reached = yield from Descender(scored, self.rng, [end]).descend(end, self.peaks, AT_IMAGE)
            peak = self._peak_at(reached)
            for each in (each for each in earlier.descents if each.end == end):
                # An arrival counts only if it still covers most of the way from its start to the best fit.
                left, whole = scored.misfit(scored.costs[[end, each.start]]) - scored.misfit(
                    scored.costs.min()
                )
                holds = left < STILL_HOLDS * whole + FITTING or not peak.rivals(self.best)
                self.descents.append(Descent(each.start, peak, each.afresh & holds, each.runs))
                self._begun.append(each.start)
        self._given.append(Hint(int(scored.costs.argmin())))
        # Their images are stored too, so judging them again takes no runs.
        for peak in (Peak.at(scored, run) for run in earlier.imaged):
            if self.depth and peak.rivals(self.best):
                yield from self.twins.screen(peak, self.survey.runs)
                del self.twins.unscanned[earlier.unscanned :]

    def _next(self) -> Task[None] | None:
        """The most useful thing to begin now."""
        scored, twins = self.scored, self.twins
        while hints := self._given or twins.promising:
            hint = hints.pop(0)
            outdated = hint.source and not hint.source.rivals(self.best)
            if hint.start not in self._begun and scored.usable[hint.start] and not outdated:
                return self._follow(hint)
            for each in (each for each in self.descents if each.start == hint.start):
                twins.link(hint, each.peak.scores)
        if not self.depth:
            return None
        if not self.peaks:
            return self._afresh()
        best, settled = self.best, self.settled
        confirmed = (
            settled
            or self._will_settle
            or len(self.descents)
            >= (DESCENTS_BEFORE_IMAGES if best.plausible else 3 * DESCENTS_BEFORE_IMAGES)
        )
        if confirmed and not self.linear and not any(p.rivals(best) for p in twins.imaged):
            return twins.screen(best, self.survey.runs)
        if len(scored) > self._last_run:
            return None
        if settled:
            return self._scan(*twins.unscanned.pop()) if self._suspects_a_period else None
        if self._will_settle:
            return None
        astray = sum(each.afresh.all() and not each.peak.rivals(best) for each in self.descents)
        redrawn = sum(afresh.mean() for afresh in self._draws if not afresh.all())
        return self._partly() if scored.space.size > 1 and redrawn < astray - 0.1 else self._afresh()

    @property
    def _will_settle(self) -> bool:
        """Whether the search will have its evidence if the descents under way all arrive."""
        expected = self.peaks and self._under_way and self.evidence.expecting(len(self._under_way))
        return bool(expected and expected.plausible and expected.suffices(self.depth))

    @property
    def _rivals(self) -> list[Peak]:
        """The peaks that may hold mass. Only they end a careful descent."""
        best = self.best if self.peaks else None
        return [peak for peak in self.peaks if best and peak.rivals(best)]

    @property
    def _draws(self) -> list[Mask]:
        """For each descent, ended or not, the parameters that began at a draw from the prior."""
        return [each.afresh for each in self.descents] + self._under_way

    @property
    def _suspects_a_period(self) -> bool:
        """Each other minimum or unexplained mode is a sign of a period, and calls for one more scan."""
        left, signs = len(self.twins.unscanned), self.evidence.minima + self._unexplained_modes
        return left > 0 and (self.depth > 1 or self.scored.space.size - left < min(signs, MOST_SCANS))

    def _is_held(self, index: int) -> bool:
        return any(holds(self.scored.scores[index]) for holds in self._regions)

    def _follow(self, hint: Hint, afresh: Mask | None = None, radius: float | None = None) -> Task[None]:
        scored, start = self.scored, hint.start
        afresh = np.zeros(scored.space.size, bool) if afresh is None else afresh
        given = start in self.survey.given
        scale = self.survey.scale if afresh.any() and not given else PLAIN
        radius = AT_START if given else radius or (AT_IMAGE if hint.source else RADIUS)
        guides = self.survey.runs if self._begun else range(len(scored))  # a store may have brought more
        descender = Descender(scored, self.rng, [start, *guides], scale)
        self._begun.append(start)
        end = yield from descender.descend(start, self._rivals if radius == AT_START else self.peaks, radius)
        while given and scored.complaint(end) and (radius := radius / FINER) > FINEST:
            end = yield from descender.descend(end, (), radius)
        self.twins.link(hint, scored.scores[end])
        peak = self._peak_at(end)
        self.descents.append(Descent(start, peak, afresh, descender.spent + 1))
        memo.remember(scored, self.descents, self.twins)

    def _peak_at(self, end: int) -> Peak:
        if known := next((peak for peak in self.peaks if peak.index == end), None):
            return known
        peak = Peak.at(self.scored, end)
        # Refinement often gets lower than the descents that led to it, and they still count.
        if self._is_held(end):
            peak = peak.with_mass(self.best.log_mass)
        self.peaks.append(peak)
        # Earlier descents that stopped a little short of it have arrived there too.
        self.descents = [
            evolve(each, peak=peak)
            if not each.peak.rivals(peak) and peak.attracts(self.scored, each.peak.index)
            else each
            for each in self.descents
        ]
        return peak

    def _afresh(self) -> Task[None]:
        """From a draw of the prior. Every other one lies opposite a mode, or else opposite the last start."""
        scored, survey, afresh = self.scored, self.survey, np.ones(self.scored.space.size, bool)
        if sum(each.all() for each in self._draws) % 2:
            rivals = [each.index for each in self._rivals]
            anchor = (
                self.rng.choice([self.best.index, self.rng.choice(rivals)]) if rivals else self._begun[-1]
            )
            # A short radius makes it probe its own slopes. The survey's could carry it out of its basin.
            radius = AT_IMAGE if scored.space.size <= CHEAP_SLOPES else OPPOSITE
            if (yield from self._from(survey.opposite(scored.scores[anchor]), afresh, radius)):
                return
        yield from self._from(survey.far_from(self._begun, [peak.index for peak in self.peaks]), afresh)

    def _partly(self) -> Task[None]:
        """From the best peak with up to half its parameters drawn afresh: those with the fewest arrivals."""
        size, best = self.scored.space.size, self.best
        failed = sum(e.afresh.any() and not e.afresh.all() and not e.peak.rivals(best) for e in self.descents)
        count = max(-(-size // min(2 + failed // PATIENCE, 4)), min(2, size - 1))
        arrivals = np.sum([e.afresh * e.peak.rivals(best) for e in self.descents] + self._under_way, axis=0)
        afresh = np.isin(np.arange(size), np.lexsort((self.rng.random(size), arrivals))[:count])
        yield from self._from(self.survey.redrawn(self.scored.points[best.index], afresh), afresh)

    def _from(self, choice: Task[int | None], afresh: Mask, radius: float = RADIUS) -> Task[bool]:
        """Descend from the start that a task chooses, and say whether it found one."""
        self._under_way.append(afresh)
        if (start := (yield from choice)) is not None:
            yield from self._follow(Hint(start), afresh, radius=radius)
        self._under_way = [each for each in self._under_way if each is not afresh]
        return start is not None

    def _scan(self, peak: Peak, axis: int) -> Task[None]:
        """Descend from each dip of a scan, with the scanned parameter held until the others have settled."""
        scored = self.scored
        for start in (yield from dips(scored, peak, axis))[: MOST_STARTS * self.depth]:
            if not any(known.attracts(scored, start) for known in self._rivals):
                end = yield from Descender(scored, self.rng, [start]).descend(
                    start, self._rivals, AT_START, axis
                )
                yield from self._follow(Hint(end, peak), radius=AT_START)
