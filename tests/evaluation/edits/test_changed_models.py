"""A run of the model as it was is never used, however little of the model has changed."""

import numpy as np
import pytest
from attrs import frozen
from fixtures import edits
from fixtures.edits import LeastSquares, Project
from fixtures.job_files import AS_FUNCTION, needs_awk, write_job
from numpy.testing import assert_array_equal
from scipy import stats

import ampc
from ampc.store.store import JobStore

pytestmark = pytest.mark.filterwarnings("ignore::ampc.CalibrationWarning", "error:Replay")
TIMES, NOISE = np.arange(1.0, 5.0), ampc.GaussianNoise(sd=0.3)
PRIOR = {"a": stats.norm(0, 1), "b": stats.norm(0, 1)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.db"


def line(settings):
    """A model whose edits, being in a dict, no digest of its code can see."""

    def model(a, b):
        heads = a + np.clip(b, *settings.get("caps", (-9, 9))) * TIMES
        return {
            "head": heads + (TIMES == 4) * settings.get("late", 0),
            "peak": min(a, settings.get("peak", 9)),
        }

    return model


def sample(model, store, prior=PRIOR, **options):
    data = {"head": np.array([0.2, 0.3, 0.4, np.nan])}
    problem = ampc.Problem(model, prior, data, NOISE)
    return ampc.sample(
        problem, store=store, **{"rng": 0, "progress": False, "sampler": LeastSquares()} | options
    )


def heads_only(model):
    return lambda a, b: {"head": model(a, b)["head"]}


@pytest.mark.parametrize("edit", [{"caps": (-9, 0.6)}, {"caps": (-0.5, 9)}, {"late": 0.01}])
def test_a_change_that_spares_the_best_run_is_refused_in_python_and_followed_by_a_job(edit, path):
    settings, said = {}, []
    model = heads_only(line(settings))
    first = sample(model, path)
    best, count = first.best_fit, len(first.runs)
    settings |= edit
    assert_array_equal(model(*best.parameters)["head"][:3], np.ravel(best.outputs)[:3])
    before = path.read_bytes()
    with pytest.raises(ampc.StoreError, match="another model"):
        sample(model, path)
    assert path.read_bytes() == before

    edited = sample(model, JobStore(path, said.append))
    assert_array_equal(edited.draws, sample(model, None).draws)
    assert f"can use none of {count} stored runs" in said[-1] and set(said) <= set(edited.notes)
    assert ampc.Store(path).runs().phases.count("set aside") == count

    settings.clear()
    assert sample(model, JobStore(path), rng=1).runs.phases.count("stored") == count


def test_a_change_in_a_forecasts_tail_alone_costs_the_forecast_and_not_the_posterior(path):
    first = sample(line({}), path)
    cap = np.quantile(first["a"], 0.8)
    second = sample(line({"peak": cap}), path)
    assert_array_equal(second.draws, first.draws)
    assert np.quantile(second.forecasts["peak"].draws, 0.97) < cap + 0.05 < np.quantile(first["a"], 0.97)
    assert any("forecast 'peak' are set aside" in note for note in second.notes)


def test_an_edit_of_the_code_is_named_and_gets_more_repeats(job, climber, path):
    job(lambda p: np.array([p[0], p[1], 1.0]), store=path, sampler=climber(30))
    result = job(lambda p: np.r_[p, 1.0], store=path, sampler=climber(30))
    assert result.model_runs == 9 and "Python code has changed" in " ".join(result.notes)
    assert job(lambda p: np.r_[p, 1.0], store=path, sampler=climber(30)).model_runs == 4


def test_a_small_shift_of_many_outputs_is_a_change(job, problem_of, path):
    def problem(shift):
        return problem_of(lambda p: np.full(2500, p[0]) + shift, data=np.full(2500, 0.5))

    job(problem(0), store=path)
    with pytest.raises(ampc.StoreError, match=r"differs by [12]\.?\d* times the noise"):
        job(problem(0.004), store=path)  # 0.04 of the noise in each, and two sds of the posterior


def test_runs_that_were_outside_the_prior_at_an_edit_are_compared_when_they_are_next_inside(
    job, problem_of, curve, path
):
    def edited(p):
        return curve(p) + (p[0] < 0.45)

    job(curve, store=path)
    narrow = {"a": stats.uniform(0.45, 0.55), "b": stats.norm(0, 1)}
    assert "stored" in job(problem_of(edited, prior=narrow), store=path).runs.phases
    runs = job(edited, store=JobStore(path)).runs
    assert "stored" in runs.phases
    assert_array_equal(runs.outputs, [edited(row) for row in runs.parameters])


def test_failures_that_an_edit_has_mended_go_and_the_successes_stay(job, curve, path):
    first = job(lambda p: None if p[1] > 0.4 else curve(p), store=path).runs
    second = job(curve, store=path).runs
    assert first.failed.any() and not second.failed.any()
    assert second.phases.count("stored") == np.count_nonzero(~first.failed)


def test_a_solver_that_was_broken_for_a_while_loses_no_run(job, curve, climber, path):
    first = job(curve, store=JobStore(path), sampler=climber(50))
    with pytest.raises(ampc.ModelError):
        job(lambda p: p.misspelt, store=JobStore(path), sampler=climber(50))
    mended = job(lambda p: curve(p), store=JobStore(path), sampler=climber(50))
    assert mended.model_runs == 9
    assert_array_equal(mended.draws, first.draws)


def test_the_cap_starts_again_for_another_model(job, curve, path):
    for shift in (0, 1):
        result = job(lambda p, shift=shift: curve(p) + shift, store=JobStore(path), max_runs=16)
        assert result.converged and 12 <= result.model_runs <= 16


@pytest.mark.parametrize("store", [JobStore, ampc.Store])
def test_stale_runs_are_ruled_out_before_noise_is_blamed(job, curve, climber, path, store):
    hidden = {}

    def model(p):
        return curve(p) + (p[0] == hidden.get("at"))

    @frozen
    class Suspicious(climber):
        def _run(self, job):
            outcome = super()._run(job)
            job.evaluator.rule_out_stale_runs(job.evaluator.runs.points[:3])
            return outcome

    first = job(model, store=path, sampler=climber(30)).runs
    spared = job(model, store=path, sampler=climber(30)).runs.parameters[:4, 0]
    hidden["at"] = next(a for a in first.parameters[:3, 0] if a not in spared)
    if store is ampc.Store:
        with pytest.raises(ampc.StoreError, match="Make the same call again"):
            job(model, store=store(path), sampler=Suspicious(3))
    runs = job(model, store=store(path), sampler=Suspicious(3)).runs
    assert runs.phases.count("stored") == 3
    assert_array_equal(runs.outputs, [model(row) for row in runs.parameters])


@needs_awk
def test_a_program_costs_one_repeat_until_a_file_changes(tmp_path, path):
    project, said = Project("program", tmp_path), []
    first = project.run(path)
    assert project.run(path).model_runs == 1
    project.remark += 1
    again = project.run(JobStore(path, said.append))
    assert again.model_runs == 4 and said[0] == "Since the last job, the file solver.awk has changed."
    assert_array_equal(again.draws, first.draws)
    project.gain = 1.001
    with pytest.raises(ampc.StoreError, match=r"another model.*solver\.awk has changed"):
        project.run(path)


@needs_awk
def test_rows_that_were_not_compared_at_an_edit_are_compared_before_they_are_used(
    tmp_path, path, monkeypatch
):
    project = Project("program", tmp_path)
    project.run(path)
    # Only times past 9 change, and only in the tail of the runs.
    monkeypatch.setattr(
        edits, "SOLVER", edits.SOLVER.replace("+ $3 * t * t", "+ $3 * t * t + (t > 9 && $2 < -1)")
    )
    assert project.run(path).model_runs == 4
    project.times.append(10)
    with pytest.raises(ampc.StoreError, match="another model"):
        project.run(path)


def test_a_changed_jacobian_is_not_taken_from_older_runs(job, problem_of, curve, climber, path):
    seen = []

    class Watching(climber):
        def _run(self, job):
            job.evaluator.run([[0.1, job.rng.normal()]], "refine", jacobians=True)
            seen.append([each[1, 1] for each in job.evaluator.runs.jacobians if each is not None])
            return super()._run(job)

    for error, seed in ((0.002, 0), (0.002, 1), (0.0, 2)):
        slopes = lambda p, error=error: [[1, 0], [0, 1 + error], [p[1], p[0]]]  # noqa: E731
        job(problem_of(curve, jacobian=slopes), store=path, rng=seed, sampler=Watching(2))
    assert seen == [[1.002], [1.002, 1.002], [1.0]]


@needs_awk
@pytest.mark.parametrize("gain", [1.0, 2.0])
def test_an_edit_of_a_program_while_its_job_runs_gives_no_mixed_result(tmp_path, path, gain):
    project = Project("program", tmp_path)

    class Editing(LeastSquares):
        def _run(self, job):
            job.evaluator.run(job.rng.normal(size=(10, 2)), "survey")
            Project("program", tmp_path, gain=gain, remark=1).problem()
            return super()._run(job)

    if gain == 1:
        assert project.run(path, sampler=Editing()).runs.phases.count("repeat") >= 9
        return
    with pytest.raises(ampc.StoreError, match=r"while the job ran, the file solver\.awk has changed"):
        project.run(path, sampler=Editing())
    project.run(JobStore(path))  # The edit is undone, and the two last runs must not pass.


def test_a_scenarios_runs_are_kept_and_go_alone_when_it_changes(path):
    def run(factor, **options):
        scenarios = {"dry": lambda a, b: {"low": a - factor * b}}
        problem = ampc.Problem(lambda a, b: a + b * TIMES, PRIOR, TIMES / 10, NOISE, scenarios=scenarios)
        result = ampc.sample(problem, store=path, rng=0, progress=False, sampler=LeastSquares(), **options)
        assert abs(result.forecasts["low"].draws.mean() - np.mean(result["a"] - factor * result["b"])) < 0.02
        return result

    first, again, edited = run(1), run(1), run(5)
    assert again.model_runs == 2 * 4 < first.model_runs - 12 < edited.model_runs
    assert_array_equal(again.forecasts["low"].draws, first.forecasts["low"].draws)
    assert_array_equal(edited.draws, first.draws)
    assert (
        ampc.Store(path).runs().phases.count("set aside") == 0
        and "scenario 'dry'" in ampc.Store(path).status()
    )


def test_an_edit_of_a_job_files_function_is_known(tmp_path):
    said = []
    for factor in ("", "1 * "):
        job = write_job(tmp_path, *AS_FUNCTION, ("np.arange(1, 7)", f"{factor}np.arange(1, 7)"))
        problem, options = ampc.read_job(job)
        options |= {
            "store": JobStore(options["store"], said.append),
            "sampler": LeastSquares(),
            "progress": False,
        }
        ampc.sample(problem, **options)
    assert said[0] == "Since the last job, the model's Python code has changed." and "from all" in said[-1]
