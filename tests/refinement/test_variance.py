import numpy as np
import pytest

import ampc


def select(draws, runs, count, surrogate=None):
    surrogate = (surrogate or ampc.Kriging()).fit(runs, np.sin(2 * runs).prod(axis=1, keepdims=True))
    state = ampc.RefinementState(
        draws=draws,
        surrogate=surrogate,
        run_points=runs,
        centre=runs[0],
        errors=(),
        count=count,
        space=ampc.Space([False] * runs.shape[1]),
    )
    return ampc.VarianceReduction().select(state, np.random.default_rng(0)), surrogate


def test_each_choice_leaves_the_least_variance_given_those_before():
    rng = np.random.default_rng(0)
    draws, runs = rng.normal(size=(40, 2)), rng.normal(size=(15, 2))
    chosen, surrogate = select(draws, runs, 4)
    covariance = surrogate.covariance(draws, runs)

    def left_after(rows):
        explained = covariance[:, rows] @ np.linalg.solve(covariance[np.ix_(rows, rows)], covariance[rows])
        return np.trace(covariance - explained)

    rows = [draws.tolist().index(point) for point in chosen.tolist()]
    assert len(rows) == 4
    for turn in range(4):
        best = min(left_after([*rows[:turn], other]) for other in range(40) if other not in rows[:turn])
        assert left_after(rows[: turn + 1]) == pytest.approx(best)


def test_it_goes_where_there_are_draws_and_no_runs():
    chosen, _ = select(np.linspace(-2, 2, 200)[:, None], np.linspace(-2, 0, 10)[:, None], 2)
    assert (chosen > 0.3).all()


def test_it_never_picks_a_point_twice():
    distinct = np.array([[0.1], [0.5], [0.9]])
    chosen, _ = select(np.repeat(distinct, 20, axis=0), np.linspace(-2, 2, 6)[:, None], 5)
    np.testing.assert_array_equal(np.sort(chosen, axis=0), distinct)


def test_a_covariance_that_is_all_rounding_error_does_not_overflow():
    class Rounded(ampc.Kriging):
        def covariance(self, points, run_points):
            noise = np.random.default_rng(0).normal(size=(len(points), len(points)))
            return noise + noise.T

    draws = np.linspace(-2, 2, 200)[:, None]
    with np.errstate(all="raise"):
        chosen, _ = select(draws, draws[::20], 100, Rounded())
    assert len(np.unique(chosen)) == 100
