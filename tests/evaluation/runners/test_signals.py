"""Real signals to real processes: the job stops, no run is blamed, and nothing is left running."""

import concurrent.futures as futures
import contextlib
import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

import ampc

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and programs")

# While the file $1 exists, runs with a high first parameter hang. SIGTERM makes them clean up, slowly.
WRAPPER = """
if [ -e "$1" ] && awk "BEGIN { exit !($3 > 0.6) }"; then
    trap 'trap "" TERM; sleep 0.2; echo $$ >> "$1"; exit 143' TERM
    sleep 600 &
    echo $$ $! >> "$2"
    wait
fi
echo $3 $4 1
"""
PLACES = {
    "here": lambda: {},
    "workers": lambda: {"workers": 1},
    "threads": lambda: {"executor": futures.ThreadPoolExecutor(1)},
    "processes": lambda: {"executor": futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork"))},
}


def interrupted(job, model, **options):
    with pytest.raises(KeyboardInterrupt, match="the same call resumes"):
        job(model, **options)


@pytest.fixture
def store(tmp_path):
    return ampc.Store(tmp_path / "runs.db")


@pytest.fixture
def hang(tmp_path):
    (tmp_path / "hang").touch()
    return tmp_path / "hang"


@pytest.fixture
def program(hang, log, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return ampc.CommandModel(["sh", "-c", WRAPPER, "wrapper", hang, log.path], directory=tmp_path)


@pytest.mark.parametrize(
    ("name", "place"),
    [
        *(("SIGTERM", place) for place in PLACES),
        ("SIGHUP", "here"),
        ("SIGINT", "threads"),
        ("SIGKILL", "here"),
    ],
)
def test_a_signal_ends_the_programs_gently_and_the_same_call_resumes(
    job, program, store, hang, log, forked, until, gone, name, place
):
    def call():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        options = PLACES[place]()
        with options.get("executor", contextlib.nullcontext()):
            interrupted(job, program, store=store, batch=3, **options)
        assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL

    process = forked(call)
    until(lambda: len(log) and "in flight: 1 run, for " in store.status())
    if name == "SIGKILL":
        until(lambda: len(psutil.Process(process.pid).children()) == 2)  # the program and its watchdog
    os.kill(process.pid, getattr(signal, name))
    until(lambda: not process.is_alive() and all(map(gone, log.numbers())))
    assert process.exitcode == (-signal.SIGKILL if name == "SIGKILL" else 0)
    assert float(hang.read_text()) == log.numbers()[0]
    assert not store.runs().failed.any() and "in flight" not in store.status()
    hang.unlink()
    assert_array_equal(job(program, store=store, batch=3).draws, job(lambda p: [*p, 1], batch=3).draws)


def test_a_timeout_leaves_a_wrapper_time_to_clean_up(job, climber, program, hang, log, gone):
    runs = job(program, sampler=climber(1), batch=3, timeout=1).runs
    assert runs.failed.any() and all(map(gone, log.numbers()))
    assert list(map(float, hang.read_text().split())) == log.numbers()[::2]


def test_a_program_that_a_scheduler_signals_first_is_not_blamed(
    job, program, store, log, forked, until, gone
):
    process = forked(lambda: interrupted(job, program, store=store))
    until(lambda: len(log))
    os.kill(int(log.numbers()[0]), signal.SIGTERM)
    until(lambda: gone(log.numbers()[0]))
    process.terminate()
    process.join()
    assert process.exitcode == 0 and not store.runs().failed.any()


def exits_with_seven(number, frame):
    sys.exit(7)


@pytest.mark.parametrize(
    ("handler", "ending"), [(lambda *_: sys.exit(), KeyboardInterrupt), (exits_with_seven, SystemExit)]
)
@pytest.mark.parametrize("workers", [None, 1])
def test_a_handler_that_exits_stops_the_job_and_blames_no_run(job, curve, store, handler, ending, workers):
    caller = os.getpid()

    def model(parameters):
        if parameters[0] > 0.6:
            os.kill(caller, signal.SIGUSR1)
            time.sleep(600)
        return curve(parameters)

    previous = signal.signal(signal.SIGUSR1, handler)
    try:
        with pytest.raises(ending):
            job(model, store=store, workers=workers)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert "interrupted" in store.status() and not store.runs().failed.any()
    assert_array_equal(job(curve, store=store).draws, job(curve).draws)


def test_a_model_that_catches_everything_cannot_swallow_sigterm(job, store, forked):
    def model(parameters):
        with contextlib.suppress(BaseException):
            signal.raise_signal(signal.SIGTERM)
        return np.nan

    process = forked(lambda: interrupted(job, model, store=store))
    process.join()
    assert process.exitcode == 0 and not len(store.runs())


def test_a_models_own_forked_child_still_dies_of_sigterm(job, curve, climber, forked, until, log):
    def model(parameters):
        child = forked(lambda: log.writer()(0) or time.sleep(600))
        until(lambda: len(log))
        child.terminate()
        child.join()
        assert child.exitcode == -signal.SIGTERM
        return curve(parameters)

    assert not job(model, sampler=climber(1)).runs.failed.any()


def test_a_worker_that_holds_the_gil_ends_with_a_killed_job(job, log, forked, until, gone):
    write = log.writer()

    def model(parameters):
        program = subprocess.Popen(["sleep", "600"])
        write(f"{os.getpid()} {program.pid}")
        ctypes.PyDLL(None).sleep(600)

    process = forked(lambda: job(model, workers=1))
    until(lambda: len(log))
    process.kill()
    until(lambda: all(map(gone, log.numbers())))
