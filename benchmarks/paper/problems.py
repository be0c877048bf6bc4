"""The paper's inverse problems. Data come from a finer solver than the inference uses, as in the paper."""

import functools

import numpy as np
from attrs import frozen
from scipy import stats

import ampc
from ampc.models import Darcy, FractionalHeat

# The paper starts on the prior's edge, which is outside its open support.
CORNER = 1e-3


@frozen(eq=False)
class Example:
    name: str
    problem: ampc.Problem
    truth: np.ndarray
    start: list
    darcy: Darcy | None = None
    rough: bool = False  # whether direct MCMC stands in for a true posterior that is slow to draw from

    def permeability(self, draws):
        """The mean and standard deviation of κ over some draws of the log weights."""
        fields = self.darcy.permeability(np.exp(draws[:: 1 + len(draws) // 1000]), pixels=40)
        return fields.mean(axis=0), fields.std(axis=0)


def _noisy(exact, sd):
    return exact + sd * np.random.default_rng(7).standard_normal(exact.shape)


def _heat(name, sd, truth, start, **settings):
    data = _noisy(FractionalHeat(degree=10, **settings)(truth), sd)
    prior = dict.fromkeys(["x", "y", "alpha"][: len(truth)], stats.uniform())
    noise = ampc.GaussianNoise(variance=stats.invgamma(1e-3, scale=1e-3))
    return Example(name, ampc.Problem(FractionalHeat(**settings), prior, data, noise), np.array(truth), start)


@functools.cache
def known_order(sd):
    return _heat(f"heat2-{sd}", sd, [0.25, 0.75], [CORNER, CORNER])


@functools.cache
def unknown_order():
    settings = {"sensors": 5, "times": (0.25, 0.75, 1.0), "alpha": None}
    return _heat("heat3", 0.05, [0.25, 0.75, 0.5], [CORNER, CORNER, 0.1], **settings)


@functools.cache
def darcy(level, reach=5, margin=0.25):
    """In log weights, which truly lie within ±`reach`. The outer centres are `margin` from the edges."""
    centres = np.array([margin, 0.5, 1 - margin])

    def field(weights, x, y):
        across, along = (
            np.exp(-0.5 * (offset / 0.15) ** 2) for offset in (x - centres, y - centres[:, None])
        )
        return across @ weights.reshape(3, 3) @ along

    truth, model = np.random.default_rng(1).uniform(-reach, reach, 9), Darcy(field=field)
    exact = Darcy(cells=80, field=field)(np.exp(truth))
    sd, prior = level * exact.max(), {f"log κ{i}": stats.norm() for i in range(1, 10)}
    problem = ampc.Problem(
        lambda logs: model(np.exp(logs)), prior, _noisy(exact, sd), ampc.GaussianNoise(sd=sd)
    )
    return Example(f"darcy-{level}-{reach}-{margin:.2f}", problem, truth, [0.0] * 9, model)
