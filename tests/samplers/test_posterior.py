import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.samplers.mcmc.metropolis import metropolis_hastings
from ampc.samplers.posterior import ChaosPosterior, SurrogatePosterior, surrogate_posterior

TIMES = np.linspace(0, 1, 9)
DATA = np.where(TIMES == 0.5, np.nan, np.cos(3 * TIMES))
NOISES = [
    ampc.GaussianNoise(sd=1 + TIMES),
    ampc.GaussianNoise(covariance=np.eye(9) + 0.5),
    ampc.GaussianNoise(sd=stats.lognorm(1)),
]


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("kind", [ampc.RandomWalk, ampc.DifferentialEvolution, ampc.CrankNicolson])
def test_the_compiled_chain_is_the_numpy_chain(noise, order, kind):
    problem = ampc.Problem(print, [stats.uniform(), stats.norm()], DATA, noise)
    points = problem.prior.space.draw(40, np.random.default_rng(0))
    chaos = ampc.PolynomialChaos(order, space=problem.prior.space)
    surrogate = chaos.fit(points, np.cos(points[:, :1] + points[:, 1:] * TIMES))
    compiled, plain = surrogate_posterior(problem, surrogate), SurrogatePosterior(problem, surrogate)
    assert isinstance(compiled, ChaosPosterior)
    np.testing.assert_allclose(compiled(2 * points), plain(2 * points), rtol=1e-10)

    proposal = kind(0.7).adapt(points, 0.3)
    fast, slow = (
        metropolis_hastings(density, proposal, points[:5], 40, np.random.default_rng(1), thin=3)
        for density in (compiled, plain)
    )
    np.testing.assert_allclose(fast.points, slow.points, atol=1e-12)
    assert 0.03 < fast.acceptance == slow.acceptance < 0.95


@pytest.mark.parametrize("thin", [1, 3, 7])
def test_thinning_keeps_the_same_chain_across_blocks(thin):
    def chain(draws, thin):
        starts, rng = np.zeros((4000, 4)), np.random.default_rng(0)
        return metropolis_hastings(lambda x: -(x**2).sum(axis=1), ampc.RandomWalk(), starts, draws, rng, thin)

    np.testing.assert_array_equal(chain(21 // thin, thin).points, chain(21, 1).points[:, thin - 1 :: thin])


def test_a_proposal_of_the_wrong_shape_is_named():
    class Flat(ampc.Proposal):
        def propose(self, points, rng):
            return points[0], np.zeros(len(points))

    with pytest.raises(ValueError, match=r"Flat.propose must return candidates shaped \(3, 2\)"):
        metropolis_hastings(lambda x: x[:, 0], Flat(), np.zeros((3, 2)), 1, np.random.default_rng(0))
