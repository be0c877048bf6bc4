import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.progress import Progress
from ampc.evaluation.runners.tracker import Tracker


@pytest.mark.parametrize("known", [True, False])
def test_the_best_fit_so_far_is_shown(problem_of, curve, known):
    problem = problem_of(curve, noise=ampc.GaussianNoise(sd=0.1 if known else stats.halfnorm()))
    progress = Progress(True)
    runs = Evaluator(problem, progress=progress).run([[0.9, 2], [0.1, 0.3], [-0.9, 1]], "search")
    best = np.sqrt(np.mean((runs.outputs[1] - problem.data) ** 2))
    assert progress.fit == f"best fit off by {f'{best / 0.1:.3g} sds' if known else f'{best:.3g}'}"


def test_a_prior_that_cannot_fit_is_named_long_before_the_end(job, problem_of, curve, climber, capsys):
    job(problem_of(curve, data=[50, 0.2, 1.1]), sampler=climber(20), progress=True)
    *lines, last = capsys.readouterr().err.splitlines()
    (warning,) = [line for line in lines if line.startswith("ampc: ")]
    assert "best fit off by 28" in last
    assert "not improved in 12 runs" in warning and "prior's range" in warning
    job(problem_of(curve, noise=ampc.GaussianNoise(sd=1)), sampler=climber(40), progress=True)
    assert "ampc: " not in capsys.readouterr().err


def test_a_job_that_only_computes_is_not_silent(capsys, monkeypatch, until):
    for name in ("TICK", "FIRST_SILENCE", "LOG_INTERVAL"):
        monkeypatch.setattr(f"ampc.evaluation.progress.{name}", 0.002)
    progress, lines = Progress(True), []
    progress.update("draw", 7)
    progress.watch(Tracker())
    until(lambda: lines.extend(capsys.readouterr().err.splitlines()) or len(lines) > 3)
    progress.close()
    assert lines[3].startswith("ampc draw: 7 runs")
