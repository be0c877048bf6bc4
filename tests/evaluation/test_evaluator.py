import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import ampc
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.runs import OutOfRuns

POINTS = np.array([[-0.5, 1.0], [0.0, 2.0], [0.5, -1.0]])
OUTPUTS = np.array([[0.25, 1.0, 1.25], [0.5, 2.0, 2.0], [0.75, -1.0, 0.25]])


def test_model_that_changes_its_argument_and_reuses_its_buffer(problem_of, curve):
    buffer = np.empty(3)

    def model(parameters):
        buffer[:] = curve(parameters)
        parameters[:] = 99
        return buffer

    evaluator = Evaluator(problem_of(model))
    assert_allclose(evaluator.run(POINTS, "search").outputs, OUTPUTS)
    assert_allclose(evaluator.table().parameters, OUTPUTS[:, :2])


def test_a_point_is_run_once_unless_the_repeat_is_deliberate(problem_of, curve, log):
    evaluator = Evaluator(problem_of(log.around(curve)))
    assert_allclose(evaluator.run(POINTS[[0, 1, 0]], "search").outputs, OUTPUTS[[0, 1, 0]])
    assert_allclose(evaluator.run(POINTS[::-1], "refine").outputs, OUTPUTS[::-1])
    assert len(log) == len(evaluator.runs) == evaluator.spent == 3
    evaluator.run(POINTS[:1], "check", repeat=True)
    assert len(log) == evaluator.model_runs == 4
    assert evaluator.table().phases == ("search", "search", "refine", "check")


def test_runs_handed_out_never_change(problem_of, curve):
    evaluator = Evaluator(problem_of(curve))
    evaluator.run(POINTS[:1], "search").outputs[:] = 0
    early = evaluator.runs
    evaluator.run(POINTS, "search")
    assert_allclose(early.outputs, OUTPUTS[:1])
    assert_allclose(evaluator.runs.outputs, OUTPUTS)
    assert not early.outputs.flags.writeable


def test_the_cap_cuts_a_request_after_what_fits(problem_of, curve, log):
    evaluator = Evaluator(problem_of(log.around(curve)), max_runs=2)
    for _ in range(2):
        with pytest.raises(OutOfRuns):
            evaluator.run(POINTS, "search")
    assert_array_equal(evaluator.runs.points, POINTS[:2])
    assert len(evaluator.run(POINTS[:2], "check")) == len(log) == 2


def test_nothing_is_run_outside_the_prior(problem_of, curve, log):
    with pytest.raises(ValueError, match="outside the prior's support"):
        Evaluator(problem_of(log.around(curve))).run([[1.5, 0.0]], "search")
    assert not len(log)


def test_wrong_shape_is_an_error_at_the_first_run(job, log):
    with pytest.raises(ValueError, match=r"(?s)(?=.*\(4,\))(?=.*\(3,\))"):
        job(log.around(lambda _: np.ones(4)), batch=8)
    assert len(log) == 1


def test_nan_where_the_data_are_missing_is_no_failure(problem_of):
    problem = problem_of(lambda p: [p[0], np.nan, p[1]], data=[0.5, np.nan, 1.0])
    assert not Evaluator(problem).run(POINTS, "search").failed.any()


def test_an_impossible_output_is_a_successful_run():
    problem = ampc.Problem(lambda p: p[0], [stats.norm()], [1.0], ampc.LogNormalNoise(sd=0.1))
    evaluator = Evaluator(problem)
    runs = evaluator.run([[-1.0], [0.0]], "search")
    assert not runs.failed.any() and evaluator.spent == 2
    assert (problem.likelihood.log_likelihood(runs.outputs) == -np.inf).all()


def test_the_sampler_has_one_blas_thread_and_the_model_the_users(job, curve, climber):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    seen = {}

    class Watcher(climber):
        def _run(self, job):
            outcome = super()._run(job)
            seen["sampler"] = threads()
            return outcome

    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("this BLAS has no thread setting")
        job(lambda p: seen.update(model=threads()) or curve(p), sampler=Watcher(1))
        assert (seen["sampler"], seen["model"], threads()) == ({1}, {2}, {2})
