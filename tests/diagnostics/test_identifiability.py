import numpy as np
from scipy import stats

from ampc.diagnostics.identifiability import flat_directions


def normal(*sds):
    return np.random.default_rng(0).standard_normal((4000, len(sds))) * sds


def test_informed_parameters_get_no_note():
    assert flat_directions(normal(0.1, 0.6), "ab") == ()


def test_a_parameter_with_no_effect_is_named():
    (note,) = flat_directions(normal(0.1, 1, 0.3), "abc")
    assert "do not inform b:" in note


def test_a_product_under_uniform_priors_is_a_combination():
    # With a and b uniform on (0.5, 2) and ab = 1 known, a has density 1/a.
    noise = normal(0.01, 0.1, 1)
    a = stats.loguniform(0.5, 2).rvs(4000, random_state=1)
    pair = np.c_[a, (1 + noise[:, 0]) / a].clip(0.5001, 1.9999)
    scores = np.c_[stats.norm.ppf((pair - 0.5) / 1.5), noise[:, 1:]]
    alone, combined = flat_directions(scores, "abcd")
    assert "do not inform d:" in alone
    assert "do not separate a and b: only the prior constrains 1 combination " in combined


def test_separate_modes_and_a_shifted_prior_are_not_flat():
    modes = np.sign(normal(1)) * [1, 1] + normal(0.05, 0.05)
    assert flat_directions(modes, "ab") == ()
    assert flat_directions(normal(1, 0.1) + np.array([3, 0]), "ab") == ()


def test_a_long_list_is_cut_short():
    (note,) = flat_directions(normal(*[1] * 50), [f"k{index}" for index in range(50)])
    assert "k0, k1, k2, k3, k4, k5, k6 and 43 others" in note
