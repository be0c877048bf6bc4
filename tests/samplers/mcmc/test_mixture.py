"""The Student-t mixture, and the proposal that leaves it invariant."""

import numpy as np
import pytest
from scipy import special, stats

from ampc import Space
from ampc.samplers.mcmc.metropolis import metropolis_hastings
from ampc.samplers.mcmc.mixture import Mixture, _move
from ampc.samplers.mcmc.proposals.mixture import MixtureProposal

MIXTURE = Mixture(
    np.array([0.3, 0.7]),
    np.array([[-0.8, 0.0], [0.6, 1.0]]),
    np.array([[[0.3, 0.1], [-0.4, 0.5]], [[0.4, 0.0], [0.6, 0.2]]]),
)


def test_density_shares_and_distances_match_scipy():
    points = np.random.default_rng(0).normal(0, 3, (50, 2))
    parts = zip(MIXTURE.centres, MIXTURE.roots, strict=True)
    logs = [
        stats.multivariate_t(centre, root @ root.T, MIXTURE.freedom).logpdf(points) for centre, root in parts
    ]
    logs = np.log(MIXTURE.weights) + np.transpose(logs)
    whitened = np.linalg.solve(MIXTURE.roots, (points[:, None] - MIXTURE.centres)[..., None])

    density, shares, squares = MIXTURE.locate(points)
    np.testing.assert_allclose(density, special.logsumexp(logs, axis=1))
    np.testing.assert_allclose(shares, special.softmax(logs, axis=1))
    np.testing.assert_allclose(squares, (whitened**2).sum(axis=(2, 3)))


def test_the_compiled_move_matches_plain_numpy():
    rng = np.random.default_rng(0)
    (points, noise), (steps, chances, chi_squares) = rng.normal(size=(2, 20, 2)), rng.random((3, 20))
    shares, stretches = rng.dirichlet([1, 1], 20), rng.uniform(1, 9, (20, 2))
    own = (chances >= shares[:, 0]).astype(int)
    centres, shaped = MIXTURE.centres[own], np.einsum("iab,ib->ia", MIXTURE.roots[own], noise)
    kept, fresh = np.sqrt(1 - steps**2), steps * np.sqrt(stretches[np.arange(20), own] / chi_squares)

    moved = _move(
        points, steps, MIXTURE.centres, MIXTURE.roots, shares, stretches, chances, chi_squares, noise
    )
    np.testing.assert_allclose(moved, centres + kept[:, None] * (points - centres) + fresh[:, None] * shaped)


@pytest.mark.parametrize("direction", [(1, 0), (0, 1), (1, -1)])
def test_draws_follow_the_density(direction):
    marginals = stats.t(
        MIXTURE.freedom, MIXTURE.centres @ direction, np.linalg.norm(direction @ MIXTURE.roots, axis=1)
    )
    draws = MIXTURE.draw(20_000, np.random.default_rng(0)) @ direction
    assert stats.kstest(draws, lambda x: marginals.cdf(x[:, None]) @ MIXTURE.weights).pvalue > 1e-4


def test_joining_averages_the_densities():
    other, points = Mixture.single(np.ones(2), np.eye(2)), np.random.default_rng(0).normal(size=(9, 2))
    joined = Mixture.joined([MIXTURE, other], np.array([1.0, 3.0]))
    expected = 0.25 * np.exp(MIXTURE.log_density(points)) + 0.75 * np.exp(other.log_density(points))
    np.testing.assert_allclose(np.exp(joined.log_density(points)), expected)


def test_a_fit_follows_a_curved_ridge_better_than_any_normal():
    noise = np.random.default_rng(0).normal(size=(4000, 2))
    seen, fresh = np.split(np.c_[noise[:, 0], noise[:, 0] ** 2 + 0.2 * noise[:, 1]], 2)
    normal = stats.multivariate_normal(seen.mean(axis=0), np.cov(seen.T))
    assert Mixture.fit(seen).log_density(fresh).mean() > normal.logpdf(fresh).mean() + 0.5


@pytest.mark.parametrize("points", [np.ones((300, 2)), np.tile(np.eye(2), (150, 1)), np.eye(5)[:2]])
def test_a_fit_to_collapsed_points_is_still_a_density(points):
    fitted = Mixture.fit(points)
    assert np.isfinite(fitted.log_density(np.r_[points, points + 1])).all()


def test_the_proposal_is_always_accepted_on_its_own_mixture_and_keeps_it():
    rng, proposal = np.random.default_rng(0), MixtureProposal(Space([False, False]), MIXTURE)
    trace = metropolis_hastings(MIXTURE.log_density, proposal, MIXTURE.draw(10_000, rng), 1, rng, 10)

    assert trace.acceptance == 1
    moved, fresh = trace.last, MIXTURE.draw(10_000, rng)
    for view in (lambda x: x[:, 0], lambda x: x[:, 1], MIXTURE.log_density):
        assert stats.ks_2samp(view(moved), view(fresh)).pvalue > 1e-4


def test_the_proposal_keeps_another_target_on_a_bounded_space():
    rng, space = np.random.default_rng(0), Space([True, False])
    starts = space.draw(10_000, rng)
    moved = metropolis_hastings(space.log_density, MixtureProposal(space, MIXTURE), starts, 1, rng, 20).last

    assert np.mean(moved != starts) > 0.8
    assert stats.kstest(moved[:, 0], stats.uniform(-1, 2).cdf).pvalue > 1e-4
    assert stats.kstest(moved[:, 1], "norm").pvalue > 1e-4
