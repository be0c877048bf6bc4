import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ampc import GaussianNoise, StudentTNoise
from ampc.noise.base import bind


def runs(size, rng, count=30):
    """Residuals that span one misfit and three directions, under a faint roughness."""
    misfit, directions = rng.standard_normal(size), rng.standard_normal((3, size))
    return (
        misfit
        + (rng.standard_normal((count, 3)) @ directions + 1e-5 * rng.normal(size=(count, size))) / size**0.5
    )


@pytest.mark.parametrize("size", [20, 2000])
@pytest.mark.parametrize(
    ("noise", "unit", "columns"),
    [
        (GaussianNoise(0.1), 1, 4),
        (GaussianNoise(stats.loguniform(1e-12, 1)), 1e-9, 4),
        (GaussianNoise(stats.halfcauchy(), groups=["a", "b"]), [1e-3, 1e3], 8),
        (StudentTNoise(4, stats.halfcauchy()), 5, 5),  # The fifth direction is the gradient.
    ],
)
def test_the_span_of_the_runs_keeps_the_likelihood(noise, unit, columns, size):
    rng = np.random.default_rng(0)
    likelihood = bind(noise, np.zeros((size // 2, 2)))
    residuals = runs(size, rng) * np.resize(unit, size)
    reduced = likelihood.reduce(residuals[:20], rng.uniform(0.1, 1, 20))
    codes = reduced.encode(residuals)
    assert codes.shape == (30, columns)
    expanded = isinstance(noise, StudentTNoise)
    assert_allclose(
        reduced.log_density(codes), likelihood.log_density(residuals), atol=0.03 if expanded else 1e-3
    )
    assert_allclose((reduced.decode(codes) - residuals) / np.resize(unit, size), 0, atol=1e-4)

    if expanded:  # The samplers' tests cover its curvature and its draws.
        return
    directions = codes[1:3] - codes[0]
    whole = likelihood.quadratic(residuals[0], reduced.decode(directions))
    for part, expected in zip(reduced.quadratic(codes[0], directions), whole, strict=True):
        assert_allclose(part, expected, rtol=1e-3)
    levels = reduced.draw_levels(codes, np.random.default_rng(1))
    assert_allclose(levels, likelihood.draw_levels(residuals, np.random.default_rng(1)), rtol=1e-3)


def test_runs_without_weight_or_without_outputs_add_no_direction():
    likelihood = bind(GaussianNoise(1), np.zeros(3))
    residuals = np.array([[1, 0, 0], [0, 100, 0], [0, 0, np.nan]])
    assert likelihood.reduce(residuals, np.array([1, 1e-12, 1])).encode(np.eye(3)).shape == (3, 1)
    assert likelihood.reduce(np.zeros((2, 3)), np.ones(2)).encode(np.eye(3)).shape == (3, 1)


def test_a_faint_direction_survives_beside_a_huge_one():
    residuals = np.zeros((2, 50))
    residuals[:, 0], residuals[1, 1] = 1e10, 1
    reduced = bind(GaussianNoise(1), np.zeros(50)).reduce(residuals, np.ones(2))
    assert_allclose(reduced.decode(reduced.encode(residuals)), residuals, atol=1e-4)


def test_many_codes_of_many_outputs_are_not_decoded_at_once():
    likelihood, residuals = (
        bind(StudentTNoise(4, 1.0), np.zeros(100_000)),
        runs(100_000, np.random.default_rng(0), 6),
    )
    reduced = likelihood.reduce(residuals, np.ones(6))
    codes = np.tile(reduced.encode(residuals), (40, 1))
    tracemalloc.start()
    densities = reduced.log_density(codes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(densities, np.tile(stats.t(4).logpdf(residuals).sum(axis=1), 40), rtol=0, atol=0.01)
    assert peak < 8 * len(codes) * 100_000 / 4
