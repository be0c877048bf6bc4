import attrs
import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.diagnostics.check import Check
from ampc.forecasting.draws import MOST_PREDICTIONS
from ampc.result.marginals import SCORES, prior_density


def test_everyday_access(result, line):
    assert result.converged
    assert result["b"] == pytest.approx(line.draws()[..., 1])
    assert list(result) == ["a", "b"] and "a" in result and "c" not in result
    assert (result.missing, result.model_runs, result.low_fidelity_runs) == (1, 13, 0)
    assert result.runs_by_phase == {"offline": 5, "check": 8}
    with pytest.raises(KeyError, match=r"'c'.*\['a', 'b'\]"):
        result["c"]


def test_a_result_cannot_be_changed(result):
    for array in (result.draws, result["a"], result.predictive.outputs, result.best_fit.parameters):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        result.converged = False


def test_the_best_fit_is_the_run_with_least_squares(result, line):
    best = np.nansum((result.runs.outputs - line.data.ravel()) ** 2, axis=1).argmin()
    a, b = result.best_fit.parameters
    assert [a, b] == pytest.approx(result.runs.parameters[best])
    assert result.best_fit.outputs == pytest.approx(a + b * line.x)
    terms = stats.norm(a + b * line.x, line.sd).logpdf(line.data)
    assert result.best_fit.log_likelihood == pytest.approx(np.nansum(terms))


def test_predictions_match_their_draws_with_and_without_noise(result, line):
    predictive = result.predictive
    expected = result["a"][..., None, None] + result["b"][..., None, None] * line.x + 0 * line.data
    np.testing.assert_allclose(predictive.outputs, expected, atol=1e-12)
    assert np.nanstd(predictive.observations - expected) == pytest.approx(line.sd, rel=0.02)
    np.testing.assert_allclose(predictive.log_likelihood, stats.norm(expected, line.sd).logpdf(line.data))
    assert predictive.thin == 1 and "surrogate" in repr(predictive)


def test_many_outputs_thin_the_predictions_but_not_the_draws(concluded, line_of):
    line = line_of(100_000)
    result = concluded(line.problem(), line.draws())
    outputs, thin = result.predictive.outputs, result.predictive.thin
    assert result.draws.shape == (4, 1000, 2) and MOST_PREDICTIONS / 2 < outputs.size <= MOST_PREDICTIONS
    assert outputs[..., -1] == pytest.approx(result.draws[:, ::thin].sum(axis=-1))


def test_failures_are_listed_with_their_causes(concluded):
    def model(z):
        if z[0] < 0:
            raise ArithmeticError("no mesh")
        return z

    problem = ampc.Problem(model, {"k": stats.norm()}, [2.0], ampc.GaussianNoise(0.1))
    result = concluded(problem, np.random.default_rng(0).normal(2, 0.1, (4, 500, 1)))
    assert len(result.failures) == (result.runs.parameters < 0).sum() > 0
    assert all(each.parameters["k"] < 0 and "no mesh" in each.cause for each in result.failures)
    assert "failed" in result.summary()


def test_warnings_point_at_the_call_and_cautions_survive_convergence(concluded, line):
    with pytest.warns(ampc.CalibrationWarning, match="Look out") as caught:
        result = concluded(line.problem(), line.draws(), cautions=("Look out.",))
    assert [(each.category, each.filename[-10:]) for each in caught] == [
        (ampc.CalibrationWarning, "results.py")
    ]
    assert result.converged and "Warning: Look out." in result.summary()


@pytest.mark.parametrize("shape", [(1, 1), (4, 1), (1, 3), (4, 50)])
def test_degenerate_draws_give_a_verdict_and_a_summary(concluded, line, shape):
    with pytest.warns(ampc.ConvergenceWarning, match="^Not converged. The job reached max_runs"):
        result = concluded(line.problem(), np.zeros((*shape, 2)), check=Check([], []), out_of_runs=True)
    assert not result.converged and "not estimated" in result.summary() and "nan" not in result.summary()


def test_prior_marginals_hold_for_correlated_parameters(concluded):
    joint = stats.multivariate_normal([1, -1], [[4, -1.8], [-1.8, 1]])
    others = {"c": stats.uniform(1e6, 2), "d": stats.lognorm(1)}
    problem = ampc.Problem(lambda z: z[:1], {("a", "b"): joint, **others}, [1.0], ampc.GaussianNoise(100))
    draws = problem.prior.to_user(problem.prior.space.draw(2000, np.random.default_rng(0)))
    result = concluded(problem, draws.reshape(4, 500, 4))
    priors = [stats.norm(1, 2), stats.norm(-1, 1), *others.values()]
    for quantiles, prior in zip(result.prior_quantiles.T, priors, strict=True):
        assert quantiles[20:-20] == pytest.approx(prior.ppf(stats.norm.cdf(SCORES[20:-20])), abs=1e-6)
        places, density = prior_density(quantiles)
        assert density == pytest.approx(prior.pdf(places), rel=0.05)
    assert "The data do not inform a, b, c and d" in result.summary()
