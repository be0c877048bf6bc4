"""The shape of the draws, batches, and the shipped parts under the default sampler."""

import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.evaluation.evaluator import Evaluator


@pytest.fixture(scope="module")
def growth(case):
    return case(np.exp, {"x": stats.norm()}, 1.5, 0.2)


def test_the_default_draws_are_worth_thousands(decay_job):
    assert decay_job().effective_size.min() > 3000


def test_one_chain_can_converge(growth, sample):
    result = sample(growth.problem(), chains=1, draws=3001)
    assert result.draws.shape == (1, 3001, 1)
    growth.reference().confirm(result)


@pytest.mark.parametrize("exact", [False, True])
def test_too_few_draws_have_their_shape_and_a_remedy(growth, sample, exact):
    result = sample(growth.problem(), chains=3, draws=7, exact=exact)

    assert result.draws.shape == (3, 7, 1)
    assert not result.converged
    assert "Raise draws" in result.message


def test_every_request_is_whole_batches_and_there_are_few(decay, decay_job, sample, monkeypatch):
    serial, sizes, run = decay_job().model_runs, [], Evaluator.run

    def counted(self, points, *arguments, **options):
        sizes.append(len(points))
        return run(self, points, *arguments, **options)

    monkeypatch.setattr(Evaluator, "run", counted)
    result = sample(decay.problem(), batch=7)

    decay.reference().confirm(result)
    assert all(size % 7 == 0 for size in sizes), sizes
    assert sum(sizes) / 7 < serial / 2


@pytest.mark.parametrize(
    "parts",
    [
        {"proposal": ampc.RandomWalk(), "refinement": ampc.ShrinkingBall()},
        {"proposal": ampc.AdaptiveMetropolis(), "refinement": ampc.Ellipsoid()},
        {"proposal": ampc.DifferentialEvolution(), "surrogate": ampc.PolynomialChaos(3)},
        {"proposal": ampc.CrankNicolson()},
    ],
    ids=lambda parts: "-".join(type(part).__name__ for part in parts.values()),
)
def test_shipped_piecesgive_the_right_posterior(decay, decay_job, sample, parts):
    result = sample(decay.problem(), **parts)

    decay.reference().confirm(result)
    assert result.model_runs < 4 * decay_job().model_runs
    assert not np.array_equal(result.draws, decay_job().draws)
