import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ampc
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.runners.pool import Pool, pickled

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and programs")


def run_on_pool(problem, firsts, workers=2, timeout=None):
    """Runs at these values of the first parameter."""
    with closing(Pool(pickled(problem.model.function, "model"), workers, timeout)) as pool:
        evaluator = Evaluator(problem, pool)
        return evaluator.run([[2 * first - 1, 0.0] for first in firsts], "search"), evaluator.table()


def test_workers_give_the_draws_of_the_callers_process(job, curve):
    def model(parameters):
        time.sleep(0.01 * parameters[0])  # So runs end out of order.
        return None if parameters[0] > 0.7 else curve(parameters)

    here, there = job(model, batch=4), job(model, batch=4, workers=2)
    assert_array_equal(there.draws, here.draws)
    assert_array_equal(there.runs.parameters, here.runs.parameters)


def test_runs_go_on_side_by_side(job, curve, climber, log):
    write, path = log.writer(), log.path

    def model(parameters):
        write(os.getpid())
        while len(path.read_text().split()) < 2:
            time.sleep(0.01)
        return curve(parameters)

    assert not job(model, sampler=climber(1), batch=2, workers=2, timeout=60).runs.failed.any()
    assert len(set(log.numbers()) - {os.getpid()}) == 2


@pytest.mark.parametrize(
    ("crash", "cause"),
    [
        (lambda: os._exit(7), "crashed its process (exit code 7)"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "crashed its process (SIGKILL)"),
        (lambda: sys.exit("diverged"), "SystemExit: diverged"),
    ],
)
def test_a_crash_fails_that_run_and_no_other(problem_of, curve, crash, cause):
    def model(parameters):
        time.sleep(0.05)
        return crash() if parameters[0] > 0.8 else curve(parameters)

    runs, table = run_on_pool(problem_of(model), [0.1, 0.9, 0.2, 0.3])
    assert runs.failed.tolist() == [False, True, False, False]
    assert table.causes[:4] == ("", cause, "", "")


def test_a_worker_killed_from_outside_is_no_failure(problem_of, curve, tmp_path):
    def model(parameters):
        if not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return curve(parameters)

    _, table = run_on_pool(problem_of(model), [0.1, 0.2], workers=1)
    assert table.causes == ("", "")


def test_a_timeout_kills_the_run_with_children_and_orphans(problem_of, curve, log, until, gone, monkeypatch):
    monkeypatch.setattr("ampc.models.external.processes.ending.GRACE_SECONDS", 0.3)
    write, path = log.writer(), str(log.path)

    def model(parameters):
        if parameters[0] > 0.8:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            write(os.getpid())
            write(subprocess.Popen(["sleep", "600"], start_new_session=True).pid)
            subprocess.run(["sh", "-c", 'sleep 600 & echo $! >> "$0"', path], check=True)
            time.sleep(600)
        return curve(parameters)

    runs, table = run_on_pool(problem_of(model), [0.1, 0.9, 0.2], workers=1, timeout=1.5)
    assert runs.timed_out.tolist() == runs.failed.tolist() == [False, True, False]
    assert table.causes == ("", "timed out after 1.5 s", "", "timed out after 1.5 s")
    assert len(log) == 6
    until(lambda: all(map(gone, log.numbers())))


@pytest.mark.parametrize("signal_name", ["SIGINT", "SIGKILL"])
def test_workers_and_their_programs_end_with_the_job(
    job, curve, log, forked, until, gone, tmp_path, signal_name
):
    write, store = log.writer(), ampc.Store(tmp_path / "runs.db")

    def model(parameters):
        if parameters[0] > 0.6 and not (tmp_path / "mended").exists():
            program = subprocess.Popen(["sleep", "600"])
            write(f"{os.getpid()} {program.pid}")
            program.wait()
        return curve(parameters)

    def call():
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell ignores it.
        try:
            job(model, store=store, workers=2, batch=4)
        except KeyboardInterrupt as interrupt:
            (tmp_path / "message").write_text(str(interrupt))

    process = forked(call)
    until(lambda: len(log) and store.path.exists() and len(store.runs()))
    os.kill(process.pid, getattr(signal, signal_name))
    until(lambda: not process.is_alive() and all(map(gone, log.numbers())))
    if signal_name == "SIGINT":
        assert "the same call resumes" in (tmp_path / "message").read_text()
    assert {"SIGINT": "interrupted", "SIGKILL": "killed"}[signal_name] in store.status()

    (tmp_path / "mended").touch()
    kept, resumed = len(store.runs()), job(model, store=store, batch=4)
    # Up to four of the kept runs are repeated, to show that the model is unchanged.
    assert resumed.model_runs == 48 - kept + min(kept, 4)
    assert_array_equal(resumed.draws, job(model, batch=4).draws)


def test_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import numpy as np, ampc\n"
        "from scipy import stats\n"
        "print('started', flush=True)\n"
        "slope = 2\n"
        "def model(p): return slope * np.array([p[0], -p[0]])\n"
        "problem = ampc.Problem(model, [stats.norm()], [1.0, -1.0], ampc.GaussianNoise(sd=0.1))\n"
        "result = ampc.sample(problem, rng=0, workers=2, batch=2, progress=False)\n"
        "print(round(result.draws.mean(), 2))\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["started", "0.5"], "")


def test_a_model_that_cannot_be_sent_is_refused(job, curve):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"model cannot be sent to another process.*lock"):
        job(lambda p: lock and curve(p), timeout=10)


def test_a_model_that_cannot_be_loaded_is_an_error(job):
    class Unloadable:
        def __call__(self, parameters):
            return np.ones(3)

        def __reduce__(self):
            return __import__, ("a_module_that_workers_lack",)

    with pytest.raises(RuntimeError, match=r"(?s)could not load the model.*a_module_that_workers_lack"):
        job(Unloadable(), workers=1)


def test_idle_workers_are_pointed_out(job, curve, climber):
    with pytest.warns(ampc.CalibrationWarning, match="only 1 of the 3 workers busy: pass batch=3"):
        job(curve, workers=3, sampler=climber(1))
