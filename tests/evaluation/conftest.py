"""A problem, a sampler and a log of calls that are cheap enough to run hundreds of jobs."""

import contextlib
import multiprocessing
import os
import time

import numpy as np
import psutil
import pytest
from attrs import frozen
from scipy import stats

import ampc
from ampc.evaluation.runs import OutOfRuns
from ampc.samplers.base import Outcome, Sampler


@frozen
class Climber(Sampler):
    """Each request depends on all runs before it, and the draws on every bit of every run."""

    rounds: int = 12

    def _run(self, job):
        space, out_of_runs = job.problem.prior.space, False
        try:
            for _ in range(self.rounds):
                points = space.clip(
                    self._centre(job) + 0.4 * job.rng.normal(size=(job.options.batch, space.size))
                )
                if job.low_fidelity:
                    job.low_fidelity.run(points, "search")
                job.evaluator.run(points, "search")
                job.progress.update(error=0.25)
        except OutOfRuns:
            out_of_runs = True
        points = space.clip(self._centre(job) + 0.01 * job.rng.normal(size=(4, 400, space.size)))
        return Outcome(
            points=points,
            levels=points[..., :0],
            predict=lambda rows: np.ones((len(rows), job.problem.data.size)),
            check=None,
            out_of_runs=out_of_runs,
        )

    def _centre(self, job):
        runs = job.evaluator.runs
        misfits = np.nansum((runs.outputs - job.problem.data.ravel()) ** 2, axis=1)
        weights = ~runs.failed / (1 + misfits)
        return weights @ runs.points / (1 + weights.sum())


@pytest.fixture
def climber():
    return Climber


@pytest.fixture
def curve():
    return lambda p: np.array([p[0], p[1], p[0] * p[1] + 1])


@pytest.fixture
def problem_of():
    def problem_of(model, **changes):
        prior = {"a": stats.uniform(0, 1), "b": stats.norm(0, 1)}
        parts = {"prior": prior, "data": [0.5, 0.2, 1.1], "noise": ampc.GaussianNoise(sd=0.1)}
        return ampc.Problem(model, **parts | changes)

    return problem_of


@pytest.fixture
def job(problem_of):
    """`ampc.sample` of a model, or of a problem, with the cheap sampler."""

    def job(model, **options):
        problem = model if isinstance(model, ampc.Problem) else problem_of(model)
        return ampc.sample(problem, **{"rng": 0, "progress": False, "sampler": Climber()} | options)

    return job


class Log:
    """Numbers that any process can append."""

    def __init__(self, path):
        self.path = path
        path.touch()

    def writer(self):
        path = self.path

        def write(number):
            with path.open("a") as file:
                file.write(f"{number}\n")

        return write

    def around(self, model):
        write = self.writer()
        return lambda parameters: write(parameters[0]) or model(parameters)

    def numbers(self):
        return [float(line) for line in self.path.read_text().split()]

    def __len__(self):
        return len(self.numbers())


@pytest.fixture
def log(tmp_path):
    return Log(tmp_path / "log")


@pytest.fixture
def until():
    def until(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.002)

    return until


@pytest.fixture
def gone():
    def gone(pid):
        with contextlib.suppress(psutil.NoSuchProcess):
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        return True

    return gone


@pytest.fixture
def forked():
    """Starts a function in a process that is ready at once, since it has this one's imports."""
    if not hasattr(os, "fork"):
        pytest.skip("needs fork")
    started = []

    def forked(function):
        started.append(multiprocessing.get_context("fork").Process(target=function))
        started[-1].start()
        return started[-1]

    yield forked
    for process in started:
        process.kill()
        process.join()
