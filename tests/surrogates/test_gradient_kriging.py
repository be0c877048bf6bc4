import numpy as np
import pytest

import ampc
from ampc.testing import check_surrogate


def waves(size, count, seed):
    """Three outputs that bend along four directions, with their Jacobians."""
    directions = np.random.default_rng(0).standard_normal((4, size)) / np.sqrt(2 * size)
    mixture, points = (
        np.sin(np.arange(12.0) ** 2).reshape(3, 4),
        np.random.default_rng(seed).normal(size=(count, size)),
    )
    along = points @ directions.T
    return (
        points,
        np.sin(along) @ mixture.T + points[:, :3],
        mixture * np.cos(along)[:, None] @ directions + np.eye(3, size),
    )


def error(fit, size):
    points, outputs, _ = waves(size, 200, 2)
    return np.sqrt(np.mean((fit.predict(points) - outputs) ** 2))


@pytest.mark.slow
def test_it_keeps_the_contract():
    check_surrogate(ampc.GradientKriging())


@pytest.mark.parametrize(("size", "count"), [(3, 25), (40, 45)], ids=["exact", "iterative"])
def test_jacobians_cut_the_error_even_if_some_runs_lack_one(size, count):
    points, outputs, jacobians = waves(size, count, 1)
    jacobians[::5] = np.nan
    fit = ampc.GradientKriging().fit_with_jacobians(points, outputs, jacobians)
    assert error(fit, size) < error(ampc.GradientKriging().fit(points, outputs), size) / 2
    np.testing.assert_allclose(fit.predict(points), outputs, atol=0.01)
    step = 1e-3 * np.ones(size)
    slopes = (fit.predict(points + step) - fit.predict(points - step)) / 2e-3
    np.testing.assert_allclose(slopes[1], jacobians[1].sum(axis=1), atol=0.03)


def test_a_fit_in_focus_does_not_depend_on_the_parameters_units():
    points, outputs, jacobians = waves(3, 20, 1)
    new, units = waves(3, 100, 2)[0], np.array([1e-4, 1, 1e3])
    plain = ampc.GradientKriging().focus(new).fit_with_jacobians(points, outputs, jacobians)
    scaled = (
        ampc.GradientKriging()
        .focus(new * units)
        .fit_with_jacobians(points * units, outputs, jacobians / units)
    )
    np.testing.assert_allclose(scaled.predict(new * units), plain.predict(new), atol=1e-5)
    misses = np.linalg.norm(plain.predict(new) - waves(3, 100, 2)[1], axis=1)
    assert np.corrcoef(np.log(misses), np.log(plain.variance(new, points)))[0, 1] > 0.7


def test_a_misshapen_jacobian_is_refused():
    points, outputs, jacobians = waves(5, 4, 1)
    with pytest.raises(ValueError, match=r"\(run, output, parameter\)"):
        ampc.GradientKriging().fit_with_jacobians(points, outputs, jacobians.mT)


def test_a_sum_of_powers_of_many_parameters_is_learnt_from_fewer_runs_than_parameters():
    rng = np.random.default_rng(0)
    points, mixture = rng.standard_normal((120, 40)), rng.standard_normal((3, 40))
    outputs, jacobians = np.exp(-points) @ mixture.T, -np.exp(-points)[:, None] * mixture
    fit = ampc.GradientKriging().fit_with_jacobians(points[:20], outputs[:20], jacobians[:20])
    np.testing.assert_allclose(fit.predict(points[20:]), outputs[20:], atol=1e-6)
