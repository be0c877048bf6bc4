import io
import os
from types import SimpleNamespace

import pytest

from ampc.evaluation.progress import Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=50.0)
    monkeypatch.setattr("ampc.evaluation.progress.time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def report(progress):
    for runs in range(1, 1001):
        progress.update("search" if runs < 500 else ("refine", "check")[runs % 2], runs)
        progress.update(error=1 / runs)
    progress.close()
    progress.close()


def test_a_log_gets_a_line_for_each_phase_and_one_at_the_end(capsys, clock):
    report(Progress(True))
    assert capsys.readouterr().err.splitlines() == [
        "ampc search: 1 run [0:00:00]",
        "ampc refine: 500 runs [0:00:00, surrogate error 0.002]",
        "ampc check: 501 runs [0:00:00, surrogate error 0.002]",
        "ampc done: 1,000 runs [0:00:00, surrogate error 0.001]",
    ]


def test_a_terminal_gets_one_line_that_is_redrawn(monkeypatch):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    report(Progress(True, max_runs=2000))
    last = terminal.getvalue().split("\r")[-1]
    assert terminal.getvalue().count("\n") == 1
    assert all(words in last for words in ("ampc done", "1000 of at most 2000 runs", "error 0.001"))


def test_a_log_says_how_long_the_job_has_run(capsys, clock):
    progress = Progress(True)
    progress.update("search", 0)
    for clock.now, runs in ((60.0, 1), (3775.0, 2)):
        progress.update(runs=runs)
    assert capsys.readouterr().err.splitlines()[1:] == ["ampc search: 2 runs [1:02:05]"]


def test_the_bar_shows_all_of_a_slow_batch_that_ends_at_once(monkeypatch, clock):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    progress = Progress(True)
    progress.update("search", 0)
    clock.now += 3600
    for runs in range(1, 33):
        progress.update(runs=runs)
    assert "32 runs" in terminal.getvalue().split("\r")[-1]
    for runs in range(33, 10_000):
        progress.update(runs=runs)
    progress.close()
    assert terminal.getvalue().count("\r") < 700


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_of_no_size_gets_lines(monkeypatch, clock):
    reader, writer = os.openpty()
    with (
        os.fdopen(reader, "rb") as screen,
        os.fdopen(writer, "w") as terminal,
        monkeypatch.context() as patch,
    ):
        patch.setattr("sys.stderr", terminal)
        Progress(True).update("search", 3)
        print(file=terminal, flush=True)  # so that the read below always ends
        assert screen.readline() == b"ampc search: 3 runs [0:00:00]\r\n"
