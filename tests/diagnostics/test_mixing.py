import numpy as np
import pytest
from scipy import signal

from ampc.diagnostics.mixing import R_HAT_LIMIT, effective_size, r_hat


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize("chains", [1, 4])
@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_an_autoregression_has_its_known_effective_size(chains, memory):
    draws = signal.lfilter([1], [1, -memory], noise(chains, 20_000 // chains, 2), axis=1)

    assert effective_size(draws) == pytest.approx(20_000 * (1 - memory) / (1 + memory), rel=0.25)
    assert (r_hat(draws) < R_HAT_LIMIT).all()


def test_r_hat_sees_a_shifted_chain_and_a_wider_one_in_their_own_columns():
    draws = noise(4, 1000, 3)
    draws[0, :, 0] += 1
    draws[0, :, 2] *= 3
    assert (r_hat(draws) > R_HAT_LIMIT).tolist() == [True, False, True]


def test_one_chain_that_drifts_disagrees_with_itself():
    assert r_hat(noise(1, 1001, 1) + np.linspace(0, 2, 1001)[:, None]) > 1.05


def test_units_and_heavy_tails_do_not_matter():
    draws = noise(4, 500, 1)
    assert effective_size(1e-15 * draws) == pytest.approx(effective_size(draws))
    assert effective_size(np.exp(20 * draws)) == pytest.approx(effective_size(draws))


@pytest.mark.parametrize(
    "draws",
    [np.ones((4, 100, 1)), np.repeat(noise(4, 1, 1), 100, axis=1), noise(4, 3, 1)],
    ids=["constant", "each stuck in its own place", "too short"],
)
def test_chains_that_cannot_be_judged_never_pass(draws):
    assert r_hat(draws) == np.inf
    assert effective_size(draws) == 0
