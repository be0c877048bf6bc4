"""Surrogates that pass their tests, and yet would give wrong draws."""

import numpy as np
import pytest
from attrs import evolve, field, frozen
from scipy import stats

import ampc

SIZE, SD = 6, 0.05
DATA = np.full(SIZE, -0.25)


@frozen
class GoesAstray(ampc.Surrogate):
    """Right for so many fits, and off by one unit of the noise from then on."""

    right_fits: float
    inner: ampc.Kriging = field(factory=ampc.Kriging)
    log: list = field(factory=list)

    def focus(self, draws):
        return evolve(self, inner=self.inner.focus(draws))

    def fit(self, points, outputs, weights=None):
        self.log.append(len(points))
        bias = (len(self.log) > self.right_fits) / outputs.shape[1] ** 0.5
        return evolve(self, inner=self.inner.fit(points, outputs + bias, weights))

    def predict(self, points):
        return self.inner.predict(points)


@frozen(eq=False)
class Mirage(ampc.Surrogate):
    """Shows the posterior a second time, moved by `shift`, until a run lands there."""

    shift: np.ndarray
    inner: ampc.Kriging = field(factory=ampc.Kriging)
    dispelled: bool = False

    def holds(self, points):
        return np.linalg.norm(points - self.shift - DATA, axis=1) < 4 * SD

    def focus(self, draws):
        return evolve(self, inner=self.inner.focus(draws))

    def fit(self, points, outputs, weights=None):
        dispelled = self.dispelled or self.holds(points).any()
        return Mirage(self.shift, self.inner.fit(points, outputs, weights), dispelled)

    def predict(self, points):
        return self.inner.predict(points - np.outer(self.holds(points) & (not self.dispelled), self.shift))


@frozen(eq=False)
class Leaps(ampc.Proposal):
    """A random walk that also leaps by `shift`, so that chains find what particles cannot."""

    shift: np.ndarray

    def propose(self, points, rng):
        leaps = np.outer(rng.integers(-1, 2, len(points)), self.shift)
        return points + leaps + rng.normal(0, SD, points.shape), np.zeros(len(points))


@pytest.fixture
def mirage_job(sample, reference):
    """Checks a job with a mirage so many sds away, and gives the number of runs made in it."""

    def job(sds):
        mirage = Mirage(sds * SD * np.eye(SIZE)[0])
        problem = ampc.Problem(lambda p: p, [stats.norm()] * SIZE, DATA, ampc.GaussianNoise(sd=SD))
        result = sample(problem, surrogate=mirage, proposal=Leaps(mirage.shift), draws=1000)
        shrink = 1 / (1 + SD**2)
        truth = np.random.default_rng(0).normal(shrink * DATA, SD * shrink**0.5, (20_000, SIZE))
        reference(truth).confirm(result)
        return mirage.holds(result.runs.parameters).sum()

    return job


def test_tests_do_not_speak_for_a_surrogate_that_changed_after_them(case, sample):
    problem = case(lambda p: p + 0.01 * p**3, {"x": stats.norm()}, 0.3, 0.1).problem()
    honest = GoesAstray(np.inf)
    first = sample(problem, surrogate=honest)
    second = sample(problem, surrogate=GoesAstray(len(honest.log) - 1), max_runs=first.model_runs + 8)

    assert first.converged and not second.converged


def test_mass_that_only_the_final_chains_find_is_tested_too(mirage_job):
    assert mirage_job(sds=11) > 0


def test_a_surrogate_is_not_believed_far_from_its_runs(mirage_job):
    assert mirage_job(sds=25) == 0
