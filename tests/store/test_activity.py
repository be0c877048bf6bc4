import re
import threading
from types import SimpleNamespace

import pytest

import ampc
from ampc.evaluation.runners.tracker import Tracker


def test_ages_and_the_busy_share_follow_from_the_clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr("ampc.evaluation.runners.tracker.time", SimpleNamespace(time=lambda: clock.now))
    tracker = Tracker()
    tracker.update([], 4, 0)
    assert re.fullmatch(r"4 waiting for a worker since \S+ \(0:01:40\)", *tracker.activity.phrases(1100))
    clock.now = 1100.0
    tracker.update([0, 1], 2, 2)
    clock.now = 1130.0
    tracker.ended(0, 20.0)
    tracker.update([1, 2], 1, 2)
    flight, waiting, workers = tracker.activity.lines(1150)
    assert flight == "in flight: 2 runs, for 50.0 s and 20.0 s" and waiting.endswith("(0:02:30)")
    assert workers == "workers: 2, busy 90% of the time"  # 20 + 50 + 20 of 2 times 50 seconds
    assert tracker.activity.phrases(1150) == ["2 in flight for up to 50.0 s", "2 workers 90% busy"]


@pytest.mark.parametrize("workers", [None, 2])
def test_status_and_progress_tell_of_runs_that_hang(
    job, curve, climber, tmp_path, until, capsys, monkeypatch, workers
):
    monkeypatch.setattr("ampc.evaluation.progress.FIRST_SILENCE", 0.01)
    monkeypatch.setattr("ampc.evaluation.progress.TICK", 0.01)
    monkeypatch.setattr("ampc.evaluation.progress.LOG_INTERVAL", 0.01)
    store, count = ampc.Store(tmp_path / "runs.db"), workers or 1
    store.add([0.5, 0.0], [float("nan")] * 3, ["a", "b"])

    def model(parameters):
        while not (tmp_path / "go").exists():
            threading.Event().wait(0.01)
        return curve(parameters)

    options = {"sampler": climber(1), "batch": 3, "workers": workers, "store": store, "progress": True}
    (thread := threading.Thread(target=job, args=(model,), kwargs=options)).start()
    try:
        until(lambda: f"in flight: {count} run" in store.status())
        assert f"waiting for a worker: {3 - count} run" in store.status()
        until(lambda: re.search(rf"ampc search: 0 runs \[.*{count} in flight for ", capsys.readouterr().err))
    finally:
        (tmp_path / "go").touch()
        thread.join()
    assert "in flight" not in store.status() and f"workers: {count}, busy " in store.status()
