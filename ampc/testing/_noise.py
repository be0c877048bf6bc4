"""The contract of a `Noise`."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ampc._support.arrays import Array, read_only
from ampc._support.inputs import as_floats
from ampc.noise.base import Noise, ShippedNoise, bind
from ampc.noise.custom import CustomLikelihood, outputs_near
from ampc.testing._contract import SURPRISE, Contract

# Enough simulated data sets to reveal a scale that is off by a quarter.
_SIMULATIONS = 2000
_METHODS = ("log_likelihood", "pointwise", "simulate")
_SIMULATE = "simulate must draw from the distribution of log_likelihood"


def check_noise(noise: Noise, data: ArrayLike, *, independent: bool = True) -> None:
    """Check that a noise's likelihood is vectorised, and that its optional methods agree with it.

    A noise with parameters of its own is checked at a low and at a high value of them, and its
    likelihood must also depend on them as its `simulate` does.

    Args:
        noise: The noise.
        data: Observations of the kind that it is meant for, with none missing.
        independent: Whether the `pointwise` terms should add up to the log likelihood.
    """
    contract = Contract(noise)
    contract.require_kind(noise, Noise, "the noise")
    shaped = read_only(as_floats(data, "data"))
    # A shipped noise's settings may be shaped like the data, which a `Noise`'s flat methods cannot tell.
    shipped = all(getattr(type(noise), each) is getattr(ShippedNoise, each) for each in _METHODS)
    try:
        likelihood = bind(noise, shaped) if shipped else CustomLikelihood.of(shaped, noise)
    except ValueError as error:
        raise AssertionError(str(error)) from error
    outputs, size = outputs_near(likelihood.observations), len(likelihood.unknowns)
    if not isinstance(likelihood, CustomLikelihood):
        contract.array(likelihood.log_likelihood(outputs), (len(outputs),), "log_likelihood")
        return
    for score in (-1.0, 1.0) if size else (0.0,):
        value = likelihood.unknowns.values(np.full(size, score))
        _check_outputs(contract, likelihood, outputs, value, independent)
    for name, step in zip(likelihood.level_names, np.eye(size) / np.sqrt(likelihood.size), strict=True):
        pair, values = outputs[[-1, -1]], likelihood.unknowns.values(np.array([step, -step]))
        if independent:
            contract.require(
                _adds_up(contract, likelihood, pair, values),
                f"pointwise and log_likelihood must depend on {name} alike",
            )
        _check_simulation(contract, likelihood, pair, values, f"{_SIMULATE}, with every term that has {name}")


def _check_outputs(
    contract: Contract, likelihood: CustomLikelihood, outputs: Array, value: Array, independent: bool
) -> None:
    """How the methods depend on the outputs, at one value of the unknowns."""
    agree = _adds_up(contract, likelihood, outputs, value)
    contract.require(agree or not independent, "pointwise must add up to log_likelihood and a constant")
    residual = likelihood._residuals(outputs[-1])
    with np.errstate(all="ignore"):
        step = likelihood.scales_at(residual, value) / np.sqrt(likelihood.size)
        pair = likelihood._outputs(np.array([residual, residual + step]))
    _check_simulation(contract, likelihood, pair, np.array([value, value]), _SIMULATE)


def _adds_up(contract: Contract, likelihood: CustomLikelihood, outputs: Array, values: Array) -> bool:
    """Whether the pointwise terms, if there are any, differ between rows as the log likelihood does."""
    totals, terms = (
        likelihood.call(method, outputs, likelihood.observations, values) for method in _METHODS[:2]
    )
    totals = contract.array(totals, (len(outputs),), "log_likelihood")
    if terms is None:
        return True
    sums = contract.array(terms, outputs.shape, "pointwise").sum(axis=1)
    return np.allclose(np.diff(sums), np.diff(totals), rtol=1e-6, atol=1e-9 * abs(totals).max())


def _check_simulation(
    contract: Contract, likelihood: CustomLikelihood, pair: Array, values: Array, rule: str
) -> None:
    """Data from each of two rows must be mistaken for the other's as often as the likelihood expects."""
    excess, rng = np.zeros(_SIMULATIONS), np.random.default_rng(0)
    for own, value in enumerate(values):
        rows = np.tile(pair[own], (_SIMULATIONS, 1))
        if (data := likelihood.call("simulate", rows, rng, value)) is None:
            return
        data = contract.array(data, rows.shape, "simulate's result")
        with np.errstate(all="ignore"):
            logs = np.array([likelihood.call("log_likelihood", pair, each, values) for each in data])
        possible = np.isfinite(logs[:, own]).all()
        contract.require(possible, "simulate must give data that log_likelihood finds possible")
        # The other row has the posterior chance p, so a right likelihood gives E[p] = 2 E[p (1 - p)].
        other = special.expit(np.fmax(logs[:, 1 - own], -np.inf) - logs[:, own])
        excess += other * (2 * other - 1)
    contract.require(abs(excess.sum()) / (np.linalg.norm(excess) + 1e-300) < SURPRISE, rule)
