import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import ampc

# The runs that each call repeats, to check a Python model against its store.
REPEATS = 4


@pytest.fixture
def store(tmp_path):
    return ampc.Store(tmp_path / "runs.db")


def interrupted(model, after):
    calls = iter(range(after))
    return lambda p: model(p) if next(calls, None) is not None else signal.default_int_handler(2, None)


def test_a_finished_job_is_replayed_for_a_few_repeats(job, curve, store):
    first, second = job(curve, store=store), job(curve, store=store)
    assert (first.model_runs, second.model_runs) == (12, REPEATS)
    assert_array_equal(second.draws, first.draws)
    assert_array_equal(first.draws, job(curve).draws)


def test_a_job_without_a_seed_resumes(job, curve, store):
    with pytest.raises(KeyboardInterrupt, match="the same call resumes"):
        job(interrupted(curve, 5), store=store, rng=None)
    resumed = job(curve, store=store, rng=None)
    assert resumed.model_runs == 12 - 5 + REPEATS
    assert_array_equal(resumed.draws, job(curve, rng=resumed.seed).draws)


def test_ctrl_c_without_a_store_saves_the_runs_in_one(job, curve, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(KeyboardInterrupt, match="add store=") as caught:
        job(interrupted(curve, 6), batch=4)
    resumed = job(curve, batch=4, store=str(caught.value).split("'")[1])
    assert resumed.model_runs == 48 - 6 + REPEATS
    assert_array_equal(resumed.draws, job(curve, batch=4).draws)


def test_an_error_without_a_store_saves_runs_that_took_long(job, curve, climber, log, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    model = log.around(lambda p: curve(p) if len(log) % 7 else np.zeros(2))
    with pytest.raises(ValueError, match="shape"):
        job(model)
    assert not list(tmp_path.glob("ampc-*"))
    monkeypatch.setattr("ampc.evaluation.stored.replay.WORTH_SAVING", 1e-9)
    with pytest.raises(ValueError, match="shape") as caught:
        job(model)
    resumed = job(curve, store=caught.value.__notes__[0].split("'")[1])
    assert resumed.model_runs == 12 - 6 + REPEATS
    assert_array_equal(resumed.draws, job(curve).draws)


def test_twenty_kills_lose_no_finished_run(job, curve, climber, store, log, forked, until):
    def model(parameters):
        time.sleep(0.002)
        return None if parameters[0] > 0.85 else curve(parameters)

    options = {"sampler": climber(100), "batch": 3}
    unbroken, rng, kept = job(model, **options), np.random.default_rng(0), []
    for _ in range(20):
        target = len(log) + rng.integers(0, 6 + REPEATS)
        process = forked(lambda: job(log.around(model), store=store, **options))
        until(lambda target=target, process=process: len(log) >= target or not process.is_alive())
        time.sleep(rng.uniform(0, 0.01))
        process.kill()
        process.join()
        if len(log):
            now = store.runs().parameters[:, 0].tolist()
            assert now[: len(kept)] == kept
            kept = now
    result = job(log.around(model), store=store, **options)
    assert_array_equal(result.draws, unbroken.draws)
    # Each kill costs at most the run in flight, and each resume the runs that check the model.
    assert len(log) <= unbroken.model_runs + (1 + REPEATS) * 21
    assert sum(phase != "repeat" for phase in store.runs().phases) == unbroken.model_runs


@pytest.mark.parametrize("batch", [1, 5])
def test_max_runs_holds_across_resumes(job, curve, store, log, batch):
    def model(parameters):
        return None if parameters[0] > 0.7 else curve(parameters)

    for cap in (7, 7, 3, 8, 11):
        job(log.around(model), store=store, max_runs=cap, batch=batch)
        assert len(log) == max(cap, 7)
    assert_array_equal(job(model, store=store, batch=batch).draws, job(model, batch=batch).draws)


def test_the_default_sampler_goes_on_from_any_cap(job, curve, store, log):
    unbroken = job(curve, sampler=None)
    for cap in (2, 7, 12):
        with pytest.warns(ampc.ConvergenceWarning, match="max_runs"):
            job(log.around(curve), sampler=None, store=store, max_runs=cap)
        assert len(log) == cap
    assert_array_equal(job(curve, sampler=None, store=store).draws, unbroken.draws)


@pytest.mark.parametrize(
    "change",
    [
        {"data": [0.4, 0.0, 1.0]},
        {"noise": ampc.GaussianNoise(sd=0.3)},
        {"prior": {"a": stats.uniform(0.4, 0.3), "b": stats.norm(0.1, 2)}},
    ],
)
def test_a_new_job_trains_on_stored_runs_inside_its_prior(job, problem_of, curve, store, log, change):
    old, problem = job(curve, store=store).runs.parameters, problem_of(log.around(curve), **change)
    low, high = (0.4, 0.7) if "prior" in change else (0, 1)
    result = job(problem, store=store)
    inherited = result.runs.parameters[np.array(result.runs.phases) == "stored"]
    assert_array_equal(inherited, old[(low < old[:, 0]) & (old[:, 0] < high)])
    assert low < min(log.numbers()) and max(log.numbers()) < high
    job(curve, store=store, rng=1)  # Runs that came later play no part in the replay.
    assert_array_equal(job(problem, store=store).draws, result.draws)


def test_new_data_cost_the_default_sampler_fewer_runs(job, problem_of, curve, store):
    job(curve, store=store, sampler=None)
    problem = problem_of(curve, data=[0.55, 0.25, 1.1])
    warm, cold = job(problem, store=store, sampler=None), job(problem, sampler=None)
    assert warm.converged and warm.model_runs < cold.model_runs
    assert warm.model_runs > warm.check.runs
    np.testing.assert_allclose(warm.draws.mean(axis=(0, 1)), cold.draws.mean(axis=(0, 1)), atol=0.015)


@pytest.mark.parametrize("changed", [lambda y: y + np.array([0, 0, 0.1]), lambda y: None])
def test_another_model_is_refused_and_the_store_untouched(job, curve, store, changed):
    job(curve, store=store)
    before = store.path.read_bytes()
    for seed in (0, 1):
        with pytest.raises(ampc.StoreError, match="runs of another model"):
            job(lambda p: changed(curve(p)), store=store, rng=seed)
    assert store.path.read_bytes() == before


@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_runs_that_no_job_could_compare_are_compared_before_one_trains_on_both(
    job, problem_of, curve, store, shift
):
    def half(low, model):
        return problem_of(model, prior={"a": stats.uniform(low, 0.5), "b": stats.norm(0, 1)})

    def other(parameters):
        return curve(parameters) + shift

    job(half(0, curve), store=store)
    assert job(half(0.5, other), store=store).model_runs == 12
    if shift:
        for model in (curve, other):
            with pytest.raises(ampc.StoreError, match="runs of another model"):
                job(model, store=store)
    else:
        assert [job(curve, store=store).runs.phases.count("repeat") for _ in range(2)] == [8, 4]


def test_added_runs_are_compared_even_if_they_fit_badly(job, curve, store):
    job(curve, store=store)
    store.add([[0.9, 2.0]], [[5.0, 5.0, 5.0]])
    with pytest.raises(ampc.StoreError, match="runs of another model"):
        job(curve, store=store, rng=1)


@pytest.mark.filterwarnings("ignore::ampc.ConvergenceWarning")
def test_a_stored_point_is_not_run_again_for_its_last_bit(job, problem_of, curve, store):
    problem = problem_of(curve, prior={"a": stats.gamma(2), "b": stats.norm(0.3, 0.7)})
    points = np.random.default_rng(0).uniform(0.1, 1, (20, 2))
    store.add(points, [curve(point) for point in points], names=["a", "b"])
    result = job(problem, store=store, sampler=ampc.DirectMCMC(), chains=20, max_runs=1)
    assert result.model_runs == 1 and not result.converged


@pytest.mark.parametrize("sampler", [None, ampc.AMPC(), ampc.DirectMCMC()])
def test_a_cap_spent_on_failures_alone_is_an_error_on_resuming(job, store, sampler):
    model = interrupted(lambda _: None, 3)
    with pytest.raises(KeyboardInterrupt):
        job(model, store=store, sampler=sampler)
    with pytest.raises(ValueError, match="max_runs=3 is spent"):
        job(model, store=store, sampler=sampler, max_runs=3)


@pytest.mark.parametrize(("scatter", "most_runs"), [(1e-3, REPEATS), (0.1, REPEATS + 3)])
def test_solver_noise_and_a_stochastic_model_are_the_same_model(job, curve, store, scatter, most_runs):
    rng = np.random.default_rng(0)
    first, *later = (job(lambda p: curve(p) + rng.normal(0, scatter, 3), store=store) for _ in range(6))
    for result in later:
        assert result.model_runs <= most_runs
        assert_array_equal(result.draws, first.draws)


def test_a_mended_model_is_not_held_to_its_failures(job, curve, climber, store):
    with pytest.raises(ampc.ModelError):
        job(lambda _: None, store=store, sampler=climber(50), max_runs=50)
    result = job(curve, store=store, sampler=climber(50), max_runs=50)
    assert_array_equal(result.draws, job(curve, sampler=climber(50)).draws)


@pytest.mark.parametrize(("patience", "ending"), [(1000, ampc.ModelError), (20, KeyboardInterrupt)])
def test_an_outage_leaves_no_holes_once_it_is_over(job, curve, climber, store, log, patience, ending):
    failing = interrupted(log.around(lambda p: None if len(log) > 10 else curve(p)), patience)
    with pytest.raises(ending):
        job(failing, store=store, sampler=climber(60))
    result = job(curve, store=store, sampler=climber(60))
    assert result.runs.phases.count("stored") == 10 and not result.runs.failed.any()


def test_a_longer_limit_retries_stored_timeouts(job, curve, climber, store, tmp_path):
    def model(parameters):
        while parameters[0] > 0.55 and not (tmp_path / "patient").exists():
            time.sleep(0.01)
        return curve(parameters)

    options = {"store": store, "sampler": climber(1), "batch": 3}
    first = job(model, timeout=1, **options).runs
    slow = np.unique(first.parameters[first.failed], axis=0)
    assert 0 < len(slow) < 3
    (tmp_path / "patient").touch()
    assert job(model, timeout=1, **options).model_runs == 3 - len(slow)
    longer = job(model, timeout=60, **options)
    assert_array_equal(
        np.unique(longer.runs.parameters[np.array(longer.runs.phases) == "retry"], axis=0), slow
    )
    assert not longer.runs.failed.any()
    assert_array_equal(job(model, **options).draws, longer.draws)


def drifting(climber, drift):
    """The same sampler to the store, with other arithmetic."""

    class Drifting(climber):
        def _centre(self, job):
            return super()._centre(job) + drift * (job.evaluator.spent > 4)

    return Drifting()


def test_replay_survives_other_last_bits(job, curve, climber, store):
    first = job(curve, store=store, sampler=drifting(climber, 0))
    second = job(curve, store=store, sampler=drifting(climber, 1e-12))
    assert second.model_runs == REPEATS
    np.testing.assert_allclose(second.draws, first.draws, atol=1e-10)


def test_replay_that_diverges_warns_and_trains_on_all_runs(job, curve, climber, store, recwarn):
    job(curve, store=store, sampler=drifting(climber, 0))
    second = job(curve, store=store, sampler=drifting(climber, 0.01))
    third = job(curve, store=store, sampler=drifting(climber, 0.01))
    assert sum("goes on from every stored run" in str(each.message) for each in recwarn) == 1
    assert second.runs.phases.count("stored") == 12
    assert_array_equal(third.draws, second.draws)


@pytest.mark.filterwarnings("ignore::ampc.CalibrationWarning")
def test_a_changed_forecast_is_never_taken_from_older_runs(job, problem_of, curve, climber, store):
    def seen(seed, **factors):
        """For each key that the job learns of, the factors behind its values among the sampler's runs."""
        found = {}

        class Watching(climber):
            def _run(self, job):
                outcome, runs = super()._run(job), job.evaluator.runs
                for key in job.evaluator.extra_keys:
                    pairs = zip(runs.extras, runs.outputs[:, 0], strict=True)
                    found[key] = {round(float(each[key] / a), 6) for each, a in pairs if key in each}
                return outcome

        def model(p):
            return {"y": curve(p)} | {key: factor * p[0] for key, factor in factors.items()}

        job(problem_of(model, data={"y": [0.5, 0.2, 1.1]}), store=store, rng=seed, sampler=Watching(2))
        return found

    assert seen(0, kept=1, edited=300, gone=5) == {"kept": {1}, "edited": {300}, "gone": {5}}
    replayed = seen(0, kept=1, edited=300.01, new=7)
    assert list(replayed) == ["kept", "edited", "new"] and replayed["kept"] == {1}
    assert 300 not in replayed["edited"]
    assert seen(1, kept=1, edited=300.01, new=7) == {"kept": {1}, "edited": {300.01}, "new": {7}}
    assert seen(2, kept=1, edited=300.01, new=8) == {"kept": {1}, "edited": {300.01}, "new": {8}}


def test_low_fidelity_runs_are_stored_and_counted_apart(job, curve, store):
    first, second = (
        job(curve, low_fidelity=lambda p: curve(p) + 1, store=store, max_runs=13) for _ in range(2)
    )
    assert (first.model_runs, first.low_fidelity_runs, second.model_runs, second.low_fidelity_runs) == (
        12,
        12,
        1,
        1,
    )
    assert_array_equal(store.runs(low_fidelity=True).outputs[:12], store.runs().outputs[:12] + 1)
    other = job(curve, low_fidelity=lambda p: curve(p) + 2, store=store)
    assert other.low_fidelity_runs > 12 and other.runs.phases.count("stored") == 12


def test_a_mended_low_fidelity_model_is_not_held_to_its_failures(job, curve, store):
    job(curve, low_fidelity=lambda _: None, store=store)
    assert job(curve, low_fidelity=lambda _: None, store=store).low_fidelity_runs == 1
    assert job(curve, low_fidelity=curve, store=store).low_fidelity_runs == 1 + 12


def test_two_jobs_at_once_lose_no_run(job, curve, store, log, forked):
    model = log.around(lambda p: time.sleep(0.002) or curve(p))
    for process in [forked(lambda seed=seed: job(model, store=store, rng=seed, batch=3)) for seed in (1, 2)]:
        process.join()
        assert process.exitcode == 0
    assert sorted(store.runs().parameters[:, 0]) == sorted(log.numbers())


@pytest.mark.parametrize("seed", [7, None])
def test_a_job_that_is_running_is_not_run_again_until_it_is_killed(
    job, curve, store, log, forked, until, seed
):
    def model(parameters):
        while len(log) == 3 and os.getpid() != parent:
            time.sleep(0.01)
        return curve(parameters)

    parent = os.getpid()
    process = forked(lambda: job(log.around(model), store=store, rng=seed))
    until(lambda: len(log) == 3)
    with pytest.raises(ampc.StoreError, match="already running"):
        job(log.around(model), store=store, rng=seed)
    assert len(log) == 3
    process.kill()
    process.join()
    # The next call is the same one, or another.
    assert job(log.around(model), store=store, rng=seed and 1).model_runs == (12 if seed is None else 14)
    assert [each.name for each in store.path.parent.glob("runs.db*")] == ["runs.db"]


def test_a_full_disk_is_a_clear_error_and_no_damage(job, curve, climber, store, forked, tmp_path):
    def call():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (32_768, 32_768))
        with pytest.raises(ampc.StoreError, match=r"cannot be written.*free space"):
            job(curve, store=store, sampler=climber(200))

    process = forked(call)
    process.join()
    assert process.exitcode == 0
    kept, resumed = len(store.runs()), job(curve, store=store, sampler=climber(200))
    assert 0 < kept < 200 and resumed.model_runs == 200 - kept + min(kept, REPEATS)
    assert_array_equal(resumed.draws, job(curve, sampler=climber(200)).draws)


def test_a_model_that_changes_directory_does_not_move_the_store(job, curve, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("elsewhere").mkdir()
    job(lambda p: os.chdir(tmp_path / "elsewhere") or curve(p), store="a #1?%20.db")
    assert len(ampc.Store(tmp_path / "a #1?%20.db").runs()) == 12
