"""Descents from new starts, until they show that no mode is likely to be missing."""

from collections.abc import Iterable, Sequence

import numpy as np
from attrs import evolve
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from ampc._support.arrays import Array, Mask
from ampc.priors.prior import Prior
from ampc.samplers.default.output_scale import PLAIN
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search import memo
from ampc.samplers.default.search.descent import AT_IMAGE, AT_START, OPPOSITE, RADIUS, Descender
from ampc.samplers.default.search.evidence import Descent, Evidence, explains_little
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.search.scan import dips
from ampc.samplers.default.search.survey import Survey
from ampc.samplers.default.search.tasks import Scheduler, Task
from ampc.samplers.default.search.twins import Hint, Region, Twins

# How many times the standard evidence each value of `search` asks for.
DEPTHS = {"quick": 0, "standard": 1, "thorough": 3}
# A search ends without its evidence after so many runs for each parameter and one, times its depth.
MOST_RUNS = 400
# Descents begin at no more than so many of the user's starts, or of a scan's dips, the best first.
MOST_STARTS = 8
# A new descent picks its start among at least this many runs.
CHOICES = 3
# Images wait for so many descents, as a first peak is often a poor one, and longer if it is implausible.
OPINIONS = 3
# After each so many that go astray, fewer parameters are drawn afresh: a third, and then a quarter.
PATIENCE = 3
# Descents that have met this many other local minima, and this many for each descent, call for scans.
RUGGED, RUGGED_SHARE = 4, 0.15


class Multistart:
    def __init__(self, scored: ScoredRuns, prior: Prior, search: str, rng: np.random.Generator) -> None:
        self.scored, self.depth, self.rng = scored, DEPTHS[search], rng
        self.survey, self.twins = Survey(scored, rng), Twins(scored, prior, self.depth)
        self.descents = memo.recalled(scored, self.twins)
        self.peaks = list(dict.fromkeys(each.peak for each in self.descents))
        self._begun = [each.start for each in self.descents]
        self._given: list[Hint] = []
        self._regions: Sequence[Region] = ()
        self._modes, self._partial, self._under_way = 1, 0, 0
        self._opposed = list[Peak]()
        self._scheduler = Scheduler(scored.batch)
        self._last_run = len(scored) + MOST_RUNS * (scored.space.size + 1) * max(self.depth, 1)

    @property
    def best(self) -> Peak:
        return max(self.peaks, key=lambda peak: peak.log_mass)

    @property
    def evidence(self) -> Evidence:
        return Evidence.of(self.descents, self.best, self._modes)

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
        """Whether the search has its evidence. A quick one needs none, unless its fit is implausible."""
        if not self.peaks or self.hopeless:
            return False
        evidence = self.evidence
        return self.linear or (evidence.plausible and not self.depth) or evidence.suffices(max(self.depth, 1))

    @property
    def idle(self) -> bool:
        """Whether no descent or image is still to be run."""
        return not (self._scheduler or self.twins.promising or self.twins.fitting)

    def begin(self, start: Array) -> None:
        """Survey the prior, and descend from its best run and from the user's starts."""
        scored = self.scored
        self.survey.begin(start)
        given = sorted(self.survey.given, key=lambda index: scored.costs[index])[:MOST_STARTS]
        self._given = [Hint(index) for index in given]
        if not self.descents:
            first = Hint(int(self.survey.scale.costs(scored, np.arange(len(scored))).argmin()))
            self._scheduler.start(self._follow(first, np.ones(scored.space.size, bool), range(len(scored))))

    def run(self) -> None:
        scheduler, survey = self._scheduler, self.survey
        while True:
            while scheduler.wanted < self.scored.batch and (task := self._next()):
                scheduler.start(task)
            if not scheduler:
                return memo.remember(self.scored, self.descents, self.twins)
            scheduler.serve(lambda points: survey.look(points, 0, "multistart" if self.peaks else "search"))

    def review(self, regions: Sequence[Region], centres: Sequence[int]) -> None:
        """Go on in the light of the refined modes, given the part of the space and the best run of each."""
        scored, twins, self._regions = self.scored, self.twins, regions
        for holds, centre in zip(regions, centres, strict=True):
            if self.depth and not self.linear and not any(holds(peak.scores) for peak in twins.imaged):
                self._scheduler.start(twins.screen(Peak.at(scored, centre), self.survey.runs))
        self.run()
        for hint in twins.fitting:
            if self._is_held(hint.start):
                twins.link(hint, scored.scores[hint.start])
            else:
                twins.promising.append(hint)
        twins.fitting.clear()
        self._modes = twins.families(regions)
        self.run()

    def _next(self) -> Task[None] | None:
        """The most useful thing to begin now."""
        scored, twins = self.scored, self.twins
        while hints := self._given or twins.promising:
            hint = hints.pop(0)
            outdated = hint.source and not hint.source.rivals(self.best)
            if hint.start not in self._begun and scored.usable[hint.start] and not outdated:
                return self._follow(hint)
        if not self.peaks:
            return self._afresh() if self.depth else None
        best, settled = self.best, self.settled
        confirmed = settled or len(self.descents) >= (OPINIONS if best.plausible else 3 * OPINIONS)
        if self.depth and confirmed and not self.linear and not any(p.rivals(best) for p in twins.imaged):
            return twins.screen(best, self.survey.runs)
        if len(scored) > self._last_run:
            return None
        if settled:
            return self._scan(*twins.unscanned.pop()) if twins.unscanned and self._rugged else None
        if self._under_way and self.evidence.expecting(self._under_way).suffices(max(self.depth, 1)):
            return None
        astray = sum(each.afresh.all() and not each.peak.rivals(best) for each in self.descents)
        partly = scored.space.size > 1 and self._partial < astray * (scored.space.size // 2)
        if partly and self._opposed:
            return self._partly()
        return self._opposite() if 2 * len(self._opposed) < sum(e.afresh.all() for e in self.descents) else self._afresh()

    def _opposite(self) -> Task[None]:
        scored, best = self.scored, self.best
        peak = min((p for p in self.peaks if p.rivals(best)), key=lambda p: (self._opposed.count(p), -p.log_mass))
        self._opposed.append(peak)
        for start in (yield self.survey.opposite(peak.scores)).tolist():
            if scored.usable[start]:
                yield from self._follow(Hint(start), np.ones(scored.space.size, bool), radius=OPPOSITE)

    @property
    def _rugged(self) -> bool:
        # With few parameters, scans are cheap.
        evidence, fewest = self.evidence, min(self.scored.space.size, RUGGED)
        return self.depth > 1 or evidence.minima >= max(fewest, RUGGED_SHARE * evidence.descents)

    def _is_held(self, index: int) -> bool:
        return any(holds(self.scored.scores[index]) for holds in self._regions)

    def _follow(
        self, hint: Hint, afresh: Mask | None = None, guides: Iterable[int] = (), radius: float | None = None
    ) -> Task[None]:
        scored, start = self.scored, hint.start
        self._begun.append(start)
        self._under_way += afresh is not None
        descender = Descender(scored, self.rng, [start, *self.survey.runs, *guides], self._width, PLAIN if afresh is None else self.survey.scale)
        radius = radius or (AT_START if start in self.survey.given else AT_IMAGE if hint.source else RADIUS)
        end = yield from descender.descend(start, self.peaks, radius)
        self._under_way -= afresh is not None
        self.twins.link(hint, scored.scores[end])
        peak = next((peak for peak in self.peaks if peak.index == end), None)
        if peak is None:
            peak = Peak.at(scored, end)
            # Refinement often gets lower than the descents that led to it, and they still count.
            if self._is_held(end):
                peak = peak.with_mass(self.best.log_mass)
            self.peaks.append(peak)
            # Earlier descents that stopped a little short of it have arrived there too.
            short = {
                e.peak
                for e in self.descents
                if not e.peak.rivals(peak) and peak.attracts(scored, e.peak.index)
            }
            self.descents = [evolve(e, peak=peak) if e.peak in short else e for e in self.descents]
        afresh = np.zeros(scored.space.size, bool) if afresh is None else afresh
        self.descents.append(Descent(start, peak, afresh, descender.spent + 1))
        memo.remember(scored, self.descents, self.twins)

    def _width(self) -> int:
        """A descent's runs in a batch: a step and the slopes at its end, or more if few others go on."""
        batch = self.scored.batch
        lanes = max(1, batch // (self.scored.space.size + 1)) if self.depth else 1
        return batch // (
            min(lanes, max(1, len(self._scheduler) + len(self.twins.promising))) if self.peaks else lanes
        )

    def _afresh(self) -> Task[None]:
        """From a draw of the prior that fits well, and lies far from where descents began and ended."""
        scored = self.scored
        while len(untried := [index for index in self.survey.runs if index not in self._begun]) < CHOICES:
            self.survey.add((yield self.survey.draw(1)))
            if len(scored) > self._last_run:
                return
        scores = scored.scores.clip(-1.5, 1.5)  # or a tail alone would make a start far
        apart = cdist(scores[untried], scores[self._begun + [peak.index for peak in self.peaks]]).min(axis=1)
        start = untried[int((rankdata(apart) - rankdata(self.survey.scale.costs(scored, np.array(untried)))).argmax())]
        yield from self._follow(Hint(start), np.ones(scored.space.size, bool))

    def _partly(self) -> Task[None]:
        """From the best peak with up to half its parameters drawn afresh: those with the fewest arrivals."""
        scored, size, best = self.scored, self.scored.space.size, self.best
        failed = sum(e.afresh.any() and not e.afresh.all() and not e.peak.rivals(best) for e in self.descents)
        count = int(min(size // 2, max(size // (2 + failed // PATIENCE), size // 4, 2)))
        self._partial += count
        arrivals = np.sum([each.afresh * each.peak.rivals(best) for each in self.descents], axis=0)
        afresh = np.isin(np.arange(size), np.lexsort((self.rng.random(size), arrivals))[:count])
        ran = yield np.where(afresh, self.survey.draw(2), scored.points[best.index])
        if starts := [index for index in ran.tolist() if scored.usable[index] and index not in self._begun]:
            yield from self._follow(Hint(min(starts, key=lambda index: best.profiled(scored, index))), afresh)

    def _scan(self, peak: Peak, axis: int) -> Task[None]:
        """Descend from each dip of a scan, with the scanned parameter held until the others have settled."""
        scored = self.scored
        for start in (yield from dips(scored, peak, axis))[: MOST_STARTS * self.depth]:
            if not any(known.attracts(scored, start) for known in self.peaks):
                end = yield from Descender(scored, self.rng, [start]).descend(
                    start, self.peaks, AT_START, axis
                )
                yield from self._follow(Hint(end, peak), radius=AT_START)
