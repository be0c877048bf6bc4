"""Runs at the images of each mode, which show where a twin of it may lie."""

from collections.abc import Callable, Sequence

import numpy as np
from attrs import Factory, define, frozen

from ampc._support.arrays import Array
from ampc.priors.prior import Prior
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.search.symmetries.images import EDGE, combined, images, past_folds
from ampc.samplers.default.search.tasks import Task

# A mode has up to d + 1 images of each kind, within these limits. Descents follow the best few.
IMAGES, FOLLOWED = (8, 12), 3
# An image fits at once if its misfit is within this of a posterior draw's, in units of the noise.
FITTING = 2
# It is worth a descent within twice that, plus this share of a good start's misfit.
PROMISING = 0.25

# Whether a refined mode holds a point, in normal scores.
Region = Callable[[Array], bool]
# A peak, and where an image of it led.
Link = tuple[Array, Array]


@frozen(eq=False)
class Hint:
    """A run from which to descend, and the peak, if any, whose image it is."""

    start: int
    source: Peak | None = None


@define(eq=False)
class Twins:
    scored: ScoredRuns
    prior: Prior
    depth: int
    imaged: list[Peak] = Factory(list)
    promising: list[Hint] = Factory(list)
    fitting: list[Hint] = Factory(list)  # a refined mode may well hold these, so they wait for it
    unscanned: list[tuple[Peak, int]] = Factory(list)  # the best peak with each parameter, the quickest last
    links: list[Link] = Factory(list)
    mirrors: list[Link] = Factory(list)  # those of swaps and signs, which explain a twin as an edge does not

    def screen(self, peak: Peak, surveyed: list[int]) -> Task[None]:
        """Run a peak's images, and keep those that fit well although they are not on its slopes."""
        scored, size, centre = self.scored, self.scored.space.size, self.scored.points[peak.index]
        self.imaged.append(peak)
        points = images(self.prior, centre, peak.spreads, self.depth * int(np.clip(size + 1, *IMAGES)))
        ran = yield scored.snapped(points)[~peak.shape.covers(scored.space.to_scores(points))]
        ran = ran[scored.usable[ran]]
        if not any(other.rivals(peak) for other in self.imaged[:-1]):
            self.unscanned = [(peak, axis) for axis in np.argsort(peak.rates(scored)).tolist()]
        changes = (scored.residuals(ran) - peak.model.residual) / peak.scales
        moved, most = scored.points[ran], self.depth * FOLLOWED
        # However poorly such an image fits, a twin lies between it and the peak.
        folded = ran[past_folds(moved - centre, changes, peak.model.slopes / peak.scales)]
        self.promising += [Hint(index, peak) for index in folded[:most].tolist()]
        ran = np.r_[ran, (yield scored.snapped(combined(centre, moved, changes, most)))]

        apart = [i for i in ran.tolist() if scored.usable[i] and not peak.attracts(scored, i)]
        ranked = sorted((peak.profiled(scored, index), index) for index in apart)
        fits = np.sqrt(size) + FITTING
        worth = (
            fits
            + FITTING
            + PROMISING * np.quantile(scored.misfit(scored.costs[surveyed or [peak.index]]), 0.25)
        )
        self.fitting += [Hint(index, peak) for misfit, index in ranked if misfit < fits]
        # The Newton step flatters an image at which the slopes are other ones, so the plain misfit counts
        # too.
        promising = {
            i: misfit * scored.misfit(scored.costs[i]) for misfit, i in ranked if fits <= misfit < worth
        }
        # A swap of two positions fits no better than one of two heights, but the slopes put it far further
        # off.
        swaps = [i for i in promising if np.count_nonzero(abs(scored.points[i] - centre) > 1e-9) > 1]
        swaps.sort(key=lambda index: promising[index] / peak.linear_change(scored.points[index]))
        followed = dict.fromkeys([*swaps[: self.depth], *sorted(promising, key=promising.__getitem__)])
        starts = list(followed)[:most]
        halfway = yield scored.snapped(scored.space.from_scores((scored.scores[starts] + peak.scores) / 2))
        pairs = zip(starts, halfway.tolist(), strict=True)
        self.promising += [
            Hint(start, peak) for start, middle in pairs if not peak.leads_to(scored, middle, start)
        ]

    def link(self, hint: Hint, end: Array) -> None:
        if hint.source:
            self.links.append((hint.source.scores, end))
            if not np.isclose(abs(self.scored.scores[hint.start]), EDGE).any():
                self.mirrors.append(self.links[-1])


def families(regions: Sequence[Region], links: list[Link]) -> int:
    """The number of modes, with two that are linked as one. More than pairs suggest a series."""
    linked: set[int] = set()
    for ends in links:
        owners = {next((i for i, holds in enumerate(regions) if holds(end)), -1) for end in ends} - {-1}
        linked |= owners if len(owners) > 1 else set()
    return max(1, len(regions) - len(linked) // 2)
