import pickle

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

from ampc.models.base import model_of
from ampc.priors.entries import Tied
from ampc.priors.field import RandomField
from ampc.priors.prior import Prior
from ampc.priors.reduction import FieldDraws, Reduction, Subspace, split_draws


def matern(a, b, length, nu):
    r = np.sqrt(2 * nu) * cdist(a / length, b / length) + 1e-12
    return 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)


def covariance_at(prior, chosen):
    """The covariance of a linear map of standard normals is the Gram matrix of its derivatives."""
    rows = np.zeros((len(chosen), prior.size))
    rows[range(len(chosen)), chosen] = 1
    slopes = prior.pull_back(np.zeros(prior.size), rows)
    return slopes @ slopes.T


@pytest.mark.parametrize(
    ("count", "axes", "nu", "error"),
    [(60, 1, 0.5, 1e-8), (60, 2, 1.5, 1e-8), (60, 3, 2.5, 1e-8), (60, 2, 0.8, 1e-8)]
    + [
        pytest.param(2600, axes, nu, 0.03, marks=pytest.mark.slow)
        for axes, nu in [(1, 2.5), (2, 0.5), (2, 1.5)]
    ],
)
def test_a_field_has_the_matern_covariance(count, axes, nu, error):
    points, length = np.random.default_rng(0).random((count, axes)), np.array([0.3, 0.1, 0.5])[:axes]
    prior = Prior.of({"k": RandomField(points, sd=2, length=length, smoothness=nu)})
    expected = matern(points[:40], points[:40], length, nu)
    np.testing.assert_allclose(covariance_at(prior, range(40)) / 4, expected, atol=error)


def mixed(count=20):
    points = np.random.default_rng(0).random((count, 2))
    field = RandomField(points, stats.lognorm(0.3), stats.uniform(0.1, 0.4), mean=stats.norm(1, 2), log=True)
    own = RandomField(covariance=[[4, 1], [1, 1]], mean=[1, 2])
    pair = stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]])
    scalars = {"n": 3, "b": Tied("a", 0.5), ("c", "d"): pair, "e": stats.gamma(2)}
    return Prior.of({"a": stats.uniform(1, 2), "k": field, **scalars, "h": own})


@pytest.mark.parametrize("count", [20, pytest.param(600, marks=pytest.mark.slow)])
def test_the_map_inverts_and_has_the_derivatives_of_its_differences(count):
    prior, rng = mixed(count), np.random.default_rng(1)
    points = prior.space.draw(3, rng)
    np.testing.assert_allclose(prior.to_standard(prior.to_user(points)), points, atol=1e-7)
    np.testing.assert_array_equal(
        prior.to_user(points)[1], pickle.loads(pickle.dumps(prior)).to_user(points[1])
    )
    scores, step = prior.space.to_scores(points[0]), 1e-6 * rng.standard_normal(prior.size)
    ends = prior.with_fixed(prior.to_user(prior.space.from_scores(scores + np.outer([1, -1], step))))
    slopes = prior.pull_back(points[0], np.eye(len(prior.all_names)))
    np.testing.assert_allclose(
        slopes @ (step * prior.space.slopes(scores)), (ends[0] - ends[1]) / 2, rtol=1e-4, atol=1e-12
    )


def test_a_model_gets_a_field_in_its_place_and_none_of_its_settings():
    prior = mixed()
    assert prior.scalar_names == ("a", "mean[k]", "sd[k]", "length[k]", "c", "d", "e")
    row = prior.to_user(prior.space.draw(1, np.random.default_rng(0))[0])
    expected = np.r_[row[0], row[4:24], 3, row[0] / 2, row[24:]]
    np.testing.assert_array_equal(model_of(lambda inputs: inputs, "model", prior)(row), expected)
    np.testing.assert_array_equal(prior.with_fixed(row), expected)
    by_name = model_of(lambda h, e, d, c, b, n, k, a: np.r_[a, k, n, b, c, d, e, h], "model", prior)
    np.testing.assert_array_equal(by_name(row), expected)


def test_whole_draws_keep_their_coordinates_and_the_priors_variance_and_survive_a_file(tmp_path):
    prior, rng = mixed(), np.random.default_rng(2)
    subspaces = {
        name: Subspace(block.map, np.linalg.qr(rng.standard_normal((block.field.size, rank)))[0].T)
        for (name, block), rank in zip(prior.fields.items(), [4, 1], strict=True)
    }
    reduction = Reduction(prior, subspaces)
    rows = reduction.short(prior.space.draw(2000, rng))
    rows[:, -1] = range(2000)
    whole = reduction.whole(rows)
    np.testing.assert_allclose(reduction.short(whole)[:, :-1], rows[:, :-1], atol=1e-6)
    np.testing.assert_allclose(np.cov(prior.space.to_scores(whole).T), np.eye(prior.size), atol=0.12)
    for points, how in [(rows, reduction), (whole, None)]:
        for name, draws in split_draws(prior, points[None], how)[1].items():
            np.savez(tmp_path / "field.npz", **draws.to_arrays())
            with np.load(tmp_path / "field.npz") as arrays:
                values = FieldDraws.from_arrays(dict(arrays)).values(slice(5))
            np.testing.assert_allclose(values, prior.to_user(whole[:5])[:, prior.fields[name].values])


LINE = {"points": [0, 1, 2], "length": 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (LINE | {"points": [[0, 1], [np.nan, 2]]}, r"points\[1, 0\] is nan"),
        (LINE | {"points": np.zeros((3, 4))}, "one, two or three"),
        (LINE | {"points": np.zeros(100_001)}, "the limit is 100,000"),
        (LINE | {"length": None}, "correlation length"),
        (LINE | {"length": [1, 2]}, "one length"),
        (LINE | {"length": 0}, "must be positive"),
        (LINE | {"sd": stats.norm(1, 1)}, "allows negative"),
        (LINE | {"mean": [1, 2]}, "each of the 3 points"),
        (LINE | {"smoothness": 0}, "positive number"),
        ({"covariance": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"covariance": [[1, 0], [0, -1]]}, r"covariance\[1, 1\] is -1"),
        ({"covariance": np.eye(2), "points": [0, 1, 2]}, "a row and a column"),
    ],
)
def test_bad_fields_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        RandomField(**arguments)
