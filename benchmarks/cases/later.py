"""Hidden modes and plateaus that played no part in the search's design: they were written after it.

Each has one data set, on which at least 12% of the mass lies off the main mode.
"""

import numpy as np
from scipy import special, stats

from benchmarks.cases.base import Collection, around, between, by_column, decades

LATER = Collection(hard=True)


@LATER.add
def two_sites(rng):
    """A ligand binds at two kinds of site, which can swap roles, and also binds without saturating."""
    ligand = np.geomspace(0.01, 300, 22)

    def bound(b1, k1, b2, k2, stray):
        return b1 * ligand / (k1 + ligand) + b2 * ligand / (k2 + ligand) + stray * ligand

    return {
        "model": by_column(bound),
        "prior": {
            "Bmax1": decades(1, 1000),
            "Kd1": around(0.7, 10),
            "Bmax2": around(60, 4),
            "Kd2": decades(0.03, 3000),
            "stray": decades(1e-3, 10),
        },
        "sd": 0.5,
        "truth": [35, 0.15, 80, 9, 0.12],
        "minor": lambda p: p[:, 1] > p[:, 3],
    }


@LATER.add
def interference(rng):
    """A resonance interferes with a background. The intensity hides the sign of the sum's imaginary part."""
    energy = np.linspace(0, 10, 36)

    def intensity(background, real, imaginary, centre, width):
        return abs(background + (real + 1j * imaginary) * width / (energy - centre + 1j * width)) ** 2

    return {
        "model": by_column(intensity),
        "prior": {
            "background": around(1, 3),
            "real": stats.norm(0, 3),
            "imaginary": stats.norm(0, 3),
            "centre": between(2, 8),
            "width": decades(0.1, 3),
        },
        "sd": 0.12,
        "truth": [1.5, 1.2, 0.8, 5.7, 0.6],
        "minor": lambda p: p[:, 2] < -p[:, 0],
    }


@LATER.add
def wrapped_delay(rng):
    """An echo's phase at evenly spaced frequencies gives its delay only up to whole turns."""
    frequency = np.arange(1.0, 7)

    def echo(delay, gain, damping):
        z = gain * np.exp(-(damping + 2j * np.pi * delay) * frequency)
        return np.c_[z.real, z.imag]

    return {
        "model": by_column(echo),
        "prior": {"delay": around(0.9, 1.6), "gain": decades(0.1, 10), "damping": decades(0.01, 1)},
        "sd": 0.05,
        "truth": [0.62, 1.4, 0.15],
        "minor": lambda p: p[:, 0] > 1,
    }


@LATER.add
def steep_threshold(rng):
    """Few readings lie on the slope, so any steeper step through the middle one fits nearly as well."""
    x = np.arange(12.0)
    return {
        "model": by_column(lambda low, rise, middle, steep: low + rise * special.expit(steep * (x - middle))),
        "prior": {
            "low": stats.norm(0, 2),
            "rise": around(3, 3),
            "middle": between(1, 10),
            "steep": decades(0.05, 200),
        },
        "sd": 0.1,
        "truth": [0.5, 4, 6.1, 3.2],
        "minor": lambda p: p[:, 3] > 8,
    }
