"""Posteriors of awkward shapes."""

import numpy as np
from scipy import stats

from benchmarks.cases.base import between, by_column, case


@case
def linear(rng):
    matrix = rng.standard_normal((30, 15)) / np.arange(1, 16)
    return {"model": lambda z: z @ matrix.T, "prior": [stats.norm()] * 15, "sd": 0.1}


@case
def soft_network(rng):
    inner, outer = rng.standard_normal((8, 12)) / 4, rng.standard_normal((12, 25))
    return {"model": lambda z: np.tanh(z @ inner) @ outer, "prior": [stats.norm()] * 8, "sd": 0.2}


@case
def banana(rng):
    model = by_column(lambda a, b: np.c_[a / 2, 5 * (b + a**2 + 0.3 * np.sin(2 * a))])
    return {"model": model, "prior": [stats.norm(0, 2)] * 2, "sd": 0.5, "truth": [0.4, 0.6]}


@case
def product_ridge(rng):
    t = np.linspace(0.2, 2, 6)
    return {
        "model": by_column(lambda a, b, c: a * b * t + c),
        "prior": [between(0.5, 3), between(0.5, 3), stats.norm()],
        "sd": 0.1,
    }


@case
def thin_ridge(rng):
    """Osborne's two close decays, as in NIST's MGH17, whose sizes and rates trade off along a curve."""
    x = np.linspace(0, 320, 33)
    box = [(0, 1), (0.5, 4), (-4, -0.2), (0.005, 0.017), (0.017, 0.04)]
    return {
        "model": by_column(lambda base, a, b, k, m: base + a * np.exp(-x * k) + b * np.exp(-x * m)),
        "prior": [between(*ends) for ends in box],
        "sd": 1.4e-3,
        "truth": [0.375, 1.936, -1.465, 0.01287, 0.02212],
    }


@case
def ring(rng):
    return {
        "model": by_column(lambda x, y: x**2 + y**2),
        "prior": [stats.norm(0.3, 1), stats.norm()],
        "sd": 0.2,
        "truth": [1.0, 0.7],
    }


@case
def on_a_bound(rng):
    t = np.linspace(0, 3, 10)
    model = by_column(lambda leak, rate, size: size * np.exp(-rate * t) + leak * t)
    return {
        "model": model,
        "prior": [between(0, 1), between(0, 3), between(0, 2)],
        "sd": 0.03,
        "truth": [0, 1.2, 2],
    }


@case
def heavy_tails(rng):
    t = np.linspace(0.3, 3, 8)
    model = by_column(lambda rate, size: size * (1 - np.exp(-rate * t)))
    return {"model": model, "prior": [stats.halfcauchy(), stats.t(3, 2, 1)], "sd": 0.15, "truth": [3.0, 2.0]}


@case
def failing_region(rng):
    t = np.linspace(0, 2, 8)
    model = by_column(lambda a, b, c: np.where(a + 0.5 * b > 1.22, np.nan, a * np.exp(-b * t) + c * t))
    return {
        "model": model,
        "prior": [stats.norm(1.2, 0.5), between(0, 2), stats.norm()],
        "sd": 0.05,
        "truth": [0.8, 0.8, 0.3],
    }


@case
def jump(rng):
    """A solver that changes its mesh inside the posterior, which no smooth surrogate can follow."""
    t = np.linspace(0, 2, 8)
    model = by_column(lambda a, b: a * np.exp(-b * t) + 0.04 * (b > 0.83))
    return {"model": model, "prior": [stats.norm(1, 0.5), between(0, 2)], "sd": 0.05, "truth": [1, 0.8]}
