"""A cheap model saves runs when it is good, costs few when it is not, and never changes the answer."""

import numpy as np
import pytest


@pytest.fixture(scope="module")
def runs_without(decay_job):
    return np.mean([decay_job().model_runs, decay_job(stream=1).model_runs])


@pytest.mark.parametrize(
    "error",
    [lambda p: 0.01 * np.sin(p[1] + np.arange(6)), lambda p: 0.4 + 0.1 * p[0] - 0.05 * p[1] * np.arange(6)],
    ids=["good", "biased"],
)
def test_a_helpful_cheap_model_saves_runs(decay, sample, runs_without, error):
    result = sample(decay.problem(), low_fidelity=lambda p: decay.model(p) + error(p))

    decay.reference().confirm(result)
    assert result.model_runs < runs_without
    assert result.low_fidelity_runs > 0
    assert 8 <= result.check.runs <= result.runs_by_phase["refine"]  # cheap runs are no tests


@pytest.mark.parametrize(
    "spoil",
    [
        lambda p, outputs: np.cos(3 * p[0] * np.arange(6)),
        lambda p, outputs: outputs + 0.1 * np.sin(200 * p.sum() * np.arange(1, 7)),
        lambda p, outputs: 1 / 0,
        lambda p, outputs: None if abs(p[1] - 0.7) < 0.1 else outputs,
    ],
    ids=["unrelated", "rough", "always failing", "failing in the posterior"],
)
def test_a_useless_cheap_model_costs_little(decay, sample, runs_without, spoil):
    result = sample(decay.problem(), low_fidelity=lambda p: spoil(p, decay.model(p)))

    decay.reference().confirm(result)
    assert result.model_runs <= 1.5 * runs_without
    assert result.low_fidelity_runs < 10 * runs_without  # it may be only ten times cheaper
    assert any("set aside" in note for note in result.notes)
    assert result.warnings == ()


def on_a_mesh(steps):
    """The decay by Euler's method, with so many steps between readings."""
    return lambda p: p[0] * (1 - 0.8 * p[1] / steps) ** (steps * np.arange(6))


def test_a_ladder_leaves_most_runs_to_its_coarsest_model(decay, sample, runs_without):
    calls = []

    def counted(steps):
        return lambda p: calls.append(steps) or on_a_mesh(steps)(p)

    result = sample(decay.problem(), low_fidelity=[counted(4), counted(16)])

    decay.reference().confirm(result)
    assert not any("set aside" in note for note in result.notes)
    assert result.model_runs < min(runs_without, calls.count(16)) and calls.count(16) < calls.count(4)
    assert result.low_fidelity_runs == len(calls)


def test_a_useless_level_is_set_aside_and_the_rest_are_used(decay, sample, runs_without):
    result = sample(decay.problem(), low_fidelity=[lambda p: np.cos(3 * p[0] * np.arange(6)), on_a_mesh(16)])

    decay.reference().confirm(result)
    assert [note[:39] for note in result.notes if "set aside" in note] == [
        "Low-fidelity model 1 of 2 was set aside"
    ]
    assert result.model_runs < runs_without
