"""Posteriors with a second mode or a plateau that one descent would miss. These guided the search's design.

Each has one data set, on which at least 12% of the mass lies off the main mode.
"""

import numpy as np
from scipy import special, stats

from benchmarks.cases.base import Collection, around, between, by_column, decades

HIDDEN = Collection(hard=True)


@HIDDEN.add
def two_arcs(rng):
    """The impedance of a resistor, two flattened arcs that can swap roles, and a diffusion tail."""
    s = 1j * np.geomspace(0.1, 1e5, 16)

    def impedance(r0, r1, c1, n1, r2, c2, n2, w):
        z = r0 + r1 / (1 + (s * r1 * c1) ** n1) + r2 / (1 + (s * r2 * c2) ** n2) + w / np.sqrt(s)
        return np.c_[z.real, z.imag]

    return {
        "model": by_column(impedance),
        "prior": {
            "R0": decades(0.01, 100),
            "R1": decades(0.03, 30),
            "C1": around(1e-3, 12),
            "n1": between(0.5, 1),
            "R2": decades(0.1, 1000),
            "C2": around(3e-3, 20),
            "n2": between(0.6, 1),
            "W": decades(0.01, 100),
        },
        "sd": 0.02,
        "truth": [0.8, 1.5, 3e-4, 0.85, 5, 4e-3, 0.9, 1.2],
        "minor": lambda p: p[:, 2] > p[:, 5],
    }


@HIDDEN.add
def three_decays(rng):
    """Three exponentials, whose priors allow several orders."""
    t = np.geomspace(0.01, 30, 24)
    return {
        "model": by_column(
            lambda a1, k1, a2, k2, a3, k3: a1 * np.exp(-k1 * t) + a2 * np.exp(-k2 * t) + a3 * np.exp(-k3 * t)
        ),
        "prior": {
            "A1": decades(0.01, 10),
            "k1": decades(0.5, 1000),
            "A2": around(1, 4),
            "k2": around(4, 8),
            "A3": decades(0.001, 10),
            "k3": around(0.1, 6),
        },
        "sd": 0.01,
        "truth": [1.4, 12, 0.9, 1.3, 0.6, 0.12],
        "minor": lambda p: (p[:, 1] < p[:, 3]) | (p[:, 3] < p[:, 5]),
    }


@HIDDEN.add
def rate_and_lifetime(rng):
    """Two exponentials, one with a rate and one with a lifetime, so no swap of values exchanges them."""
    t = np.geomspace(0.5, 200, 18)
    return {
        "model": by_column(
            lambda loss, store, lifetime, pulse: pulse * np.exp(-loss * t) + store * np.exp(-t / lifetime)
        ),
        "prior": {
            "loss": around(0.25, 4),
            "store": between(0, 100),
            "lifetime": decades(0.5, 500),
            "pulse": around(40, 2),
        },
        "sd": 0.6,
        "truth": [0.3, 28, 45, 55],
        "minor": lambda p: p[:, 0] * p[:, 2] < 1,
    }


@HIDDEN.add
def two_peaks(rng):
    """Two Gaussian peaks on a slope. Neither the names, their order nor the priors' families pair them."""
    x = np.linspace(0, 10, 40)

    def spectrum(a, b, c, d, e, f, g, h):
        return c + g * x + a * np.exp(-0.5 * ((x - e) / h) ** 2) + f * np.exp(-0.5 * ((x - b) / d) ** 2)

    return {
        "model": by_column(spectrum),
        "prior": {
            "a": around(2, 2),
            "b": between(1, 9),
            "c": stats.norm(0, 1),
            "d": around(0.7, 1.6),
            "e": stats.norm(3.5, 2),
            "f": between(0, 5),
            "g": stats.norm(0, 0.1),
            "h": between(0.2, 1.5),
        },
        "sd": 0.08,
        "truth": [2.6, 6.6, 0.4, 0.8, 3.4, 1.5, -0.03, 0.55],
        "minor": lambda p: p[:, 4] > p[:, 1],
    }


@HIDDEN.add
def aliased_period(rng):
    """One reading a night, at nearly the same hour, cannot tell a frequency f from 1 - f."""
    t = np.sort(rng.choice(24, 16, replace=False)) - 12 + 0.005 * rng.standard_normal(16)
    return {
        "model": by_column(
            lambda period, size, phase, mean: mean + size * np.cos(2 * np.pi * t / period + phase)
        ),
        "prior": {
            "period": decades(1.1, 30),
            "size": around(1, 2.5),
            "phase": between(-np.pi, np.pi),
            "mean": stats.norm(0, 2),
        },
        "sd": 0.2,
        "truth": [3.4, 1.8, 1.1, 0.5],
        "minor": lambda p: p[:, 0] > 2,
    }


@HIDDEN.add
def signed_switch(rng):
    """The gain and the slope can change sign together, and their priors are not centred on zero."""
    x = np.linspace(-3, 3, 16)
    return {
        "model": by_column(lambda gain, slope, centre, level: level + gain * np.tanh(slope * (x - centre))),
        "prior": {
            "gain": stats.norm(0.8, 1.5),
            "slope": between(-2.5, 4),
            "centre": stats.norm(0, 1),
            "level": stats.norm(0, 2),
        },
        "sd": 0.06,
        "truth": [1.7, 1.2, 0.5, -0.6],
        "minor": lambda p: p[:, 0] < 0,
    }


@HIDDEN.add
def fast_rise(rng):
    """Only the first readings see the rise, and barely, so any faster rate fits nearly as well."""
    t = np.arange(1.0, 13)
    return {
        "model": by_column(lambda rate, level: -level * np.expm1(-rate * t)),
        "prior": {"rate": decades(1e-5, 1e3), "level": decades(0.1, 100)},
        "sd": 0.2,
        "truth": [2.3, 5],
        "minor": lambda p: p[:, 0] > 6,
    }


@HIDDEN.add
def faint_tail(rng):
    """A slow component is barely seen. Where its size is negligible, its rate is free."""
    t = np.geomspace(0.1, 40, 20)
    return {
        "model": by_column(
            lambda size, rate, tail, fade: size * np.exp(-rate * t) + tail * np.exp(-fade * t)
        ),
        "prior": {
            "size": around(10, 3),
            "rate": around(1, 2),
            "tail": decades(1e-7, 10),
            "fade": decades(1e-3, 0.2),
        },
        "sd": 0.1,
        "truth": [8, 1.3, 0.135, 0.03],
        "minor": lambda p: p[:, 2] < 0.01,
    }


@HIDDEN.add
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


@HIDDEN.add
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


@HIDDEN.add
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


@HIDDEN.add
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
