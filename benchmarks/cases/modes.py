"""Posteriors with several modes."""

import numpy as np
from scipy import special, stats

from benchmarks.cases.base import around, between, by_column, case


@case
def two_modes(rng):
    t = np.linspace(0, 2, 8)
    model = by_column(lambda a, b, c: c * np.exp(-(a**2) * t) + b * np.sin(t + a**2))
    return {
        "model": model,
        "prior": [stats.norm(0.2, 1), stats.norm(), stats.norm(1, 1)],
        "sd": 0.05,
        "truth": [1.1, 0.5, 2],
    }


@case
def absorption(rng):
    """Absorption and elimination can swap roles."""
    t = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12])
    model = by_column(
        lambda up, down, volume: 10 * up / volume * t * np.exp(-down * t) * special.exprel((down - up) * t)
    )
    return {
        "model": model,
        "prior": [around(0.8, 2.5), around(0.4, 2.5), around(2, 2.5)],
        "sd": 0.08,
        "truth": [1.2, 0.3, 2.5],
    }


@case
def two_decays(rng):
    t = np.geomspace(0.03, 10, 20)
    model = by_column(lambda a, k, b, m: a * np.exp(-k * t) + b * np.exp(-m * t))
    return {
        "model": model,
        "prior": [between(0, 2), around(1.5, 3), between(0, 2), around(1, 3)],
        "sd": 0.02,
        "truth": [1.2, 4, 0.7, 0.4],
    }


@case
def three_roots(rng):
    model = by_column(lambda x, y: np.c_[x**3 - 2 * x, y + 0.3 * x])
    return {"model": model, "prior": [stats.norm(0, 1.2), stats.norm()], "sd": 0.1, "truth": [0.1, 0.3]}


@case
def mirrored_source(rng):
    """Sensors on one line cannot tell which side of it the source is on."""
    sensors = np.linspace(0, 1, 6)
    model = by_column(lambda x, y, size: size / (0.1 + np.hypot(x - sensors, y - 0.4)))
    return {
        "model": model,
        "prior": [between(0, 1), between(0, 1), around(1, 1.5)],
        "sd": 0.05,
        "truth": [0.3, 0.65, 1.1],
    }
