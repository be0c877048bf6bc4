"""One round of ES-MDA: a localised Kalman update of every member, in square-root form."""

import numpy as np
from scipy.linalg import blas

from ampc._support.arrays import Array
from ampc.samplers.ensemble.localisation import Dependence, least_correlation, neighbours, remainder

# The cost grows with the square of the data. More than this are replaced by their principal components.
_MOST_DATA = 5000


def assimilate(
    scores: Array, misfits: Array, inflation: float, known: Dependence | None
) -> tuple[Array, Dependence]:
    """The members' new normal scores. `misfits` has a row for each member, in units of independent noise.

    The data are taken one at a time, with the noise's variance times `inflation` (Whitaker and Hamill, 2002).
    Each is split into a regression on the few parameters that it plainly depends on, and a remainder. The
    whole datum moves those parameters. Only the remainder moves the others, so a datum that few parameters
    explain leaves the rest alone, while one that thousands share is still fitted.
    """
    members, size = scores.shape
    if misfits.shape[1] > _MOST_DATA:
        misfits, known = (
            misfits @ np.linalg.svd(misfits - misfits.mean(axis=0), full_matrices=False)[2][:-1].T,
            None,
        )
    known = known or Dependence.unknown(misfits.shape[1])
    # The state has a row for each parameter, and then one for each datum's remainder.
    state = np.ascontiguousarray(np.c_[scores, misfits].T)
    mean = state.mean(axis=1)
    state -= mean[:, None]
    dependence = known.extended(state[:size], state[size:])
    links, regressions = dependence.links(size), []
    for row, own in enumerate(dependence.parameters, size):
        state[row], slopes = remainder(state[row], state[own])
        mean[row] -= slopes @ mean[own]
        regressions.append((row, own, slopes))

    threshold, squares = least_correlation(members, len(state)), np.einsum("ij,ij->i", state, state)
    # From the last datum back, so that the rows of those that are done can be dropped.
    for row, own, slopes in reversed(regressions):
        datum, misfit = state[row] + slopes @ state[own], mean[row] + slopes @ mean[own]
        state, mean, squares = state[:row], mean[:row], squares[:row]
        products, length = state @ datum, datum @ datum
        plain = products**2 > threshold**2 * squares * length
        # Fitting one datum correlates its parameters, so those of data that overlap move together.
        plain |= neighbours(links, own)[:row]
        variance = length / (members - 1) + inflation
        gain = np.where(plain, products, state @ remainder(datum, state[own])[0]) / ((members - 1) * variance)
        mean -= gain * misfit
        gain /= 1 + np.sqrt(inflation / variance)
        state = blas.dger(-1.0, datum, gain, a=state.T, overwrite_a=True).T
        squares += gain * (gain * length - 2 * products)
    return state.T + mean, dependence
