import numpy as np
import pytest
from scipy import stats

from ampc.diagnostics.identifiability import flat_directions
from ampc.priors.prior import Prior


def normal(*sds):
    return np.random.default_rng(0).standard_normal((4000, len(sds))) * sds


def notes(points, names):
    return flat_directions(points, Prior.of(dict.fromkeys(names, stats.norm())))


def after_seeing(prior, *combinations):
    """The notes once these combinations of the standard coordinates are known closely."""
    prior, rows = Prior.of(prior), 20 * np.array(combinations, dtype=float)
    root = np.linalg.cholesky(np.linalg.inv(np.eye(prior.size) + rows.T @ rows))
    return flat_directions(normal(*[1] * prior.size) @ root.T, prior)


def test_informed_parameters_get_no_note():
    assert notes(normal(0.1, 0.6), "ab") == ()


def test_a_parameter_with_no_effect_is_named():
    (note,) = notes(normal(0.1, 1, 0.3), "abc")
    assert "do not inform b:" in note


def test_a_product_under_uniform_priors_is_a_combination():
    # With a and b uniform on (0.5, 2) and ab = 1 known, a has density 1/a.
    noise = normal(0.01, 0.1, 1)
    a = stats.loguniform(0.5, 2).rvs(4000, random_state=1)
    prior = Prior.of(dict.fromkeys("ab", stats.uniform(0.5, 1.5)) | dict.fromkeys("cd", stats.norm()))
    values = np.c_[np.c_[a, (1 + noise[:, 0]) / a].clip(0.5001, 1.9999), noise[:, 1:]]
    alone, combined = flat_directions(prior.to_standard(values), prior)
    assert "do not inform d:" in alone
    assert combined.endswith("do not separate a and b: only the prior constrains the combination a - b.")


@pytest.mark.parametrize(
    ("prior", "seen", "flat"),
    [
        ({"a": stats.lognorm(1), "b": stats.lognorm(1, scale=50)}, [[1, 1]], "log a - log b"),
        ({"a": stats.norm(), "b": stats.norm(0, 10)}, [[1, -1]], "a + 0.1 b"),
        (dict.fromkeys("abcd", stats.norm()), [[1, 1, 0, 0], [0, 0, 1, 2]], "such as a - b and c - 0.5"),
    ],
)
def test_the_combination_is_spelled_out_in_the_users_units(prior, seen, flat):
    (note,) = after_seeing(prior, *seen)
    assert flat in note


def test_data_on_one_parameter_inform_another_that_the_prior_ties_to_it():
    pair = stats.multivariate_normal([0, 0], [[1, 0.99], [0.99, 1]])
    assert after_seeing({("a", "b"): pair}, [1, 0]) == ()
    (note,) = after_seeing({("a", "b"): pair, "c": stats.norm()}, [0, 0, 1])
    assert "do not inform a and b:" in note


def test_separate_modes_and_a_shifted_prior_are_not_flat():
    modes = np.sign(normal(1)) * [1, 1] + normal(0.05, 0.05)
    assert notes(modes, "ab") == ()
    assert notes(normal(1, 0.1) + np.array([3, 0]), "ab") == ()


def test_a_long_list_is_cut_short():
    (note,) = notes(normal(*[1] * 50), [f"k{index}" for index in range(50)])
    assert "k0, k1, k2, k3, k4, k5, k6 and 43 others" in note
