"""The few stored runs whose repeats are most likely to show a change of the model."""

import math

import numpy as np
from scipy.stats import rankdata

from ampc._support.arrays import Array, Indices
from ampc.problem import Problem
from ampc.store.attempt import Attempt

# Of the parameters, of the outputs and of each forecast, this many evenly spaced entries are looked at.
_MOST_ENTRIES = 24
# The likelihood is computed for about this many runs. A store of long chains has far more.
_MOST_SCORED = 2000
# A cap or a switch shows in the tails, so a rank counts by this odd power of its distance from the median.
_POWER = 7


def in_posterior(problem: Problem, runs: list[Attempt]) -> Indices:
    """The runs that fit about as well as a draw from the posterior does, the best first."""
    likelihood, size = problem.likelihood, problem.prior.size
    scored = np.arange(len(runs))[:: 1 + len(runs) // _MOST_SCORED]
    if not problem.data.size:  # a scenario, which runs nowhere else
        return scored
    with np.errstate(all="ignore"):
        fits = likelihood.log_density(likelihood.residuals(np.array([runs[each].output for each in scored])))
    fits = np.nan_to_num(fits, nan=-np.inf, neginf=-np.inf)
    # Three sds into the tail of half a chi-squared.
    count = np.count_nonzero(fits > fits.max() - size / 2 - 3 * math.sqrt(size / 2))
    return scored[np.argsort(-fits, kind="stable")[: max(count, math.ceil(len(scored) / 4))]]


def spread(runs: list[Attempt], posterior: Indices, count: int, done: list[int]) -> list[int]:
    """Runs at the extremes of the parameters, outputs and forecasts: in the posterior and in all, by turns.

    Each is the one that reaches furthest beyond those before it. An odd count over one ends with the best.
    Those that are `done` come first, and count.
    """
    features, weights = _features(runs)
    pools = [_Reach(features, weights, each) for each in (posterior, np.arange(len(runs)))]
    chosen, count = list(done), min(count, len(runs))
    for turn in range(len(done), count):
        last = turn == count - 1 and turn and not turn % 2 and posterior[0] not in chosen
        pool = pools[turn % 2 or len(set(posterior) - set(chosen)) == 0]
        chosen.append(int(posterior[0]) if last else pool.furthest(chosen))
    # A forecast that few runs have must be compared too.
    for key in dict.fromkeys(key for each in runs for key in each.extras):
        if not any(key in runs[each].extras for each in chosen):
            chosen.append(max(index for index, each in enumerate(runs) if key in each.extras))
    return chosen


class _Reach:
    def __init__(self, features: Array, weights: Array, members: Indices) -> None:
        ranks = rankdata(features[members], axis=0, nan_policy="omit")
        counts = np.isfinite(ranks).sum(axis=0)
        signed = np.nan_to_num((2 * ranks - counts - 1) / np.maximum(counts - 1, 1)) ** _POWER * weights
        self._members, self._ends = members, np.c_[signed, -signed].clip(min=0)

    def furthest(self, chosen: list[int]) -> int:
        taken = np.isin(self._members, chosen)
        gains = (self._ends - self._ends[taken].max(axis=0, initial=0)).clip(min=0).sum(axis=1)
        return int(self._members[np.where(taken, -1, gains).argmax()])


def _features(runs: list[Attempt]) -> tuple[Array, Array]:
    """A row for each run, and weights that give each kind of number the same say."""
    kinds: list[list[Array | None]] = [[each.parameters for each in runs], [each.output for each in runs]]
    kinds += [
        [each.extras.get(key) for each in runs] for key in dict.fromkeys(k for e in runs for k in e.extras)
    ]
    blocks = [block for kind in kinds if (block := _some_entries(kind)).size]
    return np.hstack(blocks), np.concatenate([np.full(each.shape[1], 1 / each.shape[1]) for each in blocks])


def _some_entries(arrays: list[Array | None]) -> Array:
    size = next((each.size for each in arrays if each is not None), 0)
    entries = np.linspace(size - 1, 0, min(size, _MOST_ENTRIES)).astype(int)
    blank = np.full(len(entries), np.nan)
    return np.array([blank if each is None or each.size != size else each.flat[entries] for each in arrays])
