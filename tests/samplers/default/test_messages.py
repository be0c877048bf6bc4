"""Each cause of a stall is named, and the advice that comes with it works."""

import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.samplers.default.pace import Pace
from ampc.samplers.default.search import multistart


@pytest.fixture
def impatient(monkeypatch):
    """Loops that give up after a few rounds, so that small problems show how hard ones end."""
    monkeypatch.setattr(
        Pace, "has_stalled", lambda pace, fewest, most: len(pace.runs) > (5 if fewest < 600 else 2)
    )


def test_an_arm_is_named_and_a_narrower_prior_cures_it(case, sample, impatient, monkeypatch):
    def cross(width):
        prior = {"x": stats.norm(0.3, width), "y": stats.norm(0, 1)}
        return case(lambda p: np.sinh(3 * p[..., :1]) * np.tanh(2 * p[..., 1:]), prior, np.array([0.02]), 0.3)

    wide, narrow = cross(1), cross(0.05)
    result = sample(wide.problem(), search="quick", draws=400)

    assert not result.converged and "does not yet cover an arm" in result.message
    monkeypatch.undo()
    narrow.reference().confirm(sample(narrow.problem()))


def test_a_fit_that_no_descent_finds_is_named_and_a_start_cures_it(case, sample, impatient, monkeypatch):
    monkeypatch.setattr(multistart, "MOST_RUNS", 20)
    x = np.linspace(0, 0.02, 12)
    prior = {"centre": stats.uniform(-3, 10), "height": stats.lognorm(1)}

    def line(p):
        return p[..., 1:] * np.exp(-(((x - p[..., :1]) / 0.004) ** 2))

    data = line(np.array([0.01, 1.5]))
    result = sample(case(line, prior, data, 0.03).problem())

    assert not result.converged and "Give a start= near a good fit" in result.message
    monkeypatch.undo()
    near = case(line, prior | {"centre": stats.uniform(0, 0.02)}, data, 0.03)
    near.reference().confirm(
        sample(case(line, prior, data, 0.03).problem(), start=[0.011, 1], search="quick")
    )


def test_bends_in_many_directions_are_named_and_fixing_parameters_cures_them(case, sample, impatient):
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((12, 20))

    def model(p):
        return np.sin(p @ mixing[: p.shape[-1]]) + p @ mixing[: p.shape[-1]]

    data = model(0.1 * rng.standard_normal(12))
    every = ampc.Problem(model, [stats.norm(0, 0.5)] * 12, data, ampc.GaussianNoise(sd=1.5))
    result = sample(every, search="quick", draws=400)

    assert not result.converged and "too many directions" in result.message
    fixed = ampc.Problem(model, [stats.norm(0, 0.5)] * 2 + [0.0] * 10, data, every.noise)
    case(model, dict.fromkeys("ab", stats.norm(0, 0.5)), data, 1.5).reference().confirm(sample(fixed))
