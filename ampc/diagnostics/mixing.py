"""Whether chains have mixed: rank-normalised R-hat and the effective size (Vehtari et al., 2021).

The tests hold both to ArviZ's figures. ArviZ itself is not used, since it imports xarray and pandas
wherever they are installed, which takes as long as a whole small job.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, special

from ampc._support.arrays import Array

R_HAT_LIMIT = 1.01
FEWEST_EFFECTIVE = 400
# Each half of a split chain needs two draws for a variance.
_FEWEST_DRAWS = 4


def r_hat(draws: Array) -> Array:
    """R-hat for each column of (chain, draw, column); inf where the chains never moved."""
    # One chain is compared with itself, by quarters.
    return _by_column(_r_hat, _halves(draws) if len(draws) == 1 else draws, otherwise=np.inf)


def effective_size(draws: Array) -> Array:
    """The bulk effective size of each column of (chain, draw, column); 0 where the chains never moved."""
    return _by_column(_effective_size, draws, otherwise=0.0)


def _by_column(statistic: Callable[[Array], float], draws: Array, otherwise: float) -> Array:
    values = np.full(draws.shape[2], np.nan)
    if draws.shape[1] >= _FEWEST_DRAWS:
        moved = (draws != draws[:, :1]).any(axis=(0, 1)) & ~np.isnan(draws).any(axis=(0, 1))
        with np.errstate(all="ignore"):
            for column in np.flatnonzero(moved):
                values[column] = statistic(_halves(draws[..., column]))
    return np.where(np.isnan(values), otherwise, values)


def _r_hat(chains: Array) -> float:
    # Folding about the median exposes chains that differ only in their width.
    bulk, tails = (_variances(_scores(each)) for each in (chains, abs(chains - np.median(chains))))
    return np.sqrt(np.fmax(bulk[1] / bulk[0], tails[1] / tails[0]))


def _effective_size(chains: Array) -> float:
    scores, length = _scores(chains), chains.shape[1]
    within, total = _variances(scores)
    padded = fft.next_fast_len(2 * length)
    power = abs(fft.rfft(scores - scores.mean(axis=1, keepdims=True), padded)) ** 2
    correlations = 1 - (within - fft.irfft(power.mean(axis=0), padded)[:length] / length) / total
    correlations[0] = 1
    # Geyer's rule: sums of pairs of lags are positive and fall, so beyond that they are noise.
    pairs = correlations[: 2 * max(1, (length - 1) // 2)].reshape(-1, 2).sum(axis=1)
    end = np.append(pairs[:-1] <= 0, True).argmax()
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + np.maximum(correlations[2 * end], 0)
    return scores.size / np.maximum(time, 1 / np.log10(scores.size))


def _halves(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, chains.shape[1] - half :]])


def _scores(chains: Array) -> Array:
    """Normal scores of the ranks among all chains, by Blom's formula."""
    # Ties share their mean rank. SciPy's rankdata does the same, with a stable sort that is far slower.
    _, places, ties = np.unique(chains.ravel(), return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[places].reshape(chains.shape)


def _variances(chains: Array) -> tuple[float, float]:
    """The variance within a chain, and an estimate of the whole that includes that between chains."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)
