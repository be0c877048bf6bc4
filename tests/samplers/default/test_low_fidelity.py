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
