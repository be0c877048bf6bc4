import io

from ampc.progress import Progress


def report(progress):
    for runs in range(1, 1001):
        progress.update("search" if runs < 500 else ("refine", "check")[runs % 2], runs)
        progress.update(error=1 / runs)
    progress.close()
    progress.close()


def test_a_log_gets_a_line_for_each_phase_and_one_at_the_end(capsys):
    report(Progress(True))
    assert capsys.readouterr().err.splitlines() == [
        "ampc search: 1 run",
        "ampc refine: 500 runs, error 0.002",
        "ampc check: 501 runs, error 0.002",
        "ampc done: 1000 runs, error 0.001",
    ]


def test_a_terminal_gets_one_line_that_is_redrawn(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    report(Progress(True, max_runs=2000))
    last = terminal.getvalue().split("\r")[-1]
    assert terminal.getvalue().count("\n") == 1
    assert all(words in last for words in ("ampc done", "1000 of at most 2000 runs", "error 0.001"))
