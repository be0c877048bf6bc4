"""The contract of a `Noise`."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ampc._support.arrays import Array, read_only
from ampc._support.inputs import as_floats
from ampc.noise.base import Noise, bind
from ampc.noise.custom import outputs_near
from ampc.noise.likelihood import Likelihood
from ampc.testing._contract import SURPRISE, Contract

# Enough simulated data sets to reveal a scale that is off by a quarter.
_SIMULATIONS = 2000


def check_noise(noise: Noise, data: ArrayLike, *, independent: bool = True) -> None:
    """Check that a noise's likelihood is vectorised, and that its optional methods agree with it.

    Args:
        noise: The noise.
        data: Observations of the kind that it is meant for, with none missing.
        independent: Whether the `pointwise` terms should add up to the log likelihood.
    """
    contract = Contract(noise)
    contract.require_kind(noise, Noise, "the noise")
    values = read_only(as_floats(data, "data").ravel())
    try:
        likelihood = bind(noise, values)
    except ValueError as error:
        raise AssertionError(str(error)) from error
    outputs = outputs_near(values)
    totals = contract.array(noise.log_likelihood(outputs.copy(), values), (len(outputs),), "log_likelihood")
    if (terms := noise.pointwise(outputs.copy(), values)) is not None:
        sums = contract.array(terms, outputs.shape, "pointwise").sum(axis=1)
        agree = np.allclose(np.diff(sums), np.diff(totals), rtol=1e-6, atol=1e-9 * abs(totals).max())
        contract.require(agree or not independent, "pointwise must add up to log_likelihood and a constant")
    if noise.simulate(outputs.copy(), np.random.default_rng(0)) is not None:
        _check_simulation(contract, noise, likelihood, outputs[-1])


def _check_simulation(contract: Contract, noise: Noise, likelihood: Likelihood, output: Array) -> None:
    """Data from each of two outputs must be mistaken for the other's as often as the likelihood expects."""
    residual, rng = likelihood.residuals(output), np.random.default_rng(0)
    pair = likelihood.outputs(
        np.array([residual, residual + likelihood.scales(residual) / np.sqrt(len(output))])
    )
    excess = np.zeros(_SIMULATIONS)
    for own in (0, 1):
        rows = np.tile(pair[own], (_SIMULATIONS, 1))
        data = contract.array(noise.simulate(rows, rng), rows.shape, "simulate's result")
        with np.errstate(all="ignore"):
            logs = np.array([noise.log_likelihood(pair.copy(), each) for each in data])
        possible = np.isfinite(logs[:, own]).all()
        contract.require(possible, "simulate must give data that log_likelihood finds possible")
        # The other output has the posterior chance p, so a right likelihood gives E[p] = 2 E[p (1 - p)].
        other = special.expit(np.fmax(logs[:, 1 - own], -np.inf) - logs[:, own])
        excess += other * (2 * other - 1)
    surprise = abs(excess.sum()) / (np.linalg.norm(excess) + 1e-300)
    contract.require(surprise < SURPRISE, "simulate must draw from the distribution of log_likelihood")
