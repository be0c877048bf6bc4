"""Ordinary differential equations: stiff, oscillating, and observed by counts."""

import numpy as np
from scipy import stats

import ampc
from benchmarks.cases import odes
from benchmarks.cases.base import around, between, case


@case
def lynx_hare(rng):
    from ampc.cli import demo

    rate, coupling = stats.truncnorm(-2, np.inf, 1, 0.5), stats.truncnorm(-1, np.inf, 0.05, 0.05)
    return {
        "model": odes.predator_and_prey,
        "prior": [rate, coupling, rate, coupling, around(10, np.e), around(10, np.e)],
        "noise": ampc.LogNormalNoise(sd=around(1 / np.e, np.e), groups=[["hare", "lynx"]] * 21),
        "data": demo.PELTS,
        "truth": [0.55, 0.028, 0.8, 0.024, 34, 6],
        "far": True,
    }


@case
def epidemic_counts(rng):
    prior = [around(0.8, 1.4), around(0.2, 1.5), around(0.005, 2.5)]
    return {"model": odes.epidemic, "prior": prior, "noise": ampc.PoissonNoise(), "observe": rng.poisson}


@case
def neuron(rng):
    return {
        "model": odes.fitzhugh_nagumo,
        "prior": [between(0, 0.6), between(0, 0.8), between(1.5, 4.5)],
        "sd": 0.3,
    }


@case
def stiff_reactions(rng):
    return {
        "model": odes.robertson,
        "prior": [around(0.04, 2.5), around(3e7, 2.5), around(1e4, 2.5)],
        "sd": 0.02,
    }
