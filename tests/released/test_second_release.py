"""Files that the second release wrote open whole, and their runs stay useful."""

import shutil
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from fixtures.edits import LeastSquares, new_runs
from fixtures.job_files import exact_posterior, needs_awk
from numpy.testing import assert_allclose, assert_array_equal
from released.second import make

import ampc
from ampc.cli import main

FOLDER = Path(make.__file__).parent


def assert_is_the_posterior(result):
    mean, covariance = exact_posterior()
    assert_allclose((result.draws.mean(axis=(0, 1)) - mean) / np.sqrt(np.diag(covariance)), 0, atol=0.25)


@pytest.mark.parametrize(
    ("name", "count"), [("finished", 24), ("half-finished", make.HALF), ("unknown-sd", 26)]
)
def test_a_store_opens_whole_and_outlives_the_loss_of_a_row(name, count, tmp_path):
    store = ampc.Store(shutil.copy(FOLDER / f"{name}.db", tmp_path))
    before = store.runs()
    assert store.names == ("a", "b") and len(before) == count and f"seed: {make.SEED}" in store.status()
    assert_array_equal(before.outputs, [make.line(*row, 10)["head"] for row in before.parameters])

    def shorter(a, b, end):
        return make.line(a, b, end) | {"head": np.delete(make.line(a, b, end)["head"], 2)}

    problem = make.problem(shorter, heads=np.delete(make.HEADS, 2))
    runs = ampc.sample(problem, store=store, progress=False, sampler=LeastSquares()).runs
    assert runs.phases.count("stored") == count
    assert_array_equal(runs.outputs[:count], np.delete(before.outputs, 2, axis=1))


def test_another_fixed_value_is_noticed_although_none_was_stored(tmp_path):
    def tilted(a, b, end):
        return make.line(a, b * end / 10, end)

    store = shutil.copy(FOLDER / "finished.db", tmp_path)
    with pytest.raises(ampc.StoreError, match="another model"):
        ampc.sample(make.problem(tilted, make.PRIOR | {"end": 11}), store=store, progress=False)


def test_a_result_opens_whole(tmp_path):
    ampc.load(FOLDER / "result.nc").save(tmp_path / "again.nc")
    for result in (ampc.load(FOLDER / "result.nc"), ampc.load(tmp_path / "again.nc")):
        with h5py.File(FOLDER / "result.nc") as file:
            assert_array_equal(result["b"], file["posterior/b"])
        assert result.converged and len(result.runs) == 26 and result.fixed == {"end": 10}
        assert_allclose(result.forecasts["peak"].draws, (result["a"] + 10 * result["b"]).ravel(), atol=1e-3)


@pytest.fixture
def folders(tmp_path, monkeypatch):
    with tarfile.open(FOLDER / "job-folders.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def sample(folder, **changes):
    problem, options = ampc.read_job(folder / "job.toml")
    return ampc.sample(problem, **options | {"progress": False} | changes)


@needs_awk
@pytest.mark.slow
@pytest.mark.filterwarnings("error:Replay")
def test_a_programs_job_goes_on_and_then_outlives_an_edit_of_its_rows(folders):
    job = folders / "program"
    count = len(ampc.Store(job / "job.results/runs.db").runs())
    assert_is_the_posterior(sample(job))
    (job / "heads.csv").write_text((job / "heads.csv").read_text().replace("3,nan\n", ""))
    result = sample(job, sampler=LeastSquares())
    assert result.runs.phases.count("stored") >= count and not new_runs(result)
    assert_is_the_posterior(result)


@needs_awk
@pytest.mark.slow
@pytest.mark.parametrize("more_data", ["", "8,nan\n"])
def test_a_job_by_hand_keeps_each_run_that_was_made_even_if_it_was_never_read(folders, more_data):
    job = folders / "by-hand"
    (job / "heads.csv").write_text((job / "heads.csv").read_text() + more_data)
    made = {each.parent.name: np.loadtxt(each.with_name("case.in")) for each in job.glob("*/*/*/out.csv")}
    assert len(made) == 20 and len(ampc.Store(job / "job.results/runs.db").runs()) == 16
    while (code := main(["run", str(job)])) == 4:
        for folder in job.glob("job.results/pending/*"):
            assert not any(np.array_equal(np.loadtxt(folder / "case.in"), each) for each in made.values())
            make.run_by_hand(folder)
    result = ampc.load(job / "job.results/result.nc")
    assert code == 0 and {each[0] for each in made.values()} <= set(result.runs.parameters[:, 0])
    assert_is_the_posterior(result)


@needs_awk
def test_a_changed_file_is_noticed_in_a_released_job_by_hand(folders):
    job = folders / "by-hand"
    (job / "line.awk").write_text((job / "line.awk").read_text().replace("$2 * t", "$2 * t + 1"))
    assert main(["run", str(job)]) == 4
    assert all("+ 1" in (each / "line.awk").read_text() for each in job.glob("job.results/pending/*"))
