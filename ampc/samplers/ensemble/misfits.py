"""An ensemble's residuals as the Kalman update needs them: independent, and in units of the noise."""

import numpy as np

from ampc._support.arrays import Array
from ampc.noise.likelihood import Likelihood

# The steps of the EM algorithm for the noise's unknowns, and the change at which it stops sooner.
_MOST_STEPS, _SETTLED = 30, 0.01


def present_misfits(likelihood: Likelihood, residuals: Array) -> Array:
    """With the noise's unknowns set to suit these members."""
    return _whitened(likelihood, residuals, residuals)


def expected_misfits(likelihood: Likelihood, residuals: Array, weight: float) -> Array:
    """With the noise's unknowns set to suit the members as they will be, once the data have had this weight.

    Early members miss the data widely, and a noise level that suited them would teach them nothing.
    """
    misfits = present_misfits(likelihood, residuals)
    for _ in range(0 if likelihood.is_affine and not likelihood.level_names else _MOST_STEPS):
        earlier, misfits = misfits, _whitened(likelihood, residuals, _after(residuals, misfits, weight))
        if np.allclose(misfits, earlier, rtol=_SETTLED):
            break
    return misfits


def _whitened(likelihood: Likelihood, residuals: Array, fits: Array) -> Array:
    typical = np.copysign(np.sqrt(np.mean(fits**2, axis=0)), fits.mean(axis=0))
    return likelihood.whiten(residuals, typical)


def _after(residuals: Array, misfits: Array, weight: float) -> Array:
    """The residuals after a Kalman update, if the model is linear."""
    members, centre = len(misfits), misfits.mean(axis=0)
    anomalies, own = misfits - centre, residuals - residuals.mean(axis=0)
    ratios, axes = np.linalg.eigh(anomalies @ anomalies.T * (weight / (members - 1)))
    kept = 1 / (1 + ratios.clip(0))
    shift = axes @ (kept * (axes.T @ (anomalies @ centre))) * (weight / (members - 1))
    return residuals.mean(axis=0) - shift @ own + (axes * np.sqrt(kept)) @ axes.T @ own
