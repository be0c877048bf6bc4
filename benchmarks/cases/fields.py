"""The paper's problems, and a Darcy flow with a smoother field."""

import numpy as np
from scipy import stats

import ampc
from ampc.models import Darcy, FractionalHeat
from benchmarks.cases.base import between, by_row, case


@case
def heat2(rng):
    return {
        "model": by_row(FractionalHeat()),
        "prior": [between(0, 1)] * 2,
        "sd": 0.05,
        "truth": [0.25, 0.75],
    }


@case
def heat2_unknown_noise(rng):
    return heat2(rng) | {"sd": 0.2, "noise": ampc.GaussianNoise(variance=stats.invgamma(1e-3, scale=1e-3))}


@case
def heat3(rng):
    model = by_row(FractionalHeat(sensors=5, times=(0.25, 0.75, 1.0), alpha=None))
    truth = [0.25, 0.75, 0.5]
    return {"model": model, "prior": [between(0, 1)] * 3, "sd": 0.05, "truth": truth, "far": True}


def _darcy(rng, truth, level, **field):
    def solver(cells):
        model = Darcy(cells=cells, **field)
        return model if field else lambda logs: model(np.exp(logs))

    exact = solver(80)(truth)
    sd = level * exact.max()
    data = exact + sd * rng.standard_normal(exact.shape)
    prior = [stats.norm()] * len(truth)
    return {
        "model": by_row(solver(20)),
        "cheap": solver(10),
        "prior": prior,
        "sd": sd,
        "data": data,
        "truth": truth,
    }


@case
def darcy9_1pct(rng):
    return _darcy(rng, np.random.default_rng(1).uniform(-5, 5, 9), 0.01) | {"far": True}


@case
def darcy12(rng):
    across, along = np.array(sorted(np.ndindex(4, 4), key=lambda wave: np.hypot(*wave))[:12]).T

    def field(weights, x, y):
        return np.exp(
            np.cos(np.pi * x * across)
            * weights
            / (1 + np.hypot(across, along))
            @ np.cos(np.pi * along[:, None] * y)
        )

    return _darcy(rng, rng.standard_normal(12), 0.02, field=field) | {"far": True}
