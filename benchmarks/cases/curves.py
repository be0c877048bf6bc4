"""Fits of curves, under each kind of noise."""

import numpy as np
from scipy import special, stats

import ampc
from benchmarks.cases.base import around, between, by_column, case


@case
def damped_oscillator(rng):
    t = np.linspace(0, 6, 30)
    model = by_column(
        lambda size, decay, frequency, phase: size * np.exp(-decay * t) * np.cos(frequency * t + phase)
    )
    return {
        "model": model,
        "prior": [between(0.7, 2), around(0.3, 1.6), between(1, 5), stats.norm(0, 0.6)],
        "sd": 0.1,
    }


@case
def saturation(rng):
    dose = np.geomspace(0.1, 10, 12)
    model = by_column(lambda most, half: most * dose / (half + dose))
    return {
        "model": model,
        "prior": [around(2, 2), around(2, 3)],
        "sd": 0.1,
        "noise": ampc.GaussianNoise(sd=stats.halfnorm(0, 0.5)),
    }


@case
def dose_response(rng):
    dose = np.geomspace(0.01, 100, 14)
    model = by_column(lambda low, high, half, slope: low + (high - low) / (1 + (half / dose) ** slope))
    return {
        "model": model,
        "prior": [stats.norm(0, 0.3), stats.norm(2, 0.5), around(1, 5), between(0.5, 3)],
        "sd": 0.08,
    }


@case
def growth(rng):
    t = np.arange(12.0)
    return {
        "model": by_column(lambda first, rate, most: most / (1 + (most / first - 1) * np.exp(-rate * t))),
        "prior": [around(2, 2), between(0.2, 1.5), around(200, 2)],
        "noise": ampc.LogNormalNoise(sd=0.1),
        "observe": lambda exact: exact * rng.lognormal(0, 0.1, exact.shape),
    }


@case
def spectral_line(rng):
    x = np.linspace(0, 10, 60)
    model = by_column(lambda base, height, place, width: base + height / (1 + ((x - place) / width) ** 2))
    return {
        "model": model,
        "prior": [stats.norm(0, 0.5), between(1, 4), between(1, 9), between(0.3, 1.5)],
        "sd": 0.1,
    }


@case
def outliers(rng):
    t = np.linspace(0, 4, 25)
    return {
        "model": by_column(lambda size, rate, base: size * np.exp(-rate * t) + base),
        "prior": [around(3, 1.6), around(1, 1.8), stats.norm()],
        "noise": ampc.StudentTNoise(df=3, sd=0.1),
        "observe": lambda exact: exact + 0.1 * rng.standard_t(3, exact.shape),
    }


class _TwentyTrials(ampc.Noise):
    """Successes out of twenty, with the model giving their log odds. It has no residuals."""

    def log_likelihood(self, outputs, data):
        return (data * outputs - 20 * np.logaddexp(0, outputs)).sum(axis=-1)


@case
def own_likelihood(rng):
    dose = np.linspace(0.2, 3, 12)
    return {
        "model": by_column(lambda base, slope, power: base + slope * dose**power),
        "prior": [stats.norm(-2, 1), around(1.5, 1.5), between(0.5, 1.5)],
        "noise": _TwentyTrials(),
        "observe": lambda exact: rng.binomial(20, special.expit(exact)),
    }
