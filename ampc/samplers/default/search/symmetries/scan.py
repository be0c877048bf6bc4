"""A scan along one parameter, for the aliases of a period or the like."""

import numpy as np

from ampc._support.arrays import Array, Indices
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.search.tasks import Task

# The scan spans this many prior sds on each side, and begins with so many evenly spaced runs.
SPAN, FIRST = 2.5, 6
# Neighbours are close enough when their outputs differ by under this share of the scan's usual difference.
RESOLVED = 0.5
# It ends at so many runs, resolved or not.
MOST_RUNS = 300
# A dip's misfit is under this share of the scan's median.
DIP = 0.8
# Slopes are probed over the distance that changes the outputs by this many units of the noise.
PROBE = 1.0


def dips(scored: ScoredRuns, peak: Peak, axis: int) -> Task[list[int]]:
    """The runs of a scan that the peak's other parameters could best turn into a good fit, the best first."""
    # That takes exact slopes, and a descent leaves rough ones. Each further scan finds these runs made.
    spreads = 1 / (1 + peak.rates(scored))
    yield scored.space.from_scores(peak.scores + PROBE * np.diag(spreads))
    peak = Peak.at(scored, peak.index)
    runs = yield from _scan(scored, peak, axis)
    misfits = np.array([peak.profiled(scored, index) for index in runs])
    lowest = (misfits <= np.r_[np.inf, misfits[:-1]]) & (misfits <= np.r_[misfits[1:], np.inf])
    kept = lowest & (misfits < DIP * np.median(misfits))
    return runs[kept][np.argsort(misfits[kept])].tolist()


def _scan(scored: ScoredRuns, peak: Peak, axis: int) -> Task[Indices]:
    """Runs along one parameter through a peak, in order, close enough to show every turn of the outputs."""

    def along(values: Array) -> Array:
        return scored.space.from_scores(
            np.where(np.arange(len(peak.scores)) == axis, values[:, None], peak.scores)
        )

    runs, values = np.array([peak.index]), np.linspace(-SPAN, SPAN, FIRST)
    while len(values) and len(runs) < MOST_RUNS:
        runs = np.unique(np.r_[runs, (yield along(values))])
        runs = runs[np.argsort(scored.scores[runs, axis])]
        changes = (scored.residuals(runs) - peak.model.residual) / peak.scales
        usual = np.quantile(np.nan_to_num(np.linalg.norm(changes, axis=1)), 0.75)
        places = scored.scores[runs, axis]
        coarse = (np.linalg.norm(np.diff(changes, axis=0), axis=1) > RESOLVED * usual + 1) & (
            np.diff(places) > 1e-3
        )
        values = (places[:-1] + places[1:])[coarse] / 2
    return runs[scored.usable[runs]]
