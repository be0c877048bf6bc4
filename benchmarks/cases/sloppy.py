"""Posteriors with long, thin or curved arms, where the data fix only some combinations of the parameters."""

import numpy as np
from scipy import special

import ampc
from benchmarks.cases import odes
from benchmarks.cases.base import Collection, around, between, by_column, decades

SLOPPY = Collection(hard=True)


@SLOPPY.add
def two_pools(rng):
    """Litter decays, and part of it becomes humus, which decays too slowly for the study to time it."""
    t = np.geomspace(0.1, 8, 14)

    def remaining(fast, slow, passed, first):
        formed = passed * first * fast * t * np.exp(-slow * t) * special.exprel((slow - fast) * t)
        return 100 * (first * np.exp(-fast * t) + (1 - first) * np.exp(-slow * t) + formed)

    return {
        "model": by_column(remaining),
        "prior": {
            "fast": decades(0.1, 10),
            "slow": decades(1e-4, 0.1),
            "passed": between(0, 1),
            "first": between(0, 1),
        },
        "sd": 0.5,
        "truth": [0.7, 0.015, 0.3, 0.6],
    }


@SLOPPY.add
def deep_compartment(rng):
    """An oral dose that also enters a deep tissue, from which its return is barely seen."""
    t = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 10, 12])

    def concentration(uptake, loss, inward, outward, volume):
        total = loss + inward + outward
        fast = (total + np.sqrt(total**2 - 4 * loss * outward)) / 2
        slow = loss * outward / fast
        share = (fast - outward) / (fast - slow)

        def absorbed(rate):
            return (
                uptake * t * np.exp(-np.minimum(rate, uptake) * t) * special.exprel(-abs(uptake - rate) * t)
            )

        return 100 / volume * (share * absorbed(fast) + (1 - share) * absorbed(slow))

    return {
        "model": by_column(concentration),
        "prior": {
            "uptake": around(2, 2),
            "loss": around(0.1, 5),
            "inward": around(0.1, 5),
            "outward": decades(1e-3, 1),
            "volume": around(20, 2),
        },
        "noise": ampc.LogNormalNoise(sd=0.05),
        "observe": lambda exact: exact * rng.lognormal(0, 0.05, exact.shape),
        "truth": [2.2, 0.18, 0.15, 0.04, 18],
    }


@SLOPPY.add
def unsaturated_enzyme(rng):
    """The doses stop short of saturation, so the data fix little more than a ratio of the constants."""
    substrate, inhibitor = (each.ravel() for each in np.meshgrid(np.geomspace(0.05, 2, 6), [0, 1, 4]))

    def speed(most, half, competing, trapping):
        return (
            most * substrate / (half * (1 + inhibitor / competing) + substrate * (1 + inhibitor / trapping))
        )

    return {
        "model": by_column(speed),
        "prior": {
            "most": decades(0.1, 1e4),
            "half": decades(0.01, 1e3),
            "competing": decades(0.01, 1e3),
            "trapping": decades(0.01, 1e3),
        },
        "sd": 0.08,
        "truth": [60, 25, 2.5, 4],
    }


@SLOPPY.add
def monod_batch(rng):
    """A culture uses up its substrate, which alone is measured. The yield and the inoculum trade off."""
    return {
        "model": odes.substrate_left,
        "prior": {
            "growth": decades(0.03, 3),
            "half": decades(0.3, 100),
            "yield": between(0.1, 0.9),
            "inoculum": decades(1e-3, 1),
            "death": decades(1e-4, 0.1),
        },
        "sd": 0.15,
        "truth": [0.45, 4, 0.5, 0.08, 0.01],
    }


@SLOPPY.add
def early_outbreak(rng):
    """Counts of an SEIR epidemic up to just past its peak, with the share that is reported unknown."""
    return {
        "model": odes.reported_cases,
        "prior": {
            "contact": decades(0.1, 10),
            "onset": decades(0.03, 3),
            "recovery": decades(0.01, 1),
            "seed": decades(1e-6, 1e-2),
            "reported": decades(1e-3, 1),
        },
        "noise": ampc.PoissonNoise(),
        "observe": rng.poisson,
        "truth": [0.7, 0.3, 0.2, 3e-4, 0.03],
    }
