"""Each test imitates one behaviour that Python's documentation gives for Windows."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from multiprocessing import connection

import numpy as np
import pytest

from ampc.evaluation.runners import pool, worker
from ampc.evaluation.runners.pool import Pool, pickled
from ampc.models.external.processes.ending import MARK, Ending, handle

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="imitates Windows on POSIX")]


def test_poll_raises_for_a_dead_worker(monkeypatch):
    def poll(self):
        if not connection.wait([self], 0):
            return False
        if not runner._workers[0].loaded:
            return True
        raise BrokenPipeError

    monkeypatch.setattr(connection.Connection, "poll", poll)
    with closing(Pool(pickled(lambda _: os._exit(3), "model"), 1, None)) as runner:
        assert runner.run_one(np.zeros(1)).cause == "crashed its process (exit code 3)"


def test_only_so_many_pipes_can_be_awaited(monkeypatch):
    def wait(pipes, timeout):
        assert len(pipes) <= 2
        return connection.wait(pipes, timeout)

    monkeypatch.setattr(pool, "MOST_PIPES", 2)
    monkeypatch.setattr(pool, "wait", wait)
    replies = {}
    with closing(Pool(pickled(sum, "model"), 2, None)) as runner:
        runner.run(np.eye(4) * 3, replies.__setitem__)
    assert [reply.value for reply in replies.values()] == [3] * 4


def test_a_ctrl_c_that_reaches_a_worker_is_no_failure_of_the_model(tmp_path):
    def model(parameters):
        if not (tmp_path / "once").exists():
            (tmp_path / "once").touch()
            signal.default_int_handler(signal.SIGINT, None)
        return 1.0

    with closing(Pool(pickled(model, "model"), 1, None)) as runner:
        assert runner.run_one(np.zeros(1)).value == 1.0


def start_an_orphan(_):
    launch = "import subprocess; print(subprocess.Popen(['sleep', '600'], stdout=-3).pid)"
    return int(subprocess.check_output([sys.executable, "-S", "-c", launch]))


def test_orphans_are_ended_without_process_groups(monkeypatch, forked, until, gone):
    monkeypatch.delattr(os, "setsid")
    monkeypatch.delattr(os, "getpgid")
    here, there = connection.Pipe()
    process = forked(lambda: worker.serve(pickled(start_an_orphan, "model"), there, [], MARK))
    here.recv()
    here.send((np.zeros(1), False))
    orphan = here.recv()[0]
    assert not gone(orphan)
    Ending(handle(process.pid), process.pid).finish()
    until(lambda: gone(orphan), 10)
