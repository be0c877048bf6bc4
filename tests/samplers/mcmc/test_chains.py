import numpy as np
import pytest

import ampc
from ampc.diagnostics.mixing import effective_size, r_hat
from ampc.samplers.mcmc.chains import draw_chains


class Shuffle(ampc.Proposal):
    """Small steps that never adapt."""

    def propose(self, points, rng):
        return points + 0.1 * rng.standard_normal(points.shape), np.zeros(len(points))


def standard_normal(points):
    return -0.5 * (points**2).sum(axis=1)


def test_chains_from_one_distant_start_reach_a_narrow_correlated_normal():
    centre, whitening = np.array([1.0, -2.0]), np.linalg.inv([[0.1, 0.099], [0.0, 0.01]])
    chains = draw_chains(
        lambda points: standard_normal((points - centre) @ whitening),
        ampc.AdaptiveMetropolis(),
        np.array([[1.5, -1.5]]),
        np.random.default_rng(0),
    )
    whitened = (chains.points.reshape(-1, 2) - centre) @ whitening

    assert chains.faults == ()
    assert r_hat(chains.points).max() < 1.01
    assert effective_size(chains.points).min() > 2500
    assert whitened.mean(axis=0) == pytest.approx(0, abs=0.08)
    assert np.cov(whitened.T) == pytest.approx(np.eye(2), abs=0.1)


@pytest.mark.parametrize(("chains", "draws"), [(1, 4), (3, 7), (5, 101), (70, 9)])
def test_any_number_of_chains_and_draws(chains, draws):
    rng = np.random.default_rng(0)
    drawn = draw_chains(standard_normal, ampc.RandomWalk(), rng.normal(size=(9, 2)), rng, chains, draws)
    assert drawn.points.shape == (chains, draws, 2)
    assert drawn.faults == ()


def test_walkers_that_cannot_cross_between_modes_are_reported():
    rng = np.random.default_rng(0)
    starts = rng.choice([-3.0, 3.0], (100, 1))
    (fault,) = draw_chains(lambda x: standard_normal((abs(x) - 3) / 0.1), Shuffle(), starts, rng).faults
    assert "did not mix" in fault


def test_draws_that_the_caller_will_discard_are_made_only_once(monkeypatch):
    def steps_taken(in_vain):
        calls, rng = [], np.random.default_rng(0)

        def log_density(points):
            calls.append(points)
            return standard_normal(points)

        draw_chains(log_density, ampc.RandomWalk(), np.zeros((1, 1)), rng, in_vain=lambda _: in_vain)
        return len(calls)

    monkeypatch.setattr("ampc.samplers.mcmc.chains.NEARLY_INDEPENDENT", 0)
    assert steps_taken(in_vain=True) < steps_taken(in_vain=False) / 3
