"""Reference posteriors by quadrature, and jobs to compare with them.

No test here depends on its seed: set AMPC_TEST_SEED to try another.
"""

import functools
import os
import warnings

import numpy as np
import pytest
from attrs import frozen
from scipy import special, stats

import ampc

SEED = int(os.environ.get("AMPC_TEST_SEED", 0))
# `converged` promises a CDF gap under 0.10. Most jobs end near 0.02, of which 0.01 is Monte Carlo error.
GAP = 0.08
REFERENCE_DRAWS = 20_000


@frozen
class Reference:
    draws: np.ndarray
    log_evidence: float = np.nan

    def gap(self, result):
        """The largest gap between distribution functions, along each parameter and each principal axis."""
        both = [self.draws, result.draws.reshape(-1, self.draws.shape[1])]
        low, centre, high = np.quantile(self.draws, [0.16, 0.5, 0.84], axis=0)
        both = [(rows - centre) / (high - low) for rows in both]
        axes = np.linalg.svd(both[0].clip(-5, 5), full_matrices=False)[2]
        pairs = zip(*(np.c_[rows, rows @ axes.T].T for rows in both), strict=True)
        return max(stats.ks_2samp(*pair, method="asymp").statistic for pair in pairs)

    def confirm(self, result):
        assert result.converged, result.message
        assert self.gap(result) < GAP


def integrate(priors, log_likelihood):
    """The posterior of one or two parameters, on a grid of normal scores that closes in on its mass."""
    priors, rng = list(priors), np.random.default_rng(0)

    def values(prior, scores):
        return np.where(scores < 0, prior.ppf(special.ndtr(scores)), prior.isf(special.ndtr(-scores)))

    def rows(axes):
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(priors))

    low, high = np.full(len(priors), -8.0), np.full(len(priors), 8.0)
    for cells in [5000] * 3 if len(priors) == 1 else [120] * 5 + [300]:
        width = (high - low) / cells
        axes = (low + width * (np.arange(cells)[:, None] + 0.5)).T
        scores = rows(axes)
        logs = log_likelihood(rows(map(values, priors, axes))) - 0.5 * (scores**2).sum(axis=1)
        held = scores[logs > logs.max() - 15]
        low, high = (held.min(axis=0) - 4 * width).clip(-8), (held.max(axis=0) + 4 * width).clip(max=8)
    weights = special.softmax(logs)
    assert weights.max() < 0.02, "the grid is too coarse for this posterior"
    draws = rng.choice(scores, REFERENCE_DRAWS, p=weights)
    draws += width * rng.uniform(-0.5, 0.5, draws.shape)
    log_evidence = special.logsumexp(logs) + np.log(width / np.sqrt(2 * np.pi)).sum()
    return Reference(np.column_stack(list(map(values, priors, draws.T))), log_evidence)


@frozen(eq=False)
class Case:
    """A problem with known Gaussian noise. Its model takes one row of parameters or many."""

    model: object
    prior: dict
    data: object
    sd: object

    def problem(self, model=None):
        return ampc.Problem(model or self.model, self.prior, self.data, ampc.GaussianNoise(sd=self.sd))

    def reference(self, works=lambda rows: True):
        def log_likelihood(rows):
            terms = -0.5 * ((self.model(rows) - self.data) / self.sd) ** 2 - np.log(
                np.sqrt(2 * np.pi) * self.sd
            )
            return np.where(works(rows), terms.sum(axis=1), -np.inf)

        return integrate(self.prior.values(), log_likelihood)


@pytest.fixture(scope="session")
def case():
    return Case


@pytest.fixture(scope="session")
def reference():
    return Reference


@pytest.fixture(scope="session")
def quadrature():
    return integrate


@pytest.fixture(scope="session")
def sample():
    """`ampc.sample`, which must raise the warnings that its result records, and no others."""

    def sample(problem, stream=0, **options):
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            result = ampc.sample(problem, rng=100 * SEED + stream, progress=False, **options)
        expected = [(ampc.ConvergenceWarning, result.message)] * (not result.converged)
        expected += [(ampc.CalibrationWarning, text) for text in result.warnings]
        shown = [each for each in raised if issubclass(each.category, UserWarning | RuntimeWarning)]
        assert [(each.category, str(each.message)) for each in shown] == expected
        return result

    return sample


@pytest.fixture(scope="session")
def decay():
    """Exponential decay. The posterior is skewed, with height 2.0 ± 0.13 and rate 0.70 ± 0.09."""
    times = np.linspace(0, 4, 6)

    def model(parameters):
        return parameters[..., :1] * np.exp(-parameters[..., 1:] * times)

    data = model(np.array([2.0, 0.7])) + np.array([0.05, -0.12, 0.1, 0.08, -0.15, 0.02])
    return Case(model, {"height": stats.lognorm(0.7), "rate": stats.uniform(0, 3)}, data, 0.15)


@pytest.fixture(scope="session")
def decay_job(decay, sample):
    """Finished jobs on `decay`, each run once however many tests read it."""
    return functools.cache(lambda **options: sample(decay.problem(), **options))
