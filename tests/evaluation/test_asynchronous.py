import concurrent.futures as futures
import os
import signal
import threading
import time

import numpy as np
import pytest
from attrs import frozen
from numpy.testing import assert_array_equal

import ampc
from ampc.evaluation.runs import OutOfRuns
from ampc.samplers.base import Outcome, Sampler


def lognormal(seed):
    rng = np.random.default_rng(seed)
    return lambda _: rng.lognormal()


@frozen
class Walker(Sampler):
    """Keeps every worker busy. Each point depends on the order in which all runs before it have ended."""

    runs: int = 40
    pause: object = lambda: None

    def _run(self, job):
        evaluator, space, centre = job.evaluator, job.problem.prior.space, 0
        try:
            while len(evaluator.runs) < self.runs:
                free = job.options.batch - len(evaluator.unsettled)
                evaluator.start(space.clip(centre + 0.3 * job.rng.normal(size=(free, space.size))), "search")
                self.pause()
                evaluator.advance()
                centre = (centre + evaluator.runs.points[-1]) / 3
        except OutOfRuns:
            pass
        points = space.clip(centre + 0.01 * job.rng.normal(size=(4, 400, space.size)))
        return Outcome(
            points=points, levels=points[..., :0], predict=lambda x: np.ones((len(x), 3)), check=None
        )


OPTIONS = {"sampler": Walker(), "batch": 4, "asynchronous": True}


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Replay")
@pytest.mark.parametrize("failing", [False, True])
def test_an_interrupted_job_loses_and_repeats_no_run_whatever_the_new_timing(
    job, clock, curve, tmp_path, failing
):
    def model(parameters):
        return None if failing and parameters[0] > 0.65 else curve(parameters)

    store, ended = ampc.Store(tmp_path / "runs.db"), []
    for seed in range(3):
        with pytest.raises(KeyboardInterrupt):
            job(model, executor=(runner := clock(model, lognormal(seed), 9)), store=store, **OPTIONS)
        ended += runner.ended
    result = job(model, executor=(runner := clock(model, lognormal(9))), store=store, **OPTIONS)
    ended, stored = ended + runner.ended, store.runs()
    checks = stored.phases.count("repeat")
    assert len(stored) == len(ended) == len(set(ended)) + checks and "job 2" not in store.status()
    again = job(model, executor=(runner := clock(model, lognormal(10))), store=store, **OPTIONS)
    assert_array_equal(again.draws, result.draws)
    assert len(runner.ended) == store.runs().phases.count("repeat") - checks


def test_max_runs_counts_the_runs_in_flight_and_waits_for_them(job, clock, curve):
    result = job(curve, executor=(runner := clock(curve, lognormal(0))), max_runs=17, **OPTIONS)
    assert result.model_runs == len(result.runs) == 17 and not runner.running


def test_a_model_that_never_works_or_stops_working_is_given_up(job, clock, curve, log):
    for model, words in [
        (lambda _: 1 / 0, "every one"),
        (lambda p: 1 / (len(log) < 9) * curve(p), "stopped"),
    ]:
        with pytest.raises(ampc.ModelError, match=words):
            runner = clock(log.around(model), lognormal(0))
            job(curve, executor=runner, **OPTIONS | {"sampler": Walker(1000)})
        log.path.write_text("")


def test_runs_reach_the_store_while_the_sampler_computes(job, curve, tmp_path, until):
    store = ampc.Store(tmp_path / "runs.db")
    sampler = Walker(1, lambda: until(lambda: len(store.runs()) == 3, 10))
    with futures.ThreadPoolExecutor(3) as executor:
        result = job(curve, executor=executor, store=store, sampler=sampler, asynchronous=True)
    assert len(result.runs) == 3 and "ampc-runs" not in [each.name for each in threading.enumerate()]


def test_a_misshapen_output_is_raised_in_the_callers_thread(job):
    with futures.ThreadPoolExecutor(2) as executor, pytest.raises(ValueError, match="returned shape"):
        job(lambda p: p, executor=executor, **OPTIONS)


@pytest.mark.slow
def test_a_job_on_local_workers_is_killed_and_resumes(job, curve, log, forked, until, tmp_path):
    store = ampc.Store(tmp_path / "runs.db")
    model = log.around(lambda p: time.sleep(0.03 * p[0]) or curve(p))
    options = {"workers": 2, "store": store, "sampler": Walker(), "asynchronous": True}
    process = forked(lambda: job(model, **options))
    until(lambda: len(log) > 10)
    os.kill(process.pid, signal.SIGKILL)
    process.join()
    before = store.runs().parameters
    result = job(model, **options)
    kept = [phase != "repeat" for phase in result.runs.phases]
    firsts = result.runs.parameters[kept, 0].tolist()
    assert len(firsts) == len(set(firsts)) >= 40 and set(before[:, 0]) <= set(firsts)
    assert "job 2" not in store.status()


@pytest.mark.parametrize(("seconds", "suggested"), [(lognormal(0), True), (lambda _: 100.0, False)])
def test_rounds_suggest_it_if_workers_wait(job, clock, curve, seconds, suggested):
    summary = job(curve, executor=clock(curve, seconds), batch=4).summary()
    assert ("asynchronous=True" in summary) == suggested
