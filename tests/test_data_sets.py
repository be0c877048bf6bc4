import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ampc

TIMES = np.linspace(0, 1, 12)
PRIOR = {"a": stats.norm(), "c": 0.3, "b": stats.norm()}
NOISE = ampc.GaussianNoise(0.1)


def simulate(b, a, c):
    return {"flow": [[a * c, b]], "head": a + b * TIMES, "later": a + 3 * b}


def problem_with(model=simulate, noise=NOISE, **more):
    return ampc.Problem(model, PRIOR, {"head": 1 - TIMES, "flow": [[0.3, np.nan]]}, noise, **more)


class Echo(ampc.ForwardModel):
    def solve(self, parameters):
        return parameters


def decorated(function):
    return functools.wraps(function)(lambda *args, **kwargs: function(*args, **kwargs))


@pytest.mark.parametrize(
    "model",
    [
        lambda parameters: parameters,
        lambda b, c, a: [a, c, b],
        lambda *, b, c, a, unused=0: [a, c, b],
        lambda **named: [named[name] for name in "acb"],
        decorated(lambda b, c, a: [a, c, b]),
        Echo(),
    ],
)
def test_a_model_gets_fixed_parameters_in_their_places(model):
    problem = ampc.Problem(model, PRIOR, np.zeros(3), NOISE)
    assert problem.names == ("a", "b")
    assert_array_equal(problem.model(np.array([1.0, 2.0])), [1, 0.3, 2])


@pytest.mark.parametrize("model", [lambda a, b: 0, lambda a, b, c, d: 0, lambda a, b, c, /: 0])
def test_a_model_whose_arguments_are_not_the_names_is_refused(model):
    with pytest.raises(TypeError, match=r"model takes .*\['a', 'c', 'b'\]"):
        problem_with(model)


def test_the_likelihood_of_several_sets_is_the_product_of_theirs():
    problem = problem_with(noise={"flow": ampc.LogNormalNoise(0.2), "head": ampc.StudentTNoise(4, 0.1)})
    outputs = problem._flatten(simulate(-0.9, 1.1, 0.3))
    expected = stats.t(4, 1.1 - 0.9 * TIMES, 0.1).logpdf(1 - TIMES).sum()
    expected += stats.lognorm(0.2, scale=0.33).logpdf(0.3)
    assert_allclose(problem.likelihood.log_likelihood(outputs[None]), expected)
    assert problem._extras(simulate(-1, 1, 0.3)) == {"later": -2}


def test_unknowns_are_named_set_by_set():
    unknown = stats.halfnorm()
    assert problem_with(noise=ampc.GaussianNoise(unknown)).names == ("a", "b", "sd[head]", "sd[flow]")
    noise = {"flow": NOISE, "head": ampc.GaussianNoise(unknown, groups=["x", "y"] * 6)}
    assert problem_with(noise=noise).names == ("a", "b", "sd[head, x]", "sd[head, y]")


def test_the_columns_of_a_table_may_be_the_sets():
    problem = ampc.Problem(simulate, PRIOR, {"u": [0, 0], "v": [0, 0]}, NOISE)
    assert_array_equal(problem._flatten(pd.DataFrame({"v": [3, 4], "u": [1, 2]})), [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (np.zeros(14), r"returned ndarray.*keys \['head', 'flow'\]"),
        ({"head": TIMES}, r"without \['flow'\]"),
        ({"head": TIMES[1:], "flow": [1, 2]}, r"shape \(11,\) for 'head'"),
        ({"head": TIMES, "flow": [1, 2], "status": "ok"}, "output 'status' must be .* numbers"),
    ],
)
def test_outputs_that_do_not_match_the_sets_stop_the_job(output, message):
    with pytest.raises(ValueError, match=message):
        ampc.sample(problem_with(lambda parameters: output), progress=False)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"head": NOISE}, r"noise has the keys \['head'\]"),
        (ampc.PoissonNoise(), r"In the data 'head': .* needs counts"),
    ],
)
def test_noise_that_does_not_match_the_sets_is_refused(noise, message):
    with pytest.raises(ValueError, match=message):
        problem_with(noise=noise)
