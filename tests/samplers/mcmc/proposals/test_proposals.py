import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ampc import AdaptiveMetropolis, CrankNicolson, DifferentialEvolution, RandomWalk
from ampc.samplers.mcmc.chains import draw_chains
from ampc.samplers.mcmc.metropolis import metropolis_hastings
from ampc.samplers.mcmc.proposals.moves import normal_rows

KINDS = [RandomWalk, AdaptiveMetropolis, DifferentialEvolution, CrankNicolson]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(size=st.integers(1, 3), adapted=st.booleans(), seed=st.integers(0, 1000))
def test_a_skewed_target_stays_invariant(kind, size, adapted, seed):
    rng = np.random.default_rng(seed)
    proposal = kind(0.7)
    if adapted:  # to the wrong draws, which must not matter
        proposal = proposal.adapt(1 + rng.normal(size=(50, size)) @ rng.normal(size=(size, size)), 0.3)
    exact = rng.gumbel(size=(3000, size))
    trace = metropolis_hastings(lambda x: -(x + np.exp(-x)).sum(axis=1), proposal, exact, 1, rng, thin=15)
    assert trace.acceptance > 0.02
    assert stats.kstest(trace.last.ravel(), stats.gumbel_r.cdf).pvalue > 1e-5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("widths", "start"), [((1e-5, 1e-5), 0.0), ((1e-5, 1.0), 0.3)])
def test_warm_up_finds_the_scale_of_a_narrow_posterior(kind, widths, start):
    def log_density(points):
        return -0.5 * (((points - 0.3) / widths) ** 2).sum(axis=1)

    chains = draw_chains(log_density, kind(), np.full((1, 2), start), np.random.default_rng(0), draws=800)
    scores = ((chains.points - 0.3) / widths).reshape(-1, 2)
    assert not chains.faults
    np.testing.assert_allclose([scores.mean(axis=0), scores.std(axis=0)], [[0, 0], [1, 1]], atol=0.1)


def test_crank_nicolson_never_rejects_on_its_student_t():
    rng, target = np.random.default_rng(0), stats.multivariate_t(np.zeros(100), df=4)
    starts = target.rvs(4, random_state=rng)
    assert metropolis_hastings(target.logpdf, CrankNicolson(0.9), starts, 50, rng).acceptance == 1


def test_crank_nicolson_seldom_rejects_on_a_standard_normal_of_many_parameters():
    rng = np.random.default_rng(0)
    starts = rng.normal(size=(20, 500))
    trace = metropolis_hastings(lambda x: -0.5 * (x**2).sum(axis=1), CrankNicolson(1), starts, 50, rng)
    assert trace.acceptance > 0.5


def test_compiled_normal_numbers_are_numpys():
    sds = np.array([0.5, 1.0, 3.0])
    expected = sds[:, None] * np.random.default_rng(0).standard_normal((3, 1000))
    np.testing.assert_allclose(normal_rows(np.random.default_rng(0), sds, 1000), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_a_chain_that_never_moves_leaves_a_usable_proposal(kind):
    proposal, stuck = kind(), np.zeros((20, 2))
    for _ in range(300):
        proposal = proposal.adapt(stuck, 0.0)
    assert np.isfinite(np.c_[proposal.propose(stuck, np.random.default_rng(0))]).all()


def test_a_subclass_that_overrides_propose_is_obeyed():
    class Rightward(RandomWalk):
        def propose(self, points, rng):
            return points + 1, np.zeros(len(points))

    trace = metropolis_hastings(
        lambda x: x[:, 0], Rightward(), np.zeros((1, 1)), 3, np.random.default_rng(0), 2
    )
    assert trace.points.ravel().tolist() == [2, 4, 6]
