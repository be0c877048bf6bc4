"""Escalation gives the true posterior, with the shipped parts or the user's own."""

import numpy as np
import pytest
from ampc.samplers.default.annealing.reference import WIDER, reference
from ampc.samplers.default.annealing.surrogate import fit_everywhere
from ampc.samplers.default.annealing.unknowns import Unknowns
from ampc.samplers.default.refine.local_posterior import CombinedPosterior
from scipy import stats

import ampc
from ampc.diagnostics.check import DISTANCE_LIMIT, distance_bound
from ampc.evaluation.evaluator import Evaluator
from ampc.samplers.default.annealing.annealing import HIDDEN
from ampc.samplers.default.refine.refinement import IDLE, Refinement, has_stalled
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.tempering import temper


@pytest.fixture(scope="module")
def cross(case):
    """A product near zero: the posterior is two thin arms that cross."""
    prior = {"x": stats.norm(0.3, 1), "y": stats.norm(0, 1)}
    return case(lambda p: np.sinh(p[..., :1]) * p[..., 1:], prior, np.array([0.02]), 0.03)


@pytest.mark.parametrize(
    "parts",
    [{}, {"proposal": ampc.RandomWalk(), "refinement": ampc.Ellipsoid(), "chains": 3, "draws": 900}],
    ids=["shipped", "own"],
)
def test_annealing_covers_every_arm_and_gives_the_evidence(cross, sample, monkeypatch, parts):
    monkeypatch.setattr(Refinement, "_stalled", lambda self: True)
    result, truth = sample(cross.problem(), **parts), cross.reference()

    truth.confirm(result)
    assert result.check.distance_upper < DISTANCE_LIMIT
    assert result.draws.shape[:2] == (parts.get("chains", 4), parts.get("draws", 2000))
    assert result.log_evidence == pytest.approx(truth.log_evidence, abs=0.2)


def test_the_bound_covers_a_shift_and_forgives_a_few_false_optima():
    draws = np.random.default_rng(0).standard_normal((400, 3))
    gap = 2 * stats.norm.cdf(0.15) - 1  # of a mean that is off by 0.3
    assert gap < distance_bound(0.3 * draws[:, 0], draws) < 1.5 * gap
    assert distance_bound(np.where(np.arange(400) < 4, 50.0, 0.0), draws) < DISTANCE_LIMIT / 3
    assert distance_bound(np.where(draws[:, 1] > 1, np.inf, 0.0), draws) > 0.14
    assert distance_bound(np.zeros(50), draws[:50]) == np.inf


def test_particles_set_out_from_the_prior_unless_it_is_far_too_wide():
    cloud = np.random.default_rng(0).standard_normal((2000, 3))
    wide, narrow = reference([1 + 0.1 * cloud], []), reference([1 + 1e-4 * cloud], [])
    np.testing.assert_allclose(wide.centres[0], 0, atol=1e-9)
    np.testing.assert_allclose(wide.roots[0] @ wide.roots[0].T, np.eye(3), atol=1e-9)
    np.testing.assert_allclose(narrow.centres[0], 1, atol=1e-2)
    assert np.linalg.slogdet(narrow.roots[0] / 1e-4)[1] == pytest.approx(WIDER, abs=0.3)


def test_rounds_that_make_no_run_end_a_loop():
    assert has_stalled([(10, 1.0)] + [(0, 1.0)] * IDLE, chance=1000)
    assert not has_stalled([(10, 0.5**k) for k in range(20)], chance=100)
    assert has_stalled([(10, 1.0)] * 20, chance=100)


def test_runs_are_sent_to_the_mass_that_a_surrogate_has_not_seen():
    problem = ampc.Problem(lambda p: np.sin(2 * p), [stats.norm(0.7, 1)], [0.0], ampc.GaussianNoise(sd=0.02))
    scored = ScoredRuns(Evaluator(problem), problem.likelihood, problem.prior.space, batch=1)
    rng, start = np.random.default_rng(0), Mixture.single(np.zeros(1), np.eye(1))

    def unknowns(highest):
        scored.run(np.arange(-3.5, highest, 0.25)[:, None], "survey")
        local = fit_everywhere(scored, ampc.Kriging(), rng.standard_normal((200, 1)))
        population = temper(CombinedPosterior((local,)).log_density_of_scores, start, 1000, rng)
        return Unknowns.of(scored, local, population, start, rng)

    half = unknowns(highest=-0.9)
    assert half.shares.sum() > HIDDEN and (half.draw(10, rng) > -0.9).all()
    assert unknowns(highest=3.5).shares.sum() < HIDDEN / 10
