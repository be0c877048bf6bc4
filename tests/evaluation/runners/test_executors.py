import concurrent.futures as futures
import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ampc
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.runners.executors import OnExecutor
from ampc.evaluation.runners.threads import OneThread

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and programs")

# Without a dashboard the scheduler still serves HTTP, by default on every interface.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
SETTINGS = {
    "distributed.scheduler.allowed-failures": 1,
    "distributed.worker.multiprocessing-method": "forkserver",
}


@pytest.fixture(scope="module")
def client():
    import dask
    from distributed import Client, LocalCluster
    from distributed.utils import get_mp_context

    # Workers are killed and replaced here, and each would otherwise spend seconds on its imports.
    with dask.config.set(SETTINGS):
        get_mp_context().set_forkserver_preload(["distributed", "ampc.evaluation.runners.executors"])
    with (
        dask.config.set(SETTINGS),
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def threads():
    with futures.ThreadPoolExecutor(2) as executor:
        yield executor


@pytest.fixture
def processes():
    with futures.ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        yield executor


def run_on(executor, problem, firsts, timeout=None):
    """Runs at these values of the first parameter."""
    runner = OnExecutor(problem.model.function, "model", executor, timeout, OneThread())
    evaluator = Evaluator(problem, runner)
    try:
        return evaluator.run([[2 * first - 1, 0.0] for first in firsts], "search"), evaluator.table()
    finally:
        runner.close()


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_an_executor_gives_the_draws_of_the_callers_process(job, curve, kind, request):
    def model(parameters):
        time.sleep(0.005 * parameters[0])  # So runs end out of order.
        return 1 / 0 if parameters[0] > 0.7 else curve(parameters)

    executor = request.getfixturevalue(kind)
    assert_array_equal(job(model, batch=4, executor=executor).draws, job(model, batch=4).draws)
    assert executor.submit(abs, -1).result() == 1


def test_a_buffer_reused_on_a_thread(job, curve):
    buffer = np.empty(3)
    with futures.ThreadPoolExecutor(1) as executor:
        result = job(lambda p: np.add(curve(p), 0, out=buffer), batch=8, executor=executor)
    assert_array_equal(result.runs.outputs[:, :2], result.runs.parameters)


def test_a_crash_that_breaks_a_process_pool_fails_only_its_own_run(problem_of, curve, processes):
    problem = problem_of(lambda p: os._exit(1) if p[0] > 0.8 else time.sleep(0.05) or curve(p))
    _, table = run_on(processes, problem, [0.1, 0.9, 0.2])
    assert table.causes[:3] == ("", "crashed its process (exit code 1)", "")


def test_lost_runs_are_submitted_again_but_not_for_ever(job, curve):
    class Lossy(futures.ThreadPoolExecutor):
        def __init__(self, losses):
            super().__init__(1)
            self.losses = iter(losses)

        def submit(self, *task):
            return super().submit(os.read, -1, 0) if next(self.losses, False) else super().submit(*task)

    with Lossy([False, True, False, True]) as executor:
        result = job(curve, batch=2, executor=executor)
    assert not result.runs.failed.any()
    assert_array_equal(result.draws, job(curve, batch=2).draws)
    with Lossy([True] * 100) as executor, pytest.raises(RuntimeError, match="lost one run 6 times"):
        job(curve, executor=executor)


@pytest.mark.parametrize("kind", ["threads", "client"])
def test_a_timeout_kills_on_any_executor(problem_of, curve, log, until, gone, kind, request):
    write = log.writer()

    def model(parameters):
        if parameters[0] > 0.8:
            program = subprocess.Popen(["sleep", "600"])
            write(f"{os.getpid()} {program.pid}")
            program.wait()
        return curve(parameters)

    runs, _ = run_on(request.getfixturevalue(kind), problem_of(model), [0.1, 0.9, 0.2], timeout=1.5)
    assert runs.timed_out.tolist() == runs.failed.tolist() == [False, True, False]
    assert len(log) == 4
    until(lambda: all(map(gone, log.numbers())))


def test_one_seed_gives_one_result_here_on_workers_and_on_dask_that_loses_a_worker(
    job, curve, client, log, until
):
    caller, write = os.getpid(), log.writer()

    def model(parameters):
        if os.getpid() != caller:
            write(os.getpid())
            time.sleep(0.02)
        return curve(parameters)

    def kill_a_worker():
        until(lambda: len(log) >= 5)
        os.kill(victim := int(log.numbers()[-1]), signal.SIGKILL)
        return victim

    options = {"sampler": None, "batch": 2}
    with futures.ThreadPoolExecutor(1) as killer:
        killed = killer.submit(kill_a_worker)
        on_dask = job(model, executor=client, **options)
    here = job(model, **options)
    assert killed.result() not in client.run(os.getpid).values()
    assert on_dask.converged and not on_dask.runs.failed.any()
    assert_array_equal(on_dask.draws, here.draws)
    assert_array_equal(job(model, workers=2, **options).draws, here.draws)


def test_a_model_that_kills_dask_workers_fails_only_its_own_run(problem_of, curve, client):
    problem = problem_of(lambda p: os._exit(1) if p[0] > 0.8 else curve(p))
    _, table = run_on(client, problem, [0.1, 0.9, 0.2])
    assert table.causes[:3] == ("", "crashed its process (exit code 1)", "")


def test_a_model_that_outlasts_worker_ttl_with_the_gil_is_restarted_once(problem_of, curve, client, log):
    write, scheduler = log.writer(), client.cluster.scheduler

    def model(parameters):
        write(os.getpid())
        ctypes.PyDLL(None).sleep(7)  # Dask waits for ten heartbeats at least, which take five seconds.
        return curve(parameters)

    client.wait_for_workers(2)
    usual, scheduler.worker_ttl = scheduler.worker_ttl, 1
    try:
        with futures.ThreadPoolExecutor(1) as thread:
            done = thread.submit(run_on, client, problem_of(model), [0.1])
            while not futures.wait([done], 0.2).done:
                client.sync(scheduler.check_worker_ttl)
    finally:
        scheduler.worker_ttl = usual
    assert done.result()[1].causes == ("",) and len(log) <= 2


def test_an_interrupt_ends_the_programs_on_a_dask_cluster_that_stays_up(
    job, client, log, until, gone, tmp_path
):
    command = [
        "sh",
        "-c",
        'echo $$ >> "$0"; mkdir "$0.once" && kill -USR1 $1; exec sleep 600',
        log.path,
        os.getpid(),
    ]
    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            job(ampc.CommandModel(command, directory=tmp_path), executor=client, batch=2)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    until(lambda: all(map(gone, log.numbers())))
    assert client.submit(abs, -1).result() == 1


def test_progress_says_that_a_cluster_has_granted_no_worker(job, curve, capsys, until, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr("ampc.evaluation.progress.FIRST_SILENCE", 0.01)
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
        futures.ThreadPoolExecutor(1) as thread,
    ):
        done = thread.submit(job, curve, executor=client, progress=True)
        try:
            until(lambda: "1 waiting for a worker since " in capsys.readouterr().err)
        finally:
            cluster.scale(1)
        assert not done.result().runs.failed.any()


def test_the_child_of_an_mpi_rank_is_not_told_that_it_is_one(job, curve, climber, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    monkeypatch.setenv("PMI_RANK", "1")
    result = job(lambda p: None if "PMI_RANK" in os.environ else curve(p), timeout=60, sampler=climber(1))
    assert not result.runs.failed.any()
