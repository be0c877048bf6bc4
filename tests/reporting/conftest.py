"""Results built from draws whose distribution is known, with no sampler in the way."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from attrs import evolve, frozen
from scipy import stats

import ampc
from ampc.diagnostics.check import Check
from ampc.history import History, Round
from ampc.samplers.base import Outcome, Sampler


@pytest.fixture
def no_screen():
    with plt.ioff():
        yield
    plt.close("all")


@frozen
class Given(Sampler):
    """Runs the model a few times, and hands back the draws that it was given."""

    parameters: np.ndarray
    changes: dict

    def _run(self, job):
        problem, prior = job.problem, job.problem.prior
        points = prior.to_standard(self.parameters)
        rows = points.reshape(-1, prior.size)
        job.evaluator.run(prior.space.draw(5, job.rng), "offline")
        job.evaluator.run(rows[:: -(-len(rows) // 8)], "check")

        def predict(points):
            return np.array([problem._flatten(problem.model(row)) for row in prior.to_user(points)])

        levels = np.empty((len(rows), 0))
        if problem.likelihood.level_names:
            levels = problem.likelihood.draw_levels(problem.likelihood.residuals(predict(rows)), job.rng)
        first = Round(runs=5, error=0.4, points=prior.to_user(rows[:2]), radius=0.1)
        second = Round(runs=9, error=0.01, points=np.empty((0, prior.size)))
        outcome = Outcome(
            points=points,
            levels=levels.reshape(*points.shape[:2], -1),
            predict=predict,
            check=Check(np.linspace(-0.05, 0.05, 8), np.full(8, 0.01)),
            history=History((first, second)),
        )
        return evolve(outcome, **self.changes)


@pytest.fixture(scope="session")
def concluded():
    def build(problem, parameters, rng=0, **changes):
        return ampc.sample(problem, rng=rng, progress=False, sampler=Given(parameters, changes))

    return build


@frozen
class Line:
    """A straight line with standard normal priors, whose posterior has a closed form."""

    x: np.ndarray
    data: np.ndarray
    sd: float = 0.3

    def posterior(self, left_out=()):
        kept = np.delete(np.arange(self.data.size), [*left_out, *np.flatnonzero(np.isnan(self.data))])
        design = np.c_[np.ones(self.x.size), self.x.ravel()][kept] / self.sd
        covariance = np.linalg.inv(np.eye(2) + design.T @ design)
        return covariance @ design.T @ self.data.ravel()[kept] / self.sd, covariance

    def draws(self, count=1000):
        return np.random.default_rng(1).multivariate_normal(*self.posterior(), (4, count))

    def problem(self, names=("a", "b"), noise=None):
        prior = dict.fromkeys(names, stats.norm())
        return ampc.Problem(
            lambda z: z[0] + z[1] * self.x, prior, self.data, noise or ampc.GaussianNoise(self.sd)
        )


@pytest.fixture(scope="session")
def line_of():
    def build(shape, missing=()):
        x = np.linspace(-1, 1, np.prod(shape)).reshape(shape)
        data = 0.5 + x + 0.3 * np.random.default_rng(0).standard_normal(shape)
        data.flat[list(missing)] = np.nan
        return Line(x, data)

    return build


@pytest.fixture(scope="session")
def line(line_of):
    return line_of((10, 2), missing=[3])


@pytest.fixture(scope="session")
def result(concluded, line):
    return concluded(line.problem(), line.draws(), log_evidence=-7.123, log_evidence_error=0.04)
