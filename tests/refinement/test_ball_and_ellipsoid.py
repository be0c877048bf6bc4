import numpy as np
import pytest

from ampc import Ellipsoid, PolynomialChaos, RefinementState, ShrinkingBall
from ampc.priors.space import Space

SPACE = Space([True, False])


def select(policy, *, errors=(1.0,), centre=(0.0, 0.0), draws=None):
    state = RefinementState(
        draws=draws,
        surrogate=PolynomialChaos(),
        run_points=np.zeros((1, 2)),
        centre=np.array(centre),
        errors=errors,
        count=3000,
        space=SPACE,
    )
    return policy.select(state, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("errors", "radius"),
    [((), 0.1), ((0.05,), 0.1), ((0.5, 0.05), 0.1), ((0.05, 0.5), 0.05), ((0.1, 1e-4, 0.01, 0.01), 0.025)],
)
def test_the_ball_shrinks_after_each_refinement_with_a_small_error(errors, radius):
    reach = abs(select(ShrinkingBall(), errors=errors)).max(axis=0)
    np.testing.assert_allclose(reach, [2 * radius, radius], rtol=0.01)


def test_the_ball_runs_nothing_at_or_under_its_threshold():
    assert select(ShrinkingBall(), errors=(1.0, 1e-3)).shape == (0, 2)


def test_the_ball_is_cut_to_the_support_without_piling_points_on_the_edge():
    points = select(ShrinkingBall(), centre=(0.95, 3.0))
    assert SPACE.contains(points).all()
    np.testing.assert_allclose(points.mean(axis=0), [0.875, 3.0], atol=0.005)


def test_the_ellipsoid_has_the_draws_shape():
    draws = 0.5 + np.random.default_rng(1).normal(size=(500, 2)) @ [[1e-5, 2e-5], [0, 1e-6]]
    np.testing.assert_allclose(np.cov(select(Ellipsoid(2), draws=draws).T), 4 * np.cov(draws.T), rtol=0.06)


def test_the_ellipsoid_is_cut_to_the_support():
    points = select(Ellipsoid(), draws=SPACE.draw(500, np.random.default_rng(1)))
    assert len(np.unique(points[:, 0])) == 3000
    assert SPACE.contains(points).all()


@pytest.mark.parametrize("settings", [{"radius": 0}, {"shrink": 1.5}, {"threshold": "1"}, {"radius": np.nan}])
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=f"ShrinkingBall: {next(iter(settings))} must be"):
        ShrinkingBall(**settings)
