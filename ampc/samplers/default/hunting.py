"""Looking for modes other than the known ones, and judging whether to look further."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from ampc._arrays import Array, Indices, Mask
from ampc.likelihood.squares import UnitSquares
from ampc.samplers.default.exploring import Explorer
from ampc.samplers.default.overview import HILL, Overview
from ampc.surrogates.kriging import Kriging

# A hunt takes LOOKING · min(d + 1, MOST_COUNTED) runs, and then finishes the descent that it is on.
LOOKING, MOST_COUNTED = 4, 7
# So many of them probe the overview, which serves best with few parameters. The rest go to new descents.
PROBING, MOST_PROBES = 3, 15
# Before them come mirror images of the best peak in this many parameters, so many prior sds from the centre.
MOST_MIRRORED, MIRROR_RANGE = 5, (1.0, 2.0)
# A probe behind a hill is followed if its misfit is within this share of a typical start's, plus a draw's.
PROMISING, POOR_DRAW = 0.5, 6
# The landscape is rugged if so many probes in a row belie the overview. Descents then get FURTHER runs,
RUGGED, FURTHER = 4, 14
# and as many again from the best mirror images, with pairs among the first so many parameters too.
PAIRED = 3
# Each new mode prolongs the probing, up to this many peaks.
MOST_PEAKS = 12
# A new descent picks its start among at least this many runs.
CHOICES = 5
# While the best fit is implausible, the hunt goes on for this many times as long,
PERSISTENCE = 10
# unless this many descents for each parameter have ended within NEARBY √d of that fit.
ARRIVALS, NEARBY = 3, 0.3
# A fit whose residuals are still this share of a typical start's explains little.
LITTLE = 0.5
# Residuals are signal, not noise, if their autocorrelation at one of the first lags is this many sds.
LAGS, PATTERN = 4, 3.5


def hunt(explorer: Explorer) -> bool:
    """Add peaks to the explorer's, and say whether the landscape is rugged."""
    if _convex(explorer):
        return False
    ledger = explorer.ledger
    size = min(ledger.space.size + 1, MOST_COUNTED)
    allowance = LOOKING * size
    end = ledger.effort + allowance
    rugged = _probe(explorer, min(PROBING * size, MOST_PROBES), allowance)
    probed = explorer.best
    _restart(explorer, ledger.effort + FURTHER if rugged else end, allowance)
    if rugged:
        _follow_mirrors(explorer)
    elif not probed.rivals(explorer.best):
        _probe(explorer, 0, allowance)  # only the mirror images of the new best
    return rugged


def doubtful(explorer: Explorer) -> bool:
    """Whether no run fits, and a better fit may well have been missed."""
    if not explorer.peaks or _convex(explorer) or not explorer.ledger.complaint():
        return False
    return _unconvinced(explorer, 2)


def _probe(explorer: Explorer, probes: float, allowance: float) -> bool:
    """Run the model where the overview hints at a mode, and say whether the landscape is too rugged for that.

    Fruitless descents use up the allowance.
    """
    ledger, kriging = explorer.ledger, Kriging(_hasty=True)  # with no warp, which would hide modes
    mirrored = _mirrored(explorer)
    left, earlier = probes + len(mirrored), list[int]()
    belied, rugged = list[bool](), False
    while left > 0:
        overview, known = Overview.of(ledger, kriging), [peak.index for peak in explorer.peaks]
        scores, mirrored = mirrored[: ledger.batch], mirrored[ledger.batch :]
        images = len(scores)
        if len(scores) < ledger.batch:
            scores = np.r_[scores, overview.probes(known, ledger.batch - len(scores), explorer.rng)]
        kriging, effort = overview.surrogate, ledger.effort
        ran = explorer.look(ledger.space.from_scores(scores))
        left, effort = left - (ledger.effort - effort), ledger.effort
        earlier += list(ran)
        belied += list(overview.belied(ran[images:]))
        rugged |= sum(belied[-RUGGED:]) == RUGGED
        if left <= 0:  # the overview now shows hills that it did not when the first probes were judged
            ran = np.setdiff1d(earlier, explorer.begun)

        good, best = ran[_hinting(explorer, overview, ran, allowance > 0)], explorer.best
        if len(good) and explorer.follow(int(good[ledger.costs[good].argmin()])) and len(known) < MOST_PEAKS:
            left = max(left, probes / 2)
            if not best.rivals(explorer.best):
                mirrored = _mirrored(explorer)
                left += len(mirrored)
        else:
            allowance -= ledger.effort - effort
    return rugged


def _hinting(explorer: Explorer, overview: Overview, runs: Indices, lenient: bool) -> Mask:
    """Which runs fit too well to be on a known peak's slopes."""
    ledger, known = explorer.ledger, [peak.index for peak in explorer.peaks]
    misfits = ledger.misfit(ledger.costs[runs])
    typical = np.median(ledger.misfit(ledger.costs[explorer.surveyed + known]))
    promising = misfits < POOR_DRAW + lenient * PROMISING * typical
    better = ledger.costs[runs] < ledger.costs[known].min()
    return np.asarray(promising & _hidden(overview, runs, known) | better)


def _hidden(overview: Overview, runs: Indices, peaks: list[int]) -> Mask:
    """Which runs a hill hides from every better peak. One that beats a peak is not on its way there."""
    ledger, costs = overview.ledger, overview.ledger.costs
    hills = np.array([overview.hills(ledger.scores[runs], [peak]) for peak in peaks])
    beaten = costs[peaks][:, None] > costs[runs] + ledger.space.size
    return np.asarray((beaten | (hills > HILL * ledger.misfit(costs[runs]))).all(axis=0))


def _mirrored(explorer: Explorer) -> Array:
    """The best peak with one parameter at a time on the prior's other side, as a symmetry would put it."""
    peak = explorer.best.scores
    axes = np.argsort(-abs(peak))[:MOST_MIRRORED]
    mirrored = np.tile(peak, (len(axes), 1))
    mirrored[np.arange(len(axes)), axes] = -np.copysign(abs(peak[axes]).clip(*MIRROR_RANGE), peak[axes])
    return mirrored


def _follow_mirrors(explorer: Explorer) -> None:
    """Descend from the best images. Two parameters often change sign together, as in a product."""
    ledger, peak, singles = explorer.ledger, explorer.best.scores, _mirrored(explorer)
    end = ledger.effort + FURTHER
    pairs = [one + other - peak for one, other in itertools.combinations(singles[:PAIRED], 2)]
    ran = explorer.look(ledger.space.from_scores(np.array([*singles, *pairs])))
    ran = np.setdiff1d(ran[ledger.usable[ran]], explorer.begun)
    for start in ran[np.argsort(ledger.costs[ran])]:
        explorer.follow(int(start))
        if ledger.effort >= end:
            break


def _restart(explorer: Explorer, end: float, allowance: float) -> None:
    """Descend from new starts until the effort reaches `end`, or for longer if the best fit is in doubt."""
    ledger, size = explorer.ledger, explorer.ledger.space.size
    last = end + PERSISTENCE * allowance
    while ledger.effort < end or (ledger.effort < last and _unconvinced(explorer, ARRIVALS * size)):
        untried = [index for index in explorer.surveyed if index not in explorer.begun]
        if len(untried) < CHOICES:
            explorer.look(ledger.points[:0], 1)
            continue
        # A good start fits well, and is far from where descents began and ended, but not just by a tail.
        scores = ledger.scores.clip(-1.5, 1.5)
        apart = cdist(scores[untried], scores[explorer.begun + explorer.ended]).min(axis=1)
        before = explorer.best.index
        explorer.follow(untried[int((rankdata(apart) - rankdata(ledger.costs[untried])).argmax())])
        # If a plausible fit was far from the best, this one may be too.
        if not ledger.complaint(before) and ledger.costs[explorer.best.index] < ledger.costs[before] - size:
            end = ledger.effort + allowance


def _unconvinced(explorer: Explorer, arrivals: int) -> bool:
    """Whether the best peak is implausible, and fewer descents than this have shown that none is better."""
    ledger, best = explorer.ledger, explorer.best
    if not ledger.complaint(best.index):
        return False
    residual = ledger.residual(best.index)
    if ledger.likelihood.level_names:  # an unknown noise level may rightly take all, but not a pattern
        lagged = max(abs(residual[lag:] @ residual[:-lag]) for lag in range(1, LAGS + 1))
        hopeless = lagged * np.sqrt(len(residual)) > PATTERN * residual @ residual
    else:  # descents agree on a plateau too
        typical = np.median(np.linalg.norm(ledger.residuals(np.array(explorer.surveyed)), axis=1))
        hopeless = best.is_flat and np.linalg.norm(residual) > LITTLE * typical
    distances = np.linalg.norm(ledger.scores[explorer.ended] - best.scores, axis=1)
    return bool(hopeless or np.count_nonzero(distances < NEARBY * np.sqrt(ledger.space.size)) < arrivals)


def _convex(explorer: Explorer) -> bool:
    """Whether the cost is a sum of squares of a linear model, which has one mode."""
    ledger, best = explorer.ledger, explorer.best
    plateau = best.is_flat and ledger.complaint(best.index)  # which looks linear too
    return isinstance(ledger.likelihood.density, UnitSquares) and best.model.is_linear and not plateau
