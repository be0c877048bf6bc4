import sys

import numpy as np
import pytest
from scipy import stats

import ampc

ANGLES = dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi))
MIXED = {"u": stats.uniform(0, 1), "n": stats.norm(1, 2)}


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def table(x):
    return [[x[0] * x[1], 3e9], [1e-9 * x[1], x[0]]]


def analyse(*arguments, **options):
    return ampc.sensitivity(*arguments, rng=0, progress=False, **options)


def test_ishigamis_function_matches_its_closed_form():
    found = analyse(ishigami, ANGLES, order=10)
    a, b, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance = a + b + joint
    np.testing.assert_allclose([found.mean, found.variance], [3.5, variance], rtol=1e-3)
    np.testing.assert_allclose(found.first_order, np.array([a, b, 0]) / variance, atol=1e-3)
    np.testing.assert_allclose(found.total, np.array([a + joint, b, joint]) / variance, atol=1e-3)
    assert 0 < found.error < 1e-4
    assert found.model_runs == 1 + 3 * 286 + 10
    assert "b        0.442  0.442" in found.summary()


def test_outputs_keep_their_shape_and_a_constant_one_is_pointed_out():
    found = analyse(table, MIXED, order=2)
    np.testing.assert_allclose(found.mean, [[0.5, 3e9], [1e-9, 0.5]])
    np.testing.assert_allclose(found.variance, [[17 / 12, 0], [4e-18, 1 / 12]])
    np.testing.assert_allclose(found.total, [[[5 / 17, 0], [0, 1]], [[16 / 17, 0], [1, 0]]], atol=1e-12)
    assert "never change, whose indices are given as 0: 1 of 4" in found.summary()


def test_the_error_is_that_under_the_prior_in_many_dimensions_and_is_warned_of():
    with pytest.warns(ampc.CalibrationWarning, match="raise order"):
        found = analyse(lambda x: x.sum() + 2 * x[0] ** 2, [stats.norm()] * 16, order=1, runs=2000)
    assert found.error == pytest.approx(8 / 16, rel=0.25)


def test_failed_runs_are_left_out_with_a_warning():
    with pytest.warns(ampc.CalibrationWarning, match="only extrapolates"):
        found = analyse(lambda x: x[1] if x[0] > 0.55 else None, MIXED, order=1, runs=40)
    np.testing.assert_allclose(found.total, [0, 1], atol=1e-12)


def test_a_model_that_always_fails_shows_its_own_error():
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        analyse(lambda x: 1 // 0, MIXED)


def test_a_problem_with_missing_data_resumes_from_a_store(tmp_path):
    problem = ampc.Problem(lambda x: [x[0] + x[1], np.nan], MIXED, [1.0, np.nan], ampc.GaussianNoise(sd=0.1))
    first, second = (analyse(problem, order=1, store=tmp_path / "runs.db") for _ in range(2))
    np.testing.assert_allclose(first.mean, [1.5, np.nan])
    np.testing.assert_array_equal(first.total, second.total)
    assert (first.model_runs, second.model_runs) == (19, 4)
    assert "left as NaN" in first.summary()


def test_a_surrogate_trained_near_the_posterior_is_refused():
    space, rng = ampc.Space([True, False]), np.random.default_rng(0)
    wide = space.draw(30, rng)
    near = 0.3 + 0.01 * wide
    chaos = ampc.PolynomialChaos(2, space=space)
    over_prior = chaos.fit(wide, wide)
    np.testing.assert_allclose(ampc.Sensitivity.of(over_prior).total, np.eye(2), atol=1e-12)
    for surrogate in (
        chaos.fit(near, near),
        chaos.focus(near).fit(wide, wide),
        ampc.MultiFidelity(over_prior).correct(near, near),
        ampc.Kriging(),
    ):
        with pytest.raises(ValueError, match="whole prior"):
            ampc.Sensitivity.of(surrogate)
    with pytest.raises(TypeError, match="whole prior"):
        analyse(over_prior, MIXED)


@pytest.mark.parametrize(
    ("prior", "options", "message"),
    [
        (None, {}, "a model and a prior"),
        (MIXED, {"order": 0}, "order must be"),
        (MIXED, {"order": 2, "runs": 6}, "runs must be a whole number of at least 7"),
        ([stats.norm()] * 30, {"order": 12}, "terms"),
    ],
)
def test_mistakes_are_refused_before_any_run(prior, options, message):
    calls = []
    with pytest.raises((TypeError, ValueError), match=message):
        analyse(calls.append, prior, **options)
    assert not calls


def test_a_command_gets_the_priors_names():
    model = ampc.CommandModel([sys.executable, "-S", "-c", "print({{n}} + 2 * {{u}})"])
    found = analyse(model, MIXED, order=1, runs=6)
    np.testing.assert_allclose(found.total.ravel(), [1 / 13, 12 / 13])
