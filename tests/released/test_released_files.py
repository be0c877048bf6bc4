"""Files that the first release wrote open whole, and its jobs go on."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from released import job

import ampc

FOLDER = Path(__file__).parent


def true_moments():
    """The posterior's means and sds, by quadrature."""
    grid = np.stack(np.meshgrid(np.linspace(1.7, 2.3, 301), np.linspace(0.5, 0.95, 301)), -1).reshape(-1, 2)
    misses = (job.decay(grid.T[:, :, None]) - job.DATA) / job.SD
    weights = np.exp(-0.5 * (misses**2).sum(axis=1) - 0.5 * (grid[:, 0] - 2) ** 2)
    means = np.average(grid, axis=0, weights=weights)
    return means, np.sqrt(np.average((grid - means) ** 2, axis=0, weights=weights))


@pytest.mark.parametrize(("name", "count"), [("finished.db", 31), ("half-finished.db", job.HALF)])
def test_a_store_opens_whole_and_its_job_goes_on(name, count, tmp_path):
    store = ampc.Store(shutil.copy(FOLDER / name, tmp_path))
    with closing(sqlite3.connect(store.path)) as db:
        phases = tuple(phase for (phase,) in db.execute("SELECT phase FROM runs ORDER BY id"))
    before = store.runs()
    assert store.names == ("amplitude", "rate") and len(before) == count and before.phases == phases
    assert_allclose(before.outputs, [job.decay(row) for row in before.parameters], rtol=1e-12)
    assert f"seed: {job.SEED}" in store.status()

    result = ampc.sample(job.problem(), rng=job.SEED, store=store, progress=False)
    alone = ampc.sample(job.problem(), rng=job.SEED, progress=False)
    assert result.converged and result.model_runs < alone.model_runs
    assert_array_equal(store.runs().parameters[:count], before.parameters)
    means, sds = true_moments()
    assert_allclose((result.draws.mean(axis=(0, 1)) - means) / sds, 0, atol=0.1)
    assert_allclose(result.draws.std(axis=(0, 1)), sds, rtol=0.07)


def test_a_result_opens_whole_and_can_be_saved_again(tmp_path):
    first = ampc.load(FOLDER / "result.nc")
    first.save(tmp_path / "again.nc")
    for result in (first, ampc.load(tmp_path / "again.nc")):
        with h5py.File(FOLDER / "result.nc") as file:
            assert_array_equal(result["rate"], file["posterior/rate"])
        assert result.converged and result.seed == job.SEED and result.draws.shape == (4, 200, 2)
        assert result.runs_by_phase == {"survey": 5, "search": 2, "hunt": 12, "refine": 12}
        assert result.check.runs == 8 and len(result.history.rounds) == 2
        assert_array_equal(result.data, job.DATA)
        assert_allclose(result.best_fit.outputs, job.decay(result.best_fit.parameters))
        assert_allclose(result.predictive.outputs[0, 0], job.decay(result.draws[0, 0]), atol=1e-3)
        assert "8.7892 +/- 0.0032" in result.summary()
