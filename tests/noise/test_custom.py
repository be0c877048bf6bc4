import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ampc
from ampc.noise.base import bind

DATA = np.array([2.0, 0, np.nan, 5, 9])
OUTPUTS = np.random.default_rng(0).uniform(1, 8, (3, 5))


def noise_with(**methods):
    return type("Mine", (ampc.Noise,), {name: staticmethod(method) for name, method in methods.items()})()


def counts(outputs, data):
    return stats.poisson.logpmf(data, outputs).sum(axis=-1)


@pytest.mark.parametrize(
    "hooks",
    [
        {},
        {"transform": np.log, "inverse_transform": np.exp},
        {
            "residuals": lambda outputs, data: (outputs - data) / np.sqrt(data + 1),
            "inverse_residuals": lambda residuals, data: data + residuals * np.sqrt(data + 1),
        },
    ],
)
def test_hooks_change_the_residuals_but_not_the_likelihood(hooks):
    likelihood = bind(noise_with(log_likelihood=counts, **hooks), DATA)
    outputs = np.r_[OUTPUTS, np.full((1, 5), np.nan), -OUTPUTS[:1]]
    assert_allclose(
        likelihood.log_likelihood(outputs), bind(ampc.PoissonNoise(), DATA).log_likelihood(outputs)
    )
    assert np.allclose(likelihood.residuals(OUTPUTS), (OUTPUTS - DATA)[:, likelihood.observed]) == (not hooks)
    assert likelihood.pointwise(OUTPUTS, np.empty((3, 0))) is None


def test_optional_terms_and_simulations_get_their_gaps_back():
    noise = noise_with(
        log_likelihood=counts,
        pointwise=lambda outputs, data: stats.poisson.logpmf(data, outputs),
        simulate=lambda outputs, rng: outputs + 1,
    )
    likelihood, levels = bind(noise, DATA), np.empty((3, 0))
    assert_allclose(likelihood.pointwise(OUTPUTS, levels), stats.poisson.logpmf(DATA, OUTPUTS))
    assert_allclose(likelihood.simulate(OUTPUTS, levels, np.random.default_rng(0)), OUTPUTS + 1 + 0 * DATA)


def test_a_noise_may_refuse_to_simulate_outputs_like_the_data():
    noise = noise_with(
        log_likelihood=lambda chances, data: stats.binom.logpmf(data, 10, chances).sum(axis=-1),
        simulate=lambda chances, rng: rng.binomial(10, chances),
    )
    simulated = bind(noise, DATA).simulate(np.ones((1, 5)), np.empty((1, 0)), np.random.default_rng(0))
    assert_allclose(simulated[0], 10 + 0 * DATA)


@pytest.mark.parametrize("sds", [np.logspace(-9, 6, 8), np.full(3000, 0.3)])
@pytest.mark.parametrize("misfit", [1, 1e6])
def test_probing_a_gaussian_finds_its_scales_and_curvature(sds, misfit):
    rng = np.random.default_rng(0)
    noise = noise_with(
        log_likelihood=lambda outputs, data: -0.5 * (((outputs - data) / sds) ** 2).sum(axis=-1)
    )
    likelihood = bind(noise, sds * rng.uniform(10, 20, len(sds)))
    scores, directions = misfit * rng.standard_normal(len(sds)), rng.standard_normal((3, len(sds)))
    gradient, curvature = likelihood.quadratic(scores * sds, directions * sds)
    assert_allclose(likelihood.scales(scores * sds), sds, rtol=0.03)
    assert_allclose(gradient, directions @ scores, rtol=1e-5)
    assert_allclose(curvature, directions @ directions.T, rtol=1e-5)


@pytest.mark.parametrize("loss", [np.abs, lambda scores: np.log1p(scores**2)])
def test_newton_steps_reach_a_robust_fit_from_far_away(loss):
    rng = np.random.default_rng(0)
    directions = np.array([np.ones(40), np.linspace(0, 1, 40)])
    data = [1, 2] @ directions + 0.01 * rng.standard_cauchy(40)
    likelihood = bind(noise_with(log_likelihood=lambda o, d: -loss((o - d) / 0.01).sum(axis=-1)), data)

    def cost(point):
        return -likelihood.log_likelihood(point @ directions)

    point = np.array([50.0, -30.0])
    for _ in range(25):
        gradient, curvature = likelihood.quadratic(point @ directions - data, directions)
        step = np.linalg.solve(curvature, gradient)
        point = min((point - share * step for share in (1, 0.3, 0.1)), key=cost)
    assert cost(point) < optimize.minimize(cost, [1, 2], method="Nelder-Mead").fun + 0.5


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"log_likelihood": lambda o, d: -np.sum((o - d) ** 2)}, r"each row.*returned shape \(\)"),
        ({"log_likelihood": lambda o, d: -((o - d) ** 2)}, r"each row.*returned shape \(3, 4\)"),
        ({"log_likelihood": lambda o, d: -(o - d) @ (o - d)}, "each row.*raised ValueError"),
        ({"log_likelihood": lambda o, d: -((o - d) ** 2).sum(-1) / o.mean()}, "one at a time"),
        ({"log_likelihood": counts, "transform": np.sqrt}, "inverse_transform"),
        ({"log_likelihood": counts, "simulate": lambda o, rng: o[:, 0]}, r"simulate returned shape \(3,\)"),
        ({"log_likelihood": counts, "pointwise": counts}, r"pointwise returned shape \(3,\)"),
    ],
)
def test_a_broken_noise_is_refused_when_the_problem_is_built(methods, message):
    with pytest.raises(ValueError, match=f"Mine.*{message}"):
        ampc.Problem(sum, [stats.norm()], DATA, noise_with(**methods))


def test_a_subclass_of_a_shipped_noise_may_write_its_own_likelihood():
    class Tempered(ampc.PoissonNoise):
        def log_likelihood(self, outputs, data):
            return super().log_likelihood(outputs, data) / 2

    whole = bind(ampc.PoissonNoise(), DATA).log_likelihood(OUTPUTS)
    assert_allclose(bind(Tempered(), DATA).log_likelihood(OUTPUTS), whole / 2)
