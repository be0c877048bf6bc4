"""Problems from other fields, on which no constant of the sampler is tuned."""

import numpy as np
from scipy import special, stats

import ampc
from benchmarks.cases import odes
from benchmarks.cases.base import around, between, by_column, case


def _boxed(*ends):
    return [between(*each) for each in ends]


@case
def enzyme_ratio(rng):
    """Kowalik and Osborne's curve, as in NIST's MGH09."""
    x = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])
    model = by_column(lambda a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d))
    return {
        "model": model,
        "prior": _boxed((0, 1), (0, 2), (0, 2), (0, 1)),
        "sd": 0.0066,
        "truth": [0.193, 0.191, 0.123, 0.136],
    }


@case
def thermistor(rng):
    """Meyer's curve, as in NIST's MGH10, whose posterior is a very thin ridge."""
    x = np.arange(50, 130, 5)
    model = by_column(lambda a, b, c: a * np.exp(b / (x + c)))
    return {
        "model": model,
        "prior": _boxed((0.001, 0.02), (4000, 8000), (250, 450)),
        "sd": 2.6,
        "truth": [0.00561, 6181, 345.2],
        "far": True,
    }


@case
def oxygen_demand(rng):
    t = np.array([1, 2, 3, 4, 5, 7])
    return {
        "model": by_column(lambda a, k: a * (1 - np.exp(-k * t))),
        "prior": _boxed((0, 60), (0, 6)),
        "sd": 2.5,
        "truth": [19, 0.53],
    }


@case
def seasons(rng):
    t = np.arange(1, 121)

    def model(base, a, b, period, c, d):
        return (
            base
            + a * np.cos(2 * np.pi * t / 12)
            + b * np.sin(2 * np.pi * t / 12)
            + c * np.cos(2 * np.pi * t / period)
            + d * np.sin(2 * np.pi * t / period)
        )

    return {
        "model": by_column(model),
        "prior": [stats.norm(10, 3), *[stats.norm(0, 3)] * 2, between(20, 60), *[stats.norm(0, 3)] * 2],
        "sd": 2.0,
        "truth": [10.5, 3, 0.5, 44, -1.6, 1.5],
    }


@case
def two_lines(rng):
    x = np.linspace(0, 10, 80)
    model = by_column(
        lambda a, p, u, b, q, v: a * np.exp(-(((x - p) / u) ** 2)) + b * np.exp(-(((x - q) / v) ** 2))
    )
    return {
        "model": model,
        "prior": _boxed((0.5, 3), (2, 5), (0.4, 2), (0.5, 3), (5, 8), (0.4, 2)),
        "sd": 0.1,
    }


@case
def groundwater(rng):
    """Theis's drawdown at two wells."""
    t, r = np.meshgrid(np.geomspace(0.01, 3, 10), [30, 90])
    model = by_column(
        lambda flow, storage: 60 / flow * special.exp1((r**2 / (4 * t)).ravel() * storage / flow)
    )
    return {"model": model, "prior": [around(300, 3), around(3e-4, 5)], "sd": 0.02}


@case
def plume(rng):
    x, y = (each.ravel() for each in np.meshgrid([4, 7, 10], np.linspace(-3, 3, 7)))

    def model(rate, x0, y0, spread, wind):
        width = spread * (x - x0) ** 0.8
        return 0.02 + rate / width**2 * np.exp(-0.5 * ((y - y0 - wind * (x - x0)) / width) ** 2)

    return {
        "model": by_column(model),
        "prior": [around(2, 2), between(-2, 2), between(-2, 2), around(0.3, 1.4), stats.norm(0, 0.1)],
        "noise": ampc.LogNormalNoise(sd=0.2),
        "observe": lambda exact: exact * rng.lognormal(0, 0.2, exact.shape),
    }


@case
def epicentre(rng):
    x, y = rng.uniform(-30, 30, (2, 7))
    model = by_column(
        lambda a, b, depth, time, speed: time + np.sqrt((x - a) ** 2 + (y - b) ** 2 + depth**2) / speed
    )
    return {
        "model": model,
        "prior": [stats.norm(0, 15), stats.norm(0, 15), between(0, 30), stats.norm(0, 3), around(6, 1.1)],
        "sd": 0.1,
    }


@case
def photon_counts(rng):
    t = np.linspace(0.2, 10, 40)
    model = by_column(lambda size, life, base: size * np.exp(-t / life) + base)
    return {
        "model": model,
        "prior": [around(15, 2), around(1.5, 2), stats.expon(0, 0.5)],
        "noise": ampc.PoissonNoise(),
        "observe": rng.poisson,
    }


@case
def resonance(rng):
    w = np.linspace(0.3, 3, 40)
    model = by_column(lambda mass, damping, spring: 1 / np.hypot(spring - mass * w**2, damping * w))
    return {"model": model, "prior": [around(1, 1.5), around(0.3, 1.6), around(2, 1.6)], "sd": 0.05}


@case
def hinge(rng):
    """A line that breaks at an unknown place, so the model has kinks."""
    x = np.linspace(0, 10, 25)
    model = by_column(lambda base, slope, knot, change: base + slope * x + change * np.maximum(0, x - knot))
    return {"model": model, "prior": [stats.norm(), stats.norm(), between(2, 8), between(0.5, 2)], "sd": 0.3}


@case
def funnel(rng):
    model = by_column(lambda scale, *effects: scale * np.hstack(effects))
    return {
        "model": model,
        "prior": [stats.halfcauchy(0, 1), *[stats.norm()] * 5],
        "sd": 1.0,
        "truth": [1.0, 1.5, -0.5, 0.2, 1, -1],
    }


@case
def arrhenius(rng):
    heat, t = (each.ravel() for each in np.meshgrid([600, 620, 640], [15, 30, 60, 120]))
    model = by_column(
        lambda factor, energy, order: (
            (1 + (order - 1) * factor * np.exp(-energy / heat) * t) ** (1 / (1 - order))
        )
    )
    return {
        "model": model,
        "prior": [around(1e8, 20), stats.norm(14000, 2000), between(1.1, 2.5)],
        "sd": 0.015,
        "truth": [3e8, 14500, 1.6],
    }


@case
def circuit(rng):
    w = np.geomspace(0.01, 1000, 20)

    def model(series, r, time, power, warburg):
        z = series + r / (1 + (1j * w * time) ** power) + warburg / np.sqrt(1j * w)
        return np.c_[z.real, z.imag]

    return {
        "model": by_column(model),
        "prior": [around(1, 2), around(5, 2), around(0.1, 4), between(0.6, 1), around(0.3, 2)],
        "sd": 0.1,
    }


@case
def transit(rng):
    t = np.linspace(-3, 3, 60)
    model = by_column(
        lambda depth, centre, half, edge: 1 - depth * special.expit((half - abs(t - centre)) / edge)
    )
    return {
        "model": model,
        "prior": [between(0.005, 0.03), stats.norm(0, 0.5), between(0.5, 2), around(0.15, 1.5)],
        "sd": 0.002,
    }


_oscillator = odes.integrator(lambda x, v, p: (v, p[0] * (1 - x * x) * v - p[1] * x), 12, 24, 20)
_pendulum = odes.integrator(lambda x, v, p: (v, -p[0] * np.sin(x) - p[1] * v), 8, 20, 20)
_culture = odes.integrator(
    lambda x, s, p: (p[0] * x * s / (p[1] + abs(s)), -p[0] * x * s / (p[1] + abs(s)) / p[2]), 12, 12, 200
)


@case
def van_der_pol(rng):
    return {
        "model": lambda z: _oscillator(z, z[:, 2:])[..., 0],
        "prior": [around(1.5, 1.5), around(1, 1.4), stats.norm(1, 0.5), stats.norm(0, 0.5)],
        "sd": 0.2,
    }


@case
def pendulum(rng):
    return {
        "model": lambda z: _pendulum(z, np.c_[z[:, 2], 0 * z[:, 2]])[..., 0],
        "prior": [between(2, 9), around(0.2, 1.8), between(0.5, 2.5)],
        "sd": 0.1,
    }


@case
def fermenter(rng):
    return {
        "model": lambda z: _culture(z, np.c_[z[:, 3], np.full(len(z), 10)]),
        "prior": [around(0.6, 1.3), around(1.5, 1.8), between(0.3, 0.7), around(0.1, 1.6)],
        "sd": 0.2,
    }


@case
def layers(rng):
    """Temperatures through a wall of ten layers, each with a resistance of its own."""

    def model(z):
        total = np.exp(0.7 * z).cumsum(axis=1)
        return np.c_[total[:, :-1] / total[:, -1:], 3 / total[:, -1]]

    return {"model": model, "prior": [stats.norm()] * 10, "sd": 0.015}


@case
def gravity(rng):
    x = np.linspace(-5, 5, 30)
    model = by_column(
        lambda m, p, h, n, q, k: m * h / ((x - p) ** 2 + h**2) ** 1.5 + n * k / ((x - q) ** 2 + k**2) ** 1.5
    )
    return {
        "model": model,
        "prior": [
            around(3, 1.5),
            stats.norm(-1.5, 1),
            between(1, 3),
            around(3, 1.5),
            stats.norm(1.5, 1),
            between(1, 3),
        ],
        "sd": 0.03,
    }
