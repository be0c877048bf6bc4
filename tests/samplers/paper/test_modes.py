"""The paper's samplers make no search for modes, say so, and heed what their own runs show."""

import warnings

import numpy as np
import pytest
from scipy import stats

import ampc


def job(sampler, prior):
    problem = ampc.Problem(lambda p: p**2 * [1, 2], {"x": prior}, [1.0, 2.0], ampc.GaussianNoise(sd=0.05))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ampc.ConvergenceWarning)
        return ampc.sample(problem, sampler=sampler, start=[1.0], rng=0, progress=False)


@pytest.mark.parametrize("sampler", [ampc.AMPC(order=2, rounds=2), ampc.PriorChaosMCMC(order=2)], ids=repr)
def test_two_equal_modes_are_not_converged_with_the_draws_in_one(sampler):
    result = job(sampler, stats.uniform(-2, 4))

    assert np.mean(result["x"] > 0) > 0.99
    assert not result.converged and "another mode" in result.message
    assert "made no search" in result.message


def test_one_mode_is_converged_and_the_message_still_says_that_there_was_no_search():
    result = job(ampc.AMPC(order=2, rounds=2), stats.uniform(0, 2))
    assert result.converged and "made no search" in result.message
