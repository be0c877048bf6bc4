"""Every run that is still a true run of the model outlives an edit."""

import numpy as np
import pandas as pd
import pytest
from fixtures.edits import LeastSquares, Project, new_runs
from fixtures.job_files import needs_awk
from numpy.testing import assert_array_equal
from scipy import stats

import ampc
from ampc.models import CommandModel
from ampc.store.store import JobStore

pytestmark = pytest.mark.filterwarnings("error:Replay")
NORMAL, NOISE = stats.norm(0, 1), ampc.GaussianNoise(sd=0.1)


@pytest.fixture
def sample(tmp_path):
    def sample(model, prior, data=(1.0, 1.5, 2.0), **options):
        problem = ampc.Problem(model, prior, data, NOISE, **options)
        return ampc.sample(problem, store=tmp_path / "runs.db", rng=0, progress=False, sampler=LeastSquares())

    return sample


def stored(result):
    return result.runs.parameters[np.array(result.runs.phases) == "stored"]


def line(a, b, c=0.25):
    return a + b * np.arange(3) + c * np.arange(3) ** 2


def test_a_freed_parameter_keeps_its_runs_and_another_fixed_value_only_its_own(tmp_path):
    project, path = Project("function"), tmp_path / "runs.db"
    first = project.run(path).runs.parameters
    project.fixed = {"c": 0.03}
    other = project.run(path)
    assert not len(stored(other)) and "'c' has gone from 0.02 to 0.03" in other.notes[0]
    project.fixed, project.order = {}, ["c", "a", "b"]
    freed = project.run(path)
    assert not new_runs(freed)
    assert_array_equal(stored(freed)[:12], np.c_[np.full(12, 0.02), first])
    project.fixed = {"c": 0.02}
    assert_array_equal(stored(project.run(path, rng=1)), first)


@pytest.mark.parametrize(
    ("model", "prior", "column"),
    [
        (line, {"c": NORMAL}, 0.25),  # its default
        (lambda a, b, c: line(a, b, c), {"c": stats.norm(0.25, 1)}, 0.25),  # its prior's median
        (lambda a, b, c: line(a, b, c), {"c": NORMAL}, None),
    ],
)
def test_an_added_parameter_keeps_the_runs_if_its_former_value_can_be_found(sample, model, prior, column):
    first = sample(lambda a, b: line(a, b), {"a": NORMAL, "b": NORMAL}).runs.parameters
    result = sample(model, {"a": NORMAL, "b": NORMAL} | prior)
    assert_array_equal(stored(result), np.empty((0, 3)) if column is None else np.c_[first, [column] * 12])
    assert_array_equal(result.runs.outputs, [line(*row) for row in result.runs.parameters])


@needs_awk
def test_a_number_in_a_template_that_becomes_a_parameter_keeps_the_runs(sample, tmp_path):
    def program(text):
        (tmp_path / "case.in").write_text(text)
        script = '/^k/ { for (t = 0; t < 3; t++) printf "%.17g\\n", $2 + $3 * t + $4 * t * t }'
        return CommandModel(["awk", script], template=tmp_path / "case.in")

    first = sample(program("7 8 9\nk {{a}} {{b}}  2.5E-1 ! c\n"), {"a": NORMAL, "b": NORMAL}).runs.parameters
    result = sample(program("! new\n7 8 9\nk {{a}} {{b}} {{c}} ! c\n"), dict.fromkeys("abc", NORMAL))
    assert_array_equal(stored(result), np.c_[first, [0.25] * 12])


def test_a_renamed_parameter_keeps_the_runs_and_a_swap_of_two_is_another_model(sample):
    first = sample(lambda p: line(*p), {"a": NORMAL, "b": NORMAL}).runs.parameters
    assert_array_equal(stored(sample(lambda p: line(*p), {"a": NORMAL, "slope": NORMAL})), first)
    with pytest.raises(ampc.StoreError, match="another model"):
        sample(lambda p: line(*p), {"slope": NORMAL, "a": NORMAL})
    assert_array_equal(
        stored(sample(lambda p: line(*p[::-1]), {"slope": NORMAL, "a": NORMAL})), first[:, ::-1]
    )


def test_a_store_of_other_parameters_and_outputs_is_refused(sample):
    sample(lambda p: line(*p), {"a": NORMAL, "b": NORMAL})
    with pytest.raises(ampc.StoreError, match="another model"):
        sample(lambda p: p[0] * np.ones(2), {"k": NORMAL}, data=[1.0, 1.1])


def test_data_sets_come_go_and_change_order(sample):
    def model(a, b):
        return {"x": line(a, b), "y": np.array([a - b]), "z": 2 * a}

    data, prior = {"x": [1.0, 1.5, 2.0], "y": [0.8], "z": 2.1}, {"a": NORMAL, "b": NORMAL}
    sample(model, prior, {key: data[key] for key in "xy"})
    for keys, held in (("yx", ()), ("zx", ()), ("x", ()), ("zyx", ["y"])):
        result = sample(model, prior, {key: data[key] for key in keys}, validation=held)
        true = [
            np.hstack([model(*row)[key] for key in keys if key not in held]) for row in result.runs.parameters
        ]
        assert not new_runs(result)
        assert_array_equal(result.runs.outputs, true)


def test_labelled_rows_of_a_noisy_solver_can_go(sample):
    rng, data = np.random.default_rng(0), pd.Series([1.0, 1.5, 2.0], index=["W1", "W2", "W3"])

    def model_for(wells):
        return lambda a, b: pd.Series(line(a, b) + rng.normal(0, 1e-3, 3), index=data.index)[wells]

    first = sample(model_for(data.index), {"a": NORMAL, "b": NORMAL}, data).runs
    second = sample(model_for(["W3", "W1"]), {"a": NORMAL, "b": NORMAL}, data[["W3", "W1"]]).runs
    assert_array_equal(second.outputs[:12], first.outputs[:, [2, 0]])


@pytest.mark.parametrize("rows", [[0, 2], [0, 1]])
def test_rows_without_labels_are_told_apart_even_if_they_differ_in_one_run(sample, rows):
    prior = {"a": NORMAL, "b": NORMAL}
    odd = []

    def whole(a, b):
        odd.append(a)
        return np.array([a + b, a, a + (len(odd) > 4 and a == odd[4])])

    sample(whole, prior)
    runs = sample(lambda a, b: whole(a, b)[rows], prior, data=[1.0, 1.5]).runs
    assert runs.phases.count("stored") == 12
    assert_array_equal(runs.outputs, [whole(*row)[rows] for row in runs.parameters])


def test_a_row_that_went_can_come_back_and_the_store_shows_the_latest_rows(tmp_path):
    project, store = Project("function"), ampc.Store(tmp_path / "runs.db")
    first = project.run(store).runs
    for times in ([1, 2, 4, 5, 6], [1, 2, 3, 5, 6], [6, 5, 4, 3, 2, 1]):
        project.times = times
        assert not new_runs(project.run(store))
        assert_array_equal(store.runs().outputs[:12], first.outputs[:, np.array(times) - 1])


@needs_awk
def test_a_programs_new_rows_and_forecast_cost_one_repeat(tmp_path):
    project, store = Project("program", tmp_path, horizon=10.0), tmp_path / "runs.db"
    project.run(store)
    project.times = [12, 1, 2, 4, 9]
    result = project.run(store)
    assert not new_runs(result) and result.runs.phases.count("repeat") == 1


def test_a_prior_widened_and_put_back_with_a_new_forecast_is_quiet(tmp_path):
    project, store = Project("function", horizon=10.0), tmp_path / "runs.db"
    first = project.run(store)
    project.width = 2.0
    project.run(store)
    project.width, project.horizon = 1.0, 20.0
    third = project.run(store)
    assert_array_equal(third.draws, first.draws)
    assert project.run(store).model_runs <= 5


def test_notes_last_through_edits_of_the_data_but_not_of_the_model(job, problem_of, curve, climber, tmp_path):
    found = []

    class Noting(climber):
        def _run(self, job):
            evaluator, outcome = job.evaluator, super()._run(job)
            note = evaluator.recalled("last", lasting=True)
            found.append(note and evaluator.runs.outputs[evaluator.runs.ids == note][:, 0].tolist())
            evaluator.remember("last", int(evaluator.runs.ids[-1]))
            return outcome

    store = JobStore(tmp_path / "runs.db")
    first = job(curve, store=store, sampler=Noting(3))
    job(problem_of(lambda p: curve(p)[:2], data=[0.4, 0.1]), store=store, sampler=Noting(3))
    job(lambda p: curve(p) + 1, store=store, sampler=Noting(3))
    assert found == [None, [first.runs.outputs[-1, 0]], None]
