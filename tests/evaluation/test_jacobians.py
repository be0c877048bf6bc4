import os
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from attrs import frozen
from numpy.testing import assert_allclose
from scipy import sparse, stats

import ampc
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.runners.placement import Placement
from ampc.evaluation.runners.threads import OneThread
from ampc.samplers.base import Outcome, Sampler
from ampc.testing import check_model

TIMES = np.linspace(0.2, 2, 5)
PRIOR = {"size": stats.uniform(1, 2), "rate": stats.lognorm(0.5)}
POINTS = np.array([[0.0, 0.0], [0.5, -1.0], [-0.7, 0.4]])
NOISE = ampc.GaussianNoise(sd=0.1)


def decay(size, rate):
    return size * np.exp(-rate * TIMES)


def slopes(size, rate):
    return np.c_[decay(1, rate), -TIMES * decay(size, rate)]


class Decay(ampc.ForwardModel):
    def solve(self, parameters):
        return decay(*parameters)

    def jacobian(self, parameters):
        return slopes(*parameters)


def problem(model=decay, jacobian=slopes, prior=PRIOR, data=TIMES):
    return ampc.Problem(model, prior, data, NOISE, jacobian=jacobian)


def run(problem, points=POINTS, runner=None):
    evaluator = Evaluator(problem, runner)
    return evaluator.run(points, "search", jacobians=True), evaluator


def assert_are_differences(problem, runs):
    space, evaluator = problem.prior.space, Evaluator(problem)
    for scores, jacobian in zip(space.to_scores(runs.points), runs.jacobians, strict=True):
        ahead, behind = (
            evaluator.run(space.from_scores(scores + step * np.eye(space.size)), "search").outputs
            for step in (1e-5, -1e-5)
        )
        assert_allclose(jacobian, (ahead - behind).T / 2e-5, atol=1e-7)


WAYS = {
    "function": lambda: problem(),
    "sparse": lambda: problem(jacobian=lambda p: sparse.csr_array(slopes(*p))),
    "returned": lambda: problem(lambda size, rate: (decay(size, rate), slopes(size, rate)), True),
    "method": lambda: problem(Decay(), None),
    "fixed": lambda: problem(
        lambda p: decay(p[0], p[2]) + p[1],
        lambda p: np.insert(slopes(p[0], p[2]), 1, np.nan, axis=1),
        {"size": PRIOR["size"], "base": 3, "rate": stats.gamma(3)},
    ),
    "dict": lambda: problem(
        lambda size, rate: {"later": [size], "b": decay(size, rate), "a": size * rate},
        lambda size, rate: {"a": [rate, size], "b": slopes(size, rate)},
        data={"a": 1.0, "b": TIMES},
    ),
    "labels": lambda: problem(
        lambda size, rate: pd.Series(decay(size, rate), list("ceabd")), data=pd.Series(TIMES, list("abcde"))
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_samplers_get_derivatives_by_normal_scores_and_the_check_costs_two_runs(way):
    runs, evaluator = run(WAYS[way]())
    assert_are_differences(WAYS[way](), runs)
    assert evaluator.model_runs == len(POINTS) + 2 and not evaluator.notes()


def test_none_is_computed_unless_a_sampler_asks_and_the_user_allows():
    asked = []
    runs = Evaluator(problem(jacobian=asked.append)).run(POINTS, "search")
    assert not asked and runs.jacobians == (None,) * 3
    assert run(problem(Decay(), False))[0].jacobians == (None,) * 3


def test_a_method_for_an_ode_solver_is_not_taken_for_one():
    class Kinetics(Decay):
        def jacobian(self, time, state):
            raise AssertionError

    assert run(problem(Kinetics(), None))[1].model_runs == len(POINTS)


@pytest.mark.parametrize(
    ("wrong", "entry"),
    [
        (lambda size, rate: slopes(size, rate) * [1, rate], r"\[\d, 1\].* by rate"),
        (lambda size, rate: slopes(size, rate) * [0, 1], r"\[\d, 0\].* by size"),
        (
            lambda size, rate: (
                slopes(size, rate) * np.outer([1, 1, 1, -1, 1], [0, 1]) + slopes(size, rate) * [1, 0]
            ),
            r"\[3, 1\]",
        ),
    ],
)
def test_a_wrong_one_is_refused_with_its_entry_before_the_samplers_runs(wrong, entry):
    evaluator = Evaluator(problem(jacobian=wrong))
    with pytest.raises(ValueError, match=entry) as caught:
        evaluator.run(POINTS, "search", jacobians=True)
    assert set(evaluator.table().phases) == {"jacobian"}
    numbers = re.search(
        r"\[(\d), (\d)\].*is (\S+), but .* give (\S+), at size=(\S+), rate=(\S+)\. ", str(caught.value)
    )
    row, column, given, found, *point = map(float, numbers.groups())
    place = int(row), int(column)
    assert (given, found) == pytest.approx((wrong(*point)[place], slopes(*point)[place]), rel=0.1)


def test_a_weak_inputs_column_is_checked_beside_a_strong_one():
    with pytest.raises(ValueError, match="by b"):
        weights = np.array([[1.0, 1e-3]])
        prior = {"a": stats.norm(), "b": stats.norm()}
        run(problem(lambda p: weights @ p, lambda p: weights * [1, -1], prior, [0.0]))


def test_a_fields_is_checked_in_two_runs_and_a_wrong_column_is_found_by_bisection():
    line = np.linspace(0, 1, 300)
    weights = np.exp(-((line - TIMES[:, None] / 2) ** 2) / 0.001)
    prior = {"k": ampc.RandomField(line[:, None], sd=stats.lognorm(0.3), length=0.2, log=True)}
    centre = np.zeros((1, 301))
    runs, evaluator = run(problem(lambda k: weights @ k**2, lambda k: 2 * weights * k, prior), centre)
    assert evaluator.model_runs == 3 and runs.jacobians[0].shape == (5, 301)
    with pytest.raises(ValueError, match=r"jacobian\[1, 97\].* by k\[97\]"):
        run(
            problem(
                lambda k: weights @ k**2, lambda k: 2 * weights * k * (1 - 3 * (line == line[97])), prior
            ),
            centre,
        )


@pytest.mark.parametrize(
    "model",
    [
        lambda size, rate: [float(f"{each:.3g}") for each in decay(size, rate)],
        lambda size, rate: decay(size, rate) + 1e-4 * np.sin(1e9 * size * rate * TIMES),
        lambda size, rate: decay(size, rate) + 0.1 * np.sin(1e9 * size * rate * TIMES),
    ],
)
def test_a_right_one_is_not_refused_for_a_rounded_or_noisy_solver(model):
    for point in np.random.default_rng(0).uniform(-0.9, 0.9, (20, 1, 2)):
        assert run(problem(model), point)[1].model_runs <= 7


@pytest.mark.parametrize(
    ("model", "jacobian", "words"),
    [
        (decay, lambda p: slopes(*p).T, r"shape \(2, 5\).*5 outputs and 2 inputs.*transposing"),
        (decay, lambda p: slopes(*p).ravel(), r"shape \(10,\)"),
        (decay, lambda p: {"y": slopes(*p)}, "rectangular array"),
        (decay, True, r"return \(outputs, jacobian\)"),
    ],
)
def test_a_misshapen_one_is_refused_at_the_first_run(model, jacobian, words, log):
    with pytest.raises(ValueError, match=words):
        run(problem(log.around(lambda p: model(*p)), jacobian))
    assert len(log) == 1


def test_a_slip_in_its_code_stops_the_job():
    evaluator = Evaluator(problem(jacobian=lambda p: p.sloops))
    with pytest.raises(ampc.ModelError, match="sloops"):
        for point in POINTS:
            evaluator.run(point, "search", jacobians=True)


@pytest.mark.parametrize("failure", [lambda: 1 / 0, lambda: None, lambda: np.full((5, 2), np.nan)])
def test_one_that_fails_loses_only_itself(failure):
    runs, evaluator = run(
        problem(jacobian=lambda size, rate: failure() if size > 2.4 else slopes(size, rate))
    )
    assert not runs.failed.any() and [each is None for each in runs.jacobians] == [False, True, False]
    assert "failed in 1 of the runs" in evaluator.notes()[0]


@pytest.mark.slow
def test_so_does_one_that_crashes_its_worker():
    times = TIMES

    def crashing(p):
        return os._exit(1) if p[0] > 2.4 else np.c_[times, times]

    linear = problem(lambda p: times * p.sum(), crashing)
    runner = Placement(1, None, None).runner(linear.model, "model", OneThread(), linear._jacobian)
    try:
        runs, _ = run(linear, runner=runner)
    finally:
        runner.close()
    assert not runs.failed.any() and [each is None for each in runs.jacobians] == [False, True, False]


def test_one_too_large_to_keep_is_refused_at_once():
    prior = [stats.norm()] * 100
    with pytest.raises(ValueError, match="Jacobians of 1,000,000 outputs by 100 inputs"):
        problem(lambda p: p, lambda p: p, prior, np.zeros(1_000_000))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda matrix: matrix * [1, 1.5], r"jacobian\[\d, 1\] is .* but differences give"),
        (np.transpose, r"\(5, 2\), not \(2, 5\)"),
        (lambda matrix: matrix * np.nan, "finite"),
    ],
)
def test_check_model_tests_them(change, words):
    class Wrong(Decay):
        def jacobian(self, parameters):
            return change(slopes(*parameters))

    check_model(Decay(), [[2, 0.5], [1, 0]])
    with pytest.raises(AssertionError, match=words):
        check_model(Wrong(), [2, 0.5])


@frozen
class Asker(Sampler):
    """Keeps the runs that it gets."""

    def _run(self, job):
        GOT.append(job.evaluator.run(POINTS, "search", jacobians=True))
        points = job.problem.prior.space.draw(1600, job.rng).reshape(4, 400, 2)
        return Outcome(
            points=points, levels=points[..., :0], predict=lambda x: np.ones((len(x), 5)), check=None
        )


GOT = []


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Replay")
def test_the_store_keeps_right_ones_under_any_prior_and_forgets_wrong_ones(tmp_path):
    options = {"sampler": Asker(), "store": tmp_path / "runs.db", "rng": 0, "progress": False}
    ampc.sample(problem(jacobian=None), **options | {"rng": 1})
    with pytest.raises(ValueError, match="does not match"):
        ampc.sample(problem(jacobian=lambda p: -slopes(*p)), **options)
    with ThreadPoolExecutor(1) as executor:
        ampc.sample(problem(), executor=executor, **options)
    again = ampc.sample(problem(), **options)
    assert again.model_runs == again.runs.phases.count("repeat")
    assert_are_differences(problem(), GOT[-1])
    wider = problem(prior=PRIOR | {"rate": stats.lognorm(1)})
    assert "stored" in ampc.sample(wider, **options).runs.phases
    assert_are_differences(wider, GOT[-1])
