"""Whether chains have mixed: rank-normalised R-hat and the effective size (Vehtari et al., 2021)."""

import numpy as np

from ampc._arrays import Array

R_HAT_LIMIT = 1.01
FEWEST_EFFECTIVE = 400
# Each half of a split chain needs two draws for a variance.
_FEWEST_DRAWS = 4


def r_hat(draws: Array) -> Array:
    """R-hat for each column of (chain, draw, column); inf where the chains never moved."""
    from arviz_stats.base import array_stats

    if len(draws) == 1:  # one chain is compared with itself, by quarters
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, draws.shape[2])
    values = np.full(draws.shape[2], np.inf)
    for column in _judgeable(draws):
        with np.errstate(all="ignore"):
            values[column] = array_stats.rhat(draws[..., column])
    return np.where(np.isnan(values), np.inf, values)


def effective_size(draws: Array) -> Array:
    """The bulk effective size of each column of (chain, draw, column); 0 where the chains never moved."""
    from arviz_stats.base import array_stats

    values = np.zeros(draws.shape[2])
    for column in _judgeable(draws):
        values[column] = array_stats.ess(draws[..., column], method="bulk")
    return np.nan_to_num(values)


def _judgeable(draws: Array) -> list[int]:
    if draws.shape[1] < _FEWEST_DRAWS:
        return []
    return list(np.flatnonzero((draws != draws[:, :1]).any(axis=(0, 1))))
