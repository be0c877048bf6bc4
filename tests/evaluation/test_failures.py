import sys
import zlib

import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.failures import Recovered
from ampc.evaluation.runners.base import InProcess, Order
from ampc.evaluation.runners.worker import Reply
from ampc.evaluation.runs import OutOfRuns


def explore(evaluator, count, batch=1, seed=0):
    points = np.random.default_rng(seed).uniform(-1, 1, (count, 2))
    try:
        for request in np.split(points, count // batch):
            evaluator.run(request, "search")
    except Recovered:
        return explore(evaluator, count, batch, seed)
    return evaluator.runs


def flaky(model, rate, seed=0):
    rng = np.random.default_rng(seed)
    return lambda p: None if rng.random() < rate else model(p)


@pytest.mark.parametrize(
    ("fail", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda: sys.exit(3), "SystemExit: 3"),
        (lambda: None, "returned None"),
        (lambda: np.nan, "returned NaN or inf"),
        (lambda: [1.0, np.nan, 1.0], "returned NaN or inf"),
        (lambda: np.full(3, -np.inf), "returned NaN or inf"),
    ],
)
def test_a_region_fails_with_its_cause_and_few_runs_wasted(problem_of, curve, fail, cause):
    evaluator = Evaluator(problem_of(lambda p: fail() if p[0] > 0.6 else curve(p)))
    runs = explore(evaluator, 200)
    assert (runs.failed == (runs.points[:, 0] > 0.2)).all()
    assert np.isnan(runs.outputs[runs.failed]).all()
    assert evaluator.spent < 200 + 10
    assert set(evaluator.table().causes) == {"", cause}
    (note,) = evaluator.notes()
    assert "in a region" in note and "at random" not in note and cause in note


@pytest.mark.parametrize("batch", [1, 20])
def test_failures_at_random_leave_no_holes(problem_of, curve, batch):
    for seed in range(10):
        evaluator = Evaluator(problem_of(flaky(curve, 0.1, seed)))
        assert not explore(evaluator, 100, batch, seed).failed.any()
        assert evaluator.spent < 130
        assert "at random" in evaluator.notes()[0] and "region" not in evaluator.notes()[0]


def test_a_glitch_tied_to_exact_digits_is_cured(problem_of, curve):
    problem = problem_of(lambda p: None if zlib.crc32(p.tobytes()) % 10 == 0 else curve(p))
    evaluator = Evaluator(problem)
    runs = explore(evaluator, 200)
    assert evaluator.table().failed.sum() > 10
    np.testing.assert_allclose(runs.outputs[:, :2], problem.prior.to_user(runs.points), atol=1e-8)


def test_both_kinds_together_leave_no_holes_to_speak_of(problem_of, curve):
    holes = 0
    for seed in range(10):
        model = flaky(lambda p: None if p[0] > 0.7 else curve(p), 0.1, seed)
        runs = explore(Evaluator(problem_of(model)), 100, seed=seed)
        holes += (runs.failed & (runs.points[:, 0] < 0.4)).sum()
    # Without retries there would be 70. Until one has succeeded, a failure beside the region gets only one.
    assert holes <= 1


@pytest.mark.parametrize(
    ("message", "tries"), [("diverged at t=7.25 in /tmp/run-b", 1), ("lost its licence", 2)]
)
def test_a_failure_beside_a_region_is_retried_if_it_is_of_another_kind(problem_of, curve, message, tries):
    mishaps = []

    def model(parameters):
        if parameters[0] > 0.7:
            raise RuntimeError("solver diverged at t=0.5 in /tmp/run-a")
        if mishaps:
            raise RuntimeError(f"solver {mishaps.pop()}")
        return curve(parameters)

    evaluator = Evaluator(problem_of(model))
    evaluator.run(np.c_[[*np.linspace(-0.9, -0.5, 30), 0.45], np.zeros(31)], "search")
    spent = evaluator.spent
    mishaps.append(message)
    assert evaluator.run([[0.35, 0.0]], "search").failed[0] == (tries == 1)
    assert evaluator.spent == spent + tries


def test_a_retry_stays_inside_the_prior(problem_of, log):
    evaluator = Evaluator(problem_of(log.around(lambda _: None)))
    evaluator.run([[np.nextafter(1, 0), 0.0]], "search")
    assert len(set(log.numbers())) == 4 and max(log.numbers()) <= 1


def test_retries_count_against_the_cap(problem_of, curve, log):
    evaluator = Evaluator(problem_of(log.around(flaky(curve, 0.3))), max_runs=25)
    with pytest.raises(OutOfRuns):
        explore(evaluator, 24, batch=8)
    assert len(log) == 25 and not evaluator.runs.failed.any()


@pytest.mark.parametrize("options", [{}, {"batch": 1000}, {"max_runs": 10}])
def test_a_model_that_always_fails_stops_with_its_traceback(job, climber, log, options):
    def solver_with_a_bug(parameters):
        raise KeyError("mesh")

    with pytest.raises(ampc.ModelError, match=r"(?s)array with a=.*in solver_with_a_bug.*KeyError: 'mesh'"):
        job(log.around(solver_with_a_bug), sampler=climber(1000), **options)
    assert len(log) <= options.get("max_runs", 48)


def raising(message):
    raise RuntimeError(message)


@pytest.mark.parametrize(
    ("model", "runs"),
    [
        (lambda p: raising(f"no licence for {p[0]}"), 72),
        (lambda p: np.full(3, np.nan), 700),
        (lambda p: raising("too stiff" if p[1] > 0 else "negative pressure"), 700),
    ],
)
@pytest.mark.parametrize("batch", [1, 50])
def test_a_model_that_may_work_somewhere_gets_more_runs_and_few_retries(problem_of, model, runs, batch):
    evaluator = Evaluator(problem_of(model))
    with pytest.raises(ampc.ModelError, match=f"first {runs} runs.*start="):
        explore(evaluator, 1000, batch)
    assert len(np.unique(evaluator.table().parameters.round(6), axis=0)) == runs - 3


@pytest.mark.parametrize("sampler", [None, ampc.AMPC(), ampc.DirectMCMC()])
def test_every_sampler_stops_on_a_model_that_never_answers(job, sampler):
    with pytest.raises(ampc.ModelError):
        job(lambda _: np.nan, sampler=sampler)


def test_a_model_that_works_on_a_hundredth_of_the_prior_is_found(problem_of, curve):
    for seed in range(5):
        evaluator = Evaluator(problem_of(lambda p: curve(p) if p[0] < 0.01 else np.nan))
        runs = explore(evaluator, 700, 10, seed)
        assert (runs.failed == (runs.points[:, 0] > -0.98)).all() and evaluator.spent < 760


@pytest.mark.parametrize("batch", [1, 7])
def test_failures_before_the_model_began_to_work_leave_no_holes(job, curve, climber, log, tmp_path, batch):
    seen = []

    class Watching(climber):
        def _run(self, job):
            outcome = super()._run(job)
            seen.append(job.evaluator.runs.failed.any())
            return outcome

    model = log.around(lambda p: curve(p) if len(log) > 60 else raising("the server is starting"))
    options = {"sampler": Watching(70 // batch), "batch": batch, "store": tmp_path / "runs.db"}
    first, replay = job(model, **options), job(model, **options)
    assert seen == [False, False] and "60 before the model began to work" in first.summary()
    assert replay.model_runs == replay.runs.phases.count("repeat") - first.runs.phases.count(
        "repeat"
    ) and np.array_equal(replay.draws, first.draws)
    assert not job(model, **options, rng=1).runs.failed.any()


@pytest.mark.parametrize("size", [2, 10])
def test_few_retries_go_to_a_half_space_through_the_runs(problem_of, size):
    problem = problem_of(lambda p: np.ones(3) if p.sum() < 0.5 else None, prior=[stats.norm()] * size)
    for seed in range(5):
        evaluator = Evaluator(problem)
        for point in np.random.default_rng(seed).normal(size=(80, size)):
            evaluator.run(point, "refine")
        assert evaluator.spent <= 80 + 6


class Slow(InProcess):
    """Takes None for a timeout."""

    def submit(self, order):
        late = Reply(None, 1.0, "timed out after 1 s", timed_out=True)
        super().submit(
            Order(order.parameters, lambda reply: order.deliver(late if reply.value is None else reply))
        )


@pytest.mark.parametrize("when", [1, 2, 12])
def test_one_timeout_costs_one_run_at_the_same_point_and_changes_nothing(job, curve, log, tmp_path, when):
    model, store = log.around(lambda p: None if len(log) == when else curve(p)), tmp_path / "runs.db"
    result, clean = job(curve, executor=Slow(model), store=store), job(curve)
    assert result.model_runs == clean.model_runs + 1 and log.numbers()[when - 1] == log.numbers()[when]
    assert np.array_equal(result.draws, clean.draws) and "1 at random" in result.summary()
    assert job(curve, store=store).model_runs == 4


def test_a_failures_text_is_harmless_everywhere(job, curve, tmp_path):
    def model(parameters):
        return raising("\x1b[2Jgone\0\x9b\u202e\rback") if parameters[0] > 0.6 else curve(parameters)

    store = ampc.Store(tmp_path / "runs.db")
    result = job(model, store=store)
    with pytest.raises(ampc.ModelError) as caught:
        job(lambda p: model(p + 1), max_runs=3)
    for text in (result.summary(), store.status(), max(store.runs().causes), str(caught.value)):
        assert r"\x1b[2Jgone\x00" in text and text.replace("\n", "").isprintable()


def test_an_outage_is_not_taken_for_a_region(job, curve, climber, log):
    def model(parameters):
        if len(log) > 30:
            raise ConnectionError("no licence")
        return curve(parameters)

    with pytest.raises(ampc.ModelError, match=r"(?s)stopped working.*no licence"):
        job(log.around(model), sampler=climber(1000))
    assert len(log) < 60


def test_a_long_stay_in_a_region_is_no_outage(problem_of, curve):
    evaluator = Evaluator(problem_of(lambda p: None if p[0] > 0.05 else curve(p)))
    evaluator.run([[-0.95, 0.0]], "survey")
    assert len(explore(evaluator, 100)) == 101
    assert "repeat" in evaluator.table().phases


def test_a_cheap_model_that_always_fails_is_given_up(problem_of, curve):
    evaluator = Evaluator(problem_of(curve), InProcess(lambda _: None), low_fidelity=True)
    assert explore(evaluator, 200, batch=10).failed.sum() == 200
    assert evaluator.model_runs == 48


def test_the_result_lists_every_failed_run(job, curve):
    result = job(lambda p: None if p[0] > 0.6 else curve(p), batch=4)
    assert result.runs.failed.any()
    assert (result.runs.failed == (result.runs.parameters[:, 0] > 0.6)).all()
    assert len(result.runs) == result.model_runs
    assert "returned None" in result.summary()


def test_a_retry_stays_inside_the_constraint(problem_of, log):
    problem = problem_of(log.around(lambda _: None), constraint=lambda a, b: a >= 0.75)
    Evaluator(problem).run([[0.5, 0.0]], "search")
    assert log.numbers() == [0.75] * 4
