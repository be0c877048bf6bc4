"""Looking for modes other than the known ones, and judging whether to look further."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from ampc._support.arrays import Array, Indices, Mask
from ampc.noise.densities.squares import UnitSquares
from ampc.samplers.default.search.explorer import Explorer
from ampc.samplers.default.search.global_surrogate import BARRIER, GlobalSurrogate
from ampc.surrogates.kriging.kriging import Kriging

# A multistart search takes LOOKING · min(d + 1, MOST_COUNTED) runs, and then finishes the descent that it is
# on.
LOOKING, MOST_COUNTED = 4, 7
# So many of them probe the global surrogate, which serves best with few parameters. The rest go to new
# descents.
PROBING, MOST_PROBES = 3, 15
# Before them come mirror images of the best peak in this many parameters, so many prior sds from the centre.
MOST_MIRRORED, MIRROR_RANGE = 5, (1.0, 2.0)
# A probe behind a barrier is followed if its misfit is within this share of a typical start's, plus a draw's.
PROMISING, POOR_DRAW = 0.5, 6
# The landscape is rugged if so many probes in a row belie the global surrogate. Descents then get FURTHER
# runs,
RUGGED, FURTHER = 4, 14
# and as many again from the best mirror images, with pairs among the first so many parameters too.
PAIRED = 3
# Each new mode prolongs the probing, up to this many peaks.
MOST_PEAKS = 12
# A new descent picks its start among at least this many runs.
CHOICES = 5
# While the best fit is implausible, the multistart search goes on for this many times as long,
PERSISTENCE = 10
# unless this many descents for each parameter have ended within NEARBY √d of that fit.
ARRIVALS, NEARBY = 3, 0.3
# A fit whose residuals are still this share of a typical start's explains little.
LITTLE = 0.5
# Residuals are signal, not noise, if their autocorrelation at one of the first lags is this many sds.
LAGS, PATTERN = 4, 3.5


def multistart(explorer: Explorer) -> bool:
    """Add peaks to the explorer's, and say whether the landscape is rugged."""
    if _convex(explorer):
        return False
    scored = explorer.scored
    size = min(scored.space.size + 1, MOST_COUNTED)
    allowance = LOOKING * size
    end = scored.effort + allowance
    rugged = _probe(explorer, min(PROBING * size, MOST_PROBES), allowance)
    probed = explorer.best
    _restart(explorer, scored.effort + FURTHER if rugged else end, allowance)
    if rugged:
        _follow_mirrors(explorer)
    elif not probed.rivals(explorer.best):
        _probe(explorer, 0, allowance)  # only the mirror images of the new best
    return rugged


def doubtful(explorer: Explorer) -> bool:
    """Whether no run fits, and a better fit may well have been missed."""
    if not explorer.peaks or _convex(explorer) or not explorer.scored.complaint():
        return False
    return _unconvinced(explorer, 2)


def _probe(explorer: Explorer, probes: float, allowance: float) -> bool:
    """Run the model where the global surrogate hints at a mode, and say whether it is too rugged for that.

    Fruitless descents use up the allowance.
    """
    scored, kriging = explorer.scored, Kriging(_hasty=True)  # with no warp, which would hide modes
    mirrored = _mirrored(explorer)
    left, earlier = probes + len(mirrored), list[int]()
    belied, rugged = list[bool](), False
    while left > 0:
        rough, known = GlobalSurrogate.of(scored, kriging), [peak.index for peak in explorer.peaks]
        scores, mirrored = mirrored[: scored.batch], mirrored[scored.batch :]
        images = len(scores)
        if len(scores) < scored.batch:
            scores = np.r_[scores, rough.probes(known, scored.batch - len(scores), explorer.rng)]
        kriging, effort = rough.surrogate, scored.effort
        ran = explorer.look(scored.space.from_scores(scores))
        left, effort = left - (scored.effort - effort), scored.effort
        earlier += list(ran)
        belied += list(rough.belied(ran[images:]))
        rugged |= sum(belied[-RUGGED:]) == RUGGED
        if left <= 0:  # the surrogate now shows more barriers than when the first probes were judged
            ran = np.setdiff1d(earlier, explorer.begun)

        good, best = ran[_hinting(explorer, rough, ran, allowance > 0)], explorer.best
        if len(good) and explorer.follow(int(good[scored.costs[good].argmin()])) and len(known) < MOST_PEAKS:
            left = max(left, probes / 2)
            if not best.rivals(explorer.best):
                mirrored = _mirrored(explorer)
                left += len(mirrored)
        else:
            allowance -= scored.effort - effort
    return rugged


def _hinting(explorer: Explorer, rough: GlobalSurrogate, runs: Indices, lenient: bool) -> Mask:
    """Which runs fit too well to be on a known peak's slopes."""
    scored, known = explorer.scored, [peak.index for peak in explorer.peaks]
    misfits = scored.misfit(scored.costs[runs])
    typical = np.median(scored.misfit(scored.costs[explorer.surveyed + known]))
    promising = misfits < POOR_DRAW + lenient * PROMISING * typical
    better = scored.costs[runs] < scored.costs[known].min()
    return np.asarray(promising & _hidden(rough, runs, known) | better)


def _hidden(rough: GlobalSurrogate, runs: Indices, peaks: list[int]) -> Mask:
    """Which runs a barrier hides from every better peak. One that beats a peak is not on its way there."""
    scored, costs = rough.scored, rough.scored.costs
    barriers = np.array([rough.barriers(scored.scores[runs], [peak]) for peak in peaks])
    beaten = costs[peaks][:, None] > costs[runs] + scored.space.size
    return np.asarray((beaten | (barriers > BARRIER * scored.misfit(costs[runs]))).all(axis=0))


def _mirrored(explorer: Explorer) -> Array:
    """The best peak with one parameter at a time on the prior's other side, as a symmetry would put it."""
    peak = explorer.best.scores
    axes = np.argsort(-abs(peak))[:MOST_MIRRORED]
    mirrored = np.tile(peak, (len(axes), 1))
    mirrored[np.arange(len(axes)), axes] = -np.copysign(abs(peak[axes]).clip(*MIRROR_RANGE), peak[axes])
    return mirrored


def _follow_mirrors(explorer: Explorer) -> None:
    """Descend from the best images. Two parameters often change sign together, as in a product."""
    scored, peak, singles = explorer.scored, explorer.best.scores, _mirrored(explorer)
    end = scored.effort + FURTHER
    pairs = [one + other - peak for one, other in itertools.combinations(singles[:PAIRED], 2)]
    ran = explorer.look(scored.space.from_scores(np.array([*singles, *pairs])))
    ran = np.setdiff1d(ran[scored.usable[ran]], explorer.begun)
    for start in ran[np.argsort(scored.costs[ran])]:
        explorer.follow(int(start))
        if scored.effort >= end:
            break


def _restart(explorer: Explorer, end: float, allowance: float) -> None:
    """Descend from new starts until the effort reaches `end`, or for longer if the best fit is in doubt."""
    scored, size = explorer.scored, explorer.scored.space.size
    last = end + PERSISTENCE * allowance
    while scored.effort < end or (scored.effort < last and _unconvinced(explorer, ARRIVALS * size)):
        untried = [index for index in explorer.surveyed if index not in explorer.begun]
        if len(untried) < CHOICES:
            explorer.look(scored.points[:0], 1)
            continue
        # A good start fits well, and is far from where descents began and ended, but not just by a tail.
        scores = scored.scores.clip(-1.5, 1.5)
        apart = cdist(scores[untried], scores[explorer.begun + explorer.ended]).min(axis=1)
        before = explorer.best.index
        explorer.follow(untried[int((rankdata(apart) - rankdata(scored.costs[untried])).argmax())])
        # If a plausible fit was far from the best, this one may be too.
        if not scored.complaint(before) and scored.costs[explorer.best.index] < scored.costs[before] - size:
            end = scored.effort + allowance


def _unconvinced(explorer: Explorer, arrivals: int) -> bool:
    """Whether the best peak is implausible, and fewer descents than this have shown that none is better."""
    scored, best = explorer.scored, explorer.best
    if not scored.complaint(best.index):
        return False
    residual = scored.residual(best.index)
    if scored.likelihood.level_names:  # an unknown noise level may rightly take all, but not a pattern
        lagged = max(abs(residual[lag:] @ residual[:-lag]) for lag in range(1, LAGS + 1))
        hopeless = lagged * np.sqrt(len(residual)) > PATTERN * residual @ residual
    else:  # descents agree on a plateau too
        typical = np.median(np.linalg.norm(scored.residuals(np.array(explorer.surveyed)), axis=1))
        hopeless = best.is_flat and np.linalg.norm(residual) > LITTLE * typical
    distances = np.linalg.norm(scored.scores[explorer.ended] - best.scores, axis=1)
    return bool(hopeless or np.count_nonzero(distances < NEARBY * np.sqrt(scored.space.size)) < arrivals)


def _convex(explorer: Explorer) -> bool:
    """Whether the cost is a sum of squares of a linear model, which has one mode."""
    scored, best = explorer.scored, explorer.best
    plateau = best.is_flat and scored.complaint(best.index)  # which looks linear too
    return isinstance(scored.likelihood.density, UnitSquares) and best.model.is_linear and not plateau
