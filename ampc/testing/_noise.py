"""The contract of a `Noise`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ampc._support.arrays import Array, read_only
from ampc._support.inputs import as_floats
from ampc.noise.base import Noise, ShippedNoise, bind
from ampc.noise.custom import outputs_near
from ampc.noise.custom_unknowns import CustomMarginalLikelihood
from ampc.noise.likelihood import Likelihood
from ampc.noise.unknowns.marginal import Marginal
from ampc.testing._contract import SURPRISE, Contract

# Enough simulated data sets to reveal a scale that is off by a quarter.
_SIMULATIONS = 2000
_METHODS = ("log_likelihood", "pointwise", "simulate")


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
    try:
        likelihood = bind(noise, shaped)
    except ValueError as error:
        raise AssertionError(str(error)) from error
    if isinstance(likelihood, CustomMarginalLikelihood):
        _check_with_unknowns(contract, likelihood, independent)
    else:
        _check_plain(contract, noise, likelihood, independent)


def _check_with_unknowns(contract: Contract, likelihood: CustomMarginalLikelihood, independent: bool) -> None:
    assert isinstance(likelihood.density, Marginal)
    unknowns, data, at = likelihood.density.unknowns, likelihood.observations, likelihood.written.at
    size, outputs = len(unknowns), outputs_near(data)[-1:]
    for score in (-1.0, 1.0):
        given = at(unknowns.values(np.full(size, score)))
        _check_plain(contract, given, bind(given, data), independent)
    usual = at(unknowns.values(np.zeros(size)))
    for name, step in zip(unknowns.names, np.eye(size) / np.sqrt(len(data)), strict=True):
        values = unknowns.values(np.array([step, -step]))
        pair = np.repeat(outputs, 2, axis=0)
        totals = at(values).log_likelihood(pair.copy(), data)
        if independent and (terms := at(values).pointwise(pair.copy(), data)) is not None:
            agree = np.allclose(np.diff(terms.sum(axis=1)), np.diff(totals), atol=1e-9 * abs(totals).max())
            contract.require(agree, f"pointwise and log_likelihood must depend on {name} alike")
        if usual.simulate(outputs.copy(), np.random.default_rng(0)) is not None:
            rule = (
                f"simulate must draw from the distribution of log_likelihood, with every term that has {name}"
            )
            _check_confusion(contract, [at(each) for each in values], at(values), pair, rule)


def _check_plain(contract: Contract, noise: Noise, likelihood: Likelihood, independent: bool) -> None:
    values = likelihood.observations
    outputs = outputs_near(values)
    if isinstance(noise, ShippedNoise) and all(
        getattr(type(noise), each) is getattr(ShippedNoise, each) for each in _METHODS
    ):
        # Its settings may be shaped like the data, which the flat methods of a `Noise` cannot tell it.
        contract.array(likelihood.log_likelihood(outputs), (len(outputs),), "log_likelihood")
        return
    totals = contract.array(noise.log_likelihood(outputs.copy(), values), (len(outputs),), "log_likelihood")
    if (terms := noise.pointwise(outputs.copy(), values)) is not None:
        sums = contract.array(terms, outputs.shape, "pointwise").sum(axis=1)
        agree = np.allclose(np.diff(sums), np.diff(totals), rtol=1e-6, atol=1e-9 * abs(totals).max())
        contract.require(agree or not independent, "pointwise must add up to log_likelihood and a constant")
    if noise.simulate(outputs.copy(), np.random.default_rng(0)) is not None:
        _check_simulation(contract, noise, likelihood, outputs[-1])


def _check_simulation(contract: Contract, noise: Noise, likelihood: Likelihood, output: Array) -> None:
    residual = likelihood.residuals(output)
    pair = likelihood.outputs(
        np.array([residual, residual + likelihood.scales(residual) / np.sqrt(len(output))])
    )
    _check_confusion(
        contract, [noise, noise], noise, pair, "simulate must draw from the distribution of log_likelihood"
    )


def _check_confusion(
    contract: Contract, sources: Sequence[Noise], noise: Noise, pair: Array, rule: str
) -> None:
    """Data from each of two rows must be mistaken for the other's as often as the likelihood expects."""
    excess, rng = np.zeros(_SIMULATIONS), np.random.default_rng(0)
    for own, source in enumerate(sources):
        rows = np.tile(pair[own], (_SIMULATIONS, 1))
        data = contract.array(source.simulate(rows, rng), rows.shape, "simulate's result")
        with np.errstate(all="ignore"):
            logs = np.array([noise.log_likelihood(pair.copy(), each) for each in data])
        possible = np.isfinite(logs[:, own]).all()
        contract.require(possible, "simulate must give data that log_likelihood finds possible")
        # The other row has the posterior chance p, so a right likelihood gives E[p] = 2 E[p (1 - p)].
        other = special.expit(np.fmax(logs[:, 1 - own], -np.inf) - logs[:, own])
        excess += other * (2 * other - 1)
    contract.require(abs(excess.sum()) / (np.linalg.norm(excess) + 1e-300) < SURPRISE, rule)
