"""Exact chains outlast a replay that diverges."""

import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.samplers.mcmc import delayed_acceptance

pytestmark = pytest.mark.filterwarnings("ignore::ampc.ConvergenceWarning")


@pytest.fixture
def call(tmp_path):
    problem = ampc.Problem(lambda p: p, [stats.norm()], [1.0], ampc.GaussianNoise(sd=0.5))
    options = {"rng": 0, "exact": True, "draws": 30, "store": tmp_path / "runs.db", "progress": False}
    return lambda **changes: ampc.sample(problem, **options | changes)


@pytest.fixture
def elsewhere(call, monkeypatch):
    def elsewhere():
        monkeypatch.setattr(delayed_acceptance, "WIDENINGS", (1.6, 4.1))
        with pytest.warns(ampc.CalibrationWarning, match="goes on from every stored run"):
            return call()

    return elsewhere


def test_finished_chains_need_no_run_elsewhere_and_another_seed_gets_its_own(call, elsewhere):
    first, second = call(), elsewhere()
    assert "chain" not in second.runs.phases
    np.testing.assert_allclose(second.draws, first.draws, atol=1e-12)
    np.testing.assert_allclose(second.predictive.outputs, second.draws, atol=1e-12)
    assert "chain" in call(rng=1, max_runs=60).runs.phases


def test_unfinished_chains_go_on_elsewhere(call, elsewhere):
    first, second = call(max_runs=130), elsewhere()
    assert 10 < first.draws.shape[1] < second.draws.shape[1] == 30
    np.testing.assert_allclose(second.draws[:, :10], first.draws[:, :10], atol=1e-12)
    assert second.runs.phases.count("chain") <= 4 * (30 - 10)
