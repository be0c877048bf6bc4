"""The contract checks pass sound parts, and fail each broken one for the right reason."""

import copy
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import ampc
from ampc import testing
from ampc.refinement.base import selected


def broken(sound, **methods):
    return type("Broken", (sound,), methods)()


class Square(ampc.ForwardModel):
    def solve(self, parameters):
        return parameters**2


class Linear(ampc.Surrogate):
    def fit(self, points, outputs, weights=None):
        fitted = copy.copy(self)
        fitted.slopes = np.linalg.lstsq(np.c_[np.ones(len(points)), points], outputs)[0]
        return fitted

    def predict(self, points):
        return self.slopes[0] + points @ self.slopes[1:]


class Pull(ampc.Proposal):
    """An autoregressive move, whose log ratio is not zero."""

    step, sign = 0.15, 1

    def propose(self, points, rng):
        candidates = np.sqrt(1 - self.step**2) * points + self.step * rng.standard_normal(points.shape)
        return candidates, self.sign * 0.5 * (candidates**2 - points**2).sum(axis=1)


class AtDraws(ampc.RefinementPolicy):
    def select(self, state, rng):
        return rng.choice(state.draws, state.count)


class Laplace(ampc.Noise):
    def log_likelihood(self, outputs, data):
        return -abs(outputs - data).sum(axis=-1) / 0.1

    def pointwise(self, outputs, data):
        return stats.laplace.logpdf(data, outputs, 0.1)

    def simulate(self, outputs, rng):
        return rng.laplace(outputs, 0.1)


def check(part):
    match part:
        case ampc.ForwardModel():
            return testing.check_model(part, [[1, 2], [3, 4]])
        case ampc.Surrogate():
            return testing.check_surrogate(part)
        case ampc.Proposal():
            return testing.check_proposal(part)
        case ampc.Noise():
            return testing.check_noise(part, [1, 2, 4, 3])
    return testing.check_policy(part)


@pytest.mark.parametrize("sound", [Square, Linear, Pull, AtDraws, Laplace])
def test_a_sound_part_passes(sound):
    assert check(sound()) is None


def remembers(self, parameters):
    self.total = getattr(self, "total", 0) + parameters
    return self.total


def fits_in_place(self, points, outputs, weights=None):
    self.slopes = Linear.fit(self, points, outputs).slopes
    return self


def centres_outputs(self, points, outputs, weights=None):
    outputs -= outputs.mean(axis=0)
    return Linear.fit(self, points, outputs)


def moves_in_place(self, points, rng):
    points += rng.normal(0, 0.1, points.shape)
    return points, np.zeros(len(points))


def adapts_in_place(self, draws, acceptance):
    self.step = 0.3
    return self


def walk(steps):
    return lambda self, points, rng: (points + steps(points, rng), np.zeros(len(points)))


def sorts_draws(self, state, rng):
    state.draws.sort(axis=0)
    return state.draws[:1]


@pytest.mark.parametrize(
    ("part", "rule"),
    [
        (broken(Square, solve=remembers), "keep no state"),
        (broken(Square, solve=lambda self, x: None), "finite outputs"),
        (broken(Square, solve=lambda self, x: np.ones(int(x[0]))), "one shape"),
        (broken(Square, lock=threading.Lock()), "sent to a worker"),
        (broken(Linear, fit=fits_in_place), "return a copy"),
        (broken(Linear, fit=lambda *arguments: copy.copy(fits_in_place(*arguments))), "leave the surrogate"),
        (broken(Linear, fit=centres_outputs), "must not change the arrays"),
        (broken(Linear, fit=lambda *arguments: None), "fit's result"),
        (broken(Linear, predict=lambda self, x: x @ self.slopes[1:]), "explain half"),
        (broken(Linear, predict=lambda self, x: Linear.predict(self, x).squeeze()), r"shape \(1, 3\)"),
        (broken(Linear, predict=lambda self, x: Linear.predict(self, x - x.mean(0))), "other rows"),
        (broken(Linear, variance=lambda self, x, runs: x[:, 0]), "not be negative"),
        (broken(Linear, covariance=lambda self, x, runs: np.eye(len(x))), "on its diagonal"),
        (broken(Pull, sign=0), "log ratio must be log q"),
        (broken(Pull, sign=-1), "log ratio must be log q"),
        (broken(Pull, propose=walk(lambda x, rng: rng.normal(0, 0.1 + 0.2 * abs(x)))), "drift"),
        (
            broken(Pull, adapt=lambda self, draws, acceptance: broken(Pull, sign=0)),
            "after adapt, chains drift",
        ),
        (broken(Pull, adapt=adapts_in_place), "adapt must return a copy"),
        (broken(Pull, propose=moves_in_place), "must not change the arrays"),
        (broken(Pull, propose=lambda self, x, rng: (x, 0.0)), "one entry for each point"),
        (broken(Pull, propose=walk(lambda x, rng: 0)), "no chain ever moved"),
        (broken(Pull, propose=walk(lambda x, rng: rng.normal(0, x.std(), x.shape))), "other rows"),
        (
            broken(Pull, propose=walk(lambda x, _: np.random.default_rng().normal(size=x.shape))),
            "only the rng",
        ),
        (broken(AtDraws, select=lambda self, state, rng: state.centre), r"shaped \(point, 2\)"),
        (broken(AtDraws, select=lambda self, state, rng: state.draws[:1] * state.error), "finite points"),
        (
            broken(AtDraws, select=lambda self, state, _: np.random.default_rng().random((1, 2))),
            "only the rng",
        ),
        (broken(AtDraws, select=sorts_draws), "must not change the state"),
        (broken(Laplace, log_likelihood=lambda self, o, d: -abs(o - d).sum()), "each row"),
        (broken(Laplace, pointwise=lambda self, o, d: -abs(o - d)), "add up"),
        (broken(Laplace, simulate=lambda self, o, rng: rng.laplace(o, 0.2)), "simulate must draw"),
        (broken(Laplace, simulate=lambda self, o, rng: rng.laplace(o, 0.05)), "simulate must draw"),
    ],
)
def test_a_broken_part_fails(part, rule):
    with pytest.raises(AssertionError, match=f"Broken.*({rule})"):
        check(part)


def test_the_checks_need_no_test_library():
    program = """
import sys
sys.modules["hypothesis"] = sys.modules["pytest"] = None
from ampc import testing
for call in (lambda: testing.check_policy(3), testing.spaces):
    try:
        call()
    except (AssertionError, ImportError) as error:
        print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "instance of RefinementPolicy" in printed and "pip install hypothesis" in printed


@given(testing.parameters({"rate": stats.expon(), "share": stats.uniform(0, 1)}))
def test_generated_parameters_lie_inside_the_prior(parameters):
    rate, share = parameters
    assert rate > 0 and 0 < share < 1


@given(testing.refinement_states())
def test_generated_states_are_ones_that_a_policy_can_use(state):
    assert state.space.contains(np.r_[state.draws, state.run_points]).all()
    assert selected(AtDraws(), state, np.random.default_rng(0)).shape == (state.count, state.space.size)
