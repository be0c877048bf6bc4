import functools

import pytest
from scipy import stats

import ampc


def problem(model):
    return ampc.Problem(model, [stats.norm()] * 2, [1.0, 2.0], ampc.GaussianNoise(sd=1))


def test_a_function_of_separate_parameters_is_refused_with_the_remedy():
    with pytest.raises(TypeError, match=r"model takes \(a, b\).*model\(\*parameters\)"):
        problem(lambda a, b: [a, b])


def test_a_decorator_may_supply_the_other_arguments():
    def scale(parameters, factor):
        return factor * parameters

    assert problem(functools.wraps(scale)(lambda parameters: scale(parameters, 2))).model.solve(3) == 6


def test_a_model_that_indexes_by_name_is_told_what_it_gets():
    with pytest.raises(ampc.ModelError, match="Given one 1-D array with x0=") as raised:
        ampc.sample(problem(lambda z: [z["x0"], z["x1"]]), rng=0, progress=False)
    assert "IndexError" in str(raised.value)
    assert "worker.py" not in str(raised.value)


def test_a_low_fidelity_model_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"low_fidelity model returned shape \(1,\)"):
        ampc.sample(problem(lambda z: z), rng=0, progress=False, low_fidelity=lambda z: z[:1])
