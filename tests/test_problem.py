import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ampc

TABLE = np.arange(6.0).reshape(2, 3)


def never_run(parameters):
    raise AssertionError("building a problem must not run its model")


def problem_with(data=TABLE, noise=None, prior=None):
    return ampc.Problem(never_run, prior or {"k": stats.norm()}, data, noise or ampc.GaussianNoise(1))


@pytest.mark.parametrize(
    "data",
    [TABLE.tolist(), TABLE.astype(int), np.asfortranarray(TABLE), pd.DataFrame(TABLE), pd.Series(range(6))],
)
def test_data_in_any_container_become_read_only_floats(data):
    problem = problem_with(data)
    assert problem.data.shape == np.shape(data)
    assert problem.data.dtype == float and not problem.data.flags.writeable
    assert_array_equal(problem.likelihood.residuals(problem._flatten(data)), np.zeros(6))
    assert_array_equal(problem._flatten(data), np.arange(6))


@pytest.mark.parametrize(
    "data",
    [
        [1, np.nan, 3],
        [1, None, 3],
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        np.ma.masked_invalid([1, np.inf, 3]),
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pd.DataFrame({"a": pd.array([1, pd.NA, 3], dtype="Float64")}),
    ],
)
def test_missing_entries_are_left_out_and_counted(data):
    likelihood = problem_with(data, ampc.GaussianNoise([1, np.nan, 2])).likelihood
    assert (likelihood.size, likelihood.missing) == (2, 1)
    expected = stats.norm.logpdf([1, 3], 0, [1, 2]).sum()
    assert_allclose(likelihood.log_likelihood(np.array([[0, np.nan, 0], [0, 1e9, 0]])), expected)


@pytest.mark.parametrize(
    ("data_shape", "output_shape"),
    [((), ()), ((1,), ()), ((), (1, 1)), ((4,), (4, 1)), ((4, 1), (4,)), ((2, 3), (6,)), ((6,), (3, 2))],
)
def test_outputs_are_flattened_and_never_broadcast(data_shape, output_shape):
    output = np.arange(np.prod(output_shape, dtype=int)).reshape(output_shape)
    assert_array_equal(problem_with(np.zeros(data_shape))._flatten(output.tolist()), output.ravel())


@pytest.mark.parametrize("shape", [(3, 2), (5,), (), (2, 3, 2)])
def test_another_shape_of_output_is_an_error_with_both(shape):
    with pytest.raises(ValueError, match="the model returned") as error:
        problem_with()._flatten(np.zeros(shape))
    assert str(shape) in str(error.value) and "(2, 3)" in str(error.value)


def test_neither_the_data_nor_a_reused_buffer_is_shared():
    buffer = np.zeros(6)
    problem = problem_with(buffer)
    output = problem._flatten(buffer)
    buffer += 1
    assert not output.any() and not problem.data.any()


@pytest.mark.parametrize("output", [None, np.nan, np.inf])
def test_a_lone_failure_stands_for_every_output(output):
    assert_array_equal(problem_with()._flatten(output), np.full(6, np.nan))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([[1, 2], [-np.inf, 3]], r"data\[1, 0\] is -inf.*NaN marks"),
        ([np.nan, np.nan], "all missing"),
        (np.ma.masked_all(3), "all missing"),
        ([], "empty"),
        ([[1, 2], [3]], "data must be a rectangular array"),
        (["a", "b"], "data must be .* real numbers"),
        ([1j, 2], "real and imaginary parts"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises(ValueError, match=message):
        problem_with(data)


def test_levels_follow_the_parameters_in_order_of_first_appearance():
    noise = ampc.GaussianNoise(stats.halfnorm(), groups=["z", "a", "z"])
    assert problem_with(noise=noise).names == ("k", "sd[z]", "sd[a]")
    assert problem_with(prior={"sd": stats.norm()}).names == ("sd",)
    with pytest.raises(ValueError, match=r"'sd\[a\]'.*rename"):
        problem_with(noise=noise, prior={"sd[a]": stats.norm()})
    with pytest.raises(ValueError, match=r"'sd'.*rename"):
        problem_with(noise=ampc.GaussianNoise(stats.halfnorm()), prior={"sd": stats.norm()})


@pytest.mark.parametrize(
    ("noise", "message"), [(0.1, r"GaussianNoise\(sd="), (ampc.PoissonNoise, r"Noise\(\.")]
)
def test_noise_must_be_an_instance(noise, message):
    with pytest.raises(TypeError, match=message):
        problem_with(noise=noise)


def test_fingerprints_tell_problems_apart():
    unknown = stats.halfnorm()
    problems = [
        problem_with(),
        problem_with(TABLE + 1e-13),
        problem_with(TABLE.ravel()),
        problem_with(prior={"j": stats.norm()}),
        problem_with(prior={"k": stats.Normal(mu=0, sigma=1.001)}),
        problem_with(prior={"k": stats.t(30)}),
        problem_with(noise=ampc.GaussianNoise([1, 1, 1.001])),
        problem_with(noise=ampc.StudentTNoise(4, 1)),
        problem_with(noise=ampc.StudentTNoise(5, 1)),
        problem_with(noise=ampc.GaussianNoise(unknown)),
        problem_with(noise=ampc.GaussianNoise(variance=unknown)),
        problem_with(noise=ampc.GaussianNoise(unknown, groups=list("aab"))),
        problem_with(noise=ampc.GaussianNoise(unknown, groups=list("abb"))),
    ]
    assert len({problem._fingerprint() for problem in problems}) == len(problems)


def test_a_fingerprint_is_the_same_in_another_process():
    noise = "ampc.LogNormalNoise(stats.expon(), groups=['a', 'b'])"
    problem = f"ampc.Problem(sum, dict(k=stats.gamma(2)), [1, 2], {noise})"
    program = f"import ampc; from scipy import stats; print({problem}._fingerprint())"
    environment = {**os.environ, "PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", program], text=True, env=environment)
    assert printed.strip() == eval(problem)._fingerprint()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"validation": ["late"]}, "'late', which is no data set"),
        ({"validation": ["early", "later"]}, "nothing to fit"),
        ({"validation": 3}, "give keys of the data"),
        ({"scenarios": [len]}, "dict by name"),
        ({"scenarios": {"dry": 3}}, r"scenarios\['dry'\] must be a function"),
        ({"labels": {"early": ["a"]}}, "1 rows, but those data have 2"),
        ({"labels": {"early": "ab"}}, "a label for each entry"),
        ({"labels": {"early": {"well": ["a", "b"], "day": [1]}}}, r"lengths \[1, 2\]"),
        ({"units": {"k": 3}}, "one line of text"),
        ({"limits": {"peak": np.nan}}, "finite number"),
        ({"candidates": {"well": 0}}, "above 0"),
    ],
)
def test_what_is_said_of_the_outputs_is_checked_at_once(options, cause):
    data = {"early": [1.0, 2.0], "later": [3.0]}
    with pytest.raises((TypeError, ValueError), match=cause):
        ampc.Problem(lambda k: data, {"k": stats.norm()}, data, ampc.GaussianNoise(1), **options)
