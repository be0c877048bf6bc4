import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from ampc import testing
from ampc.priors.prior import Prior

DISTRIBUTIONS = {
    "uniform": stats.uniform(2, 3),
    "Uniform": stats.Uniform(a=1, b=2),
    "norm": stats.norm(scale=0.1, loc=10),
    "Normal": stats.Normal(mu=3, sigma=2),
    "standard": stats.Normal(),
    "lognorm": stats.lognorm(0.5, 1, scale=10),
    "truncnorm": stats.truncnorm(-2, np.inf, 1, 0.5),
    "halfcauchy": stats.halfcauchy(),
    "beta": stats.beta(0.5, 0.5),
    "loguniform": stats.loguniform(1e-15, 1e12),
    "truncated": stats.truncate(stats.Normal(mu=3, sigma=2), lb=0),
    "mixture": stats.Mixture([stats.Normal(mu=1.0, sigma=1.0), stats.Normal(mu=5.0, sigma=2.0)]),
    "histogram": stats.rv_histogram(([1, 3, 2], [0.0, 1.0, 2.0, 3.0])),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_standard_coordinates_carry_the_prior(name):
    distribution, scores = DISTRIBUTIONS[name], np.linspace(-3, 3, 7)[:, None]
    prior = Prior.of({name: distribution})
    points = prior.space.from_scores(scores)
    parameters = prior.to_user(points)
    assert prior.space.bounded[0] == (name.lower() == "uniform")
    assert_allclose(distribution.cdf(parameters), special.ndtr(scores), rtol=1e-9)
    assert_allclose(prior.to_standard(parameters), points, atol=1e-9)


@pytest.mark.parametrize(
    "distribution",
    [
        *DISTRIBUTIONS.values(),
        stats.invgamma(1e-3, scale=1e-3),
        stats.gamma(1e-3),
        stats.lognorm(100),
        stats.t(0.1),
        stats.t(2.7),
        stats.invgauss(0.15),
        stats.alpha(3.6),
        stats.uniform(1e12, 1),
    ],
)
def test_the_model_never_sees_an_edge_of_the_support_or_infinity(distribution):
    prior = Prior.of([distribution])
    parameters = prior.to_user(np.array([[-1e9], [-40], [-9], [-1], [0], [1], [9], [40], [1e9]]))
    low, high = distribution.support()
    assert ((low < parameters) & (parameters < high)).all()
    assert (np.diff(parameters[:, 0]) >= 0).all()


def test_scores_are_accurate_far_into_both_tails():
    scores = np.array([[-30.0], [-9], [9], [30]])
    exact = np.where(scores < 0, -np.log1p(-special.ndtr(scores).clip(0, 0.5)), -special.log_ndtr(-scores))
    prior = Prior.of([stats.expon()])
    assert_allclose(prior.to_user(scores), exact, rtol=1e-10)
    assert_allclose(prior.to_standard(exact), scores, rtol=1e-10)


def test_parameters_outside_the_support_are_recognised():
    prior = Prior.of([stats.uniform(0, 1), stats.lognorm(1), stats.gamma(2)])
    rows = [[0.5, 1, 1], [1.5, 1, 1], [0, 1, 1], [0.5, -1, 1], [0.5, 0, 1], [0.5, 1, -1], [0.5, 1, np.nan]]
    assert prior.space.contains(prior.to_standard(rows)).tolist() == [True] + [False] * 6


def test_a_correlated_block_keeps_its_place_and_covariance_at_any_scale():
    sds = np.array([1e-2, 1e2])
    covariance = np.array([[1, 0.8], [0.8, 1]]) * np.outer(sds, sds)
    block = stats.multivariate_normal([1, 2], covariance)
    prior = Prior.of({"z": stats.uniform(0, 2e-15), ("b", "a"): block, "y": stats.norm(1e12, 1e11)})
    centre = prior.to_user(np.zeros(4))
    steps = prior.to_user(np.eye(4)) - centre
    assert prior.names == ("z", "b", "a", "y")
    assert_allclose(centre, [1e-15, 1, 2, 1e12])
    assert_allclose((steps.T @ steps)[1:3, 1:3], covariance)
    assert_allclose(prior.to_standard(centre + steps / 2), np.eye(4) / 2, atol=1e-12)


MIXED = Prior.of([stats.gamma(2), stats.multivariate_normal([0, 1, 2], np.eye(3) + 0.3), stats.uniform()])


@given(testing.points(MIXED.space))
def test_a_row_maps_to_the_same_bits_in_any_company(points):
    assert_array_equal(MIXED.to_user(points)[-1], MIXED.to_user(points[-1]))


def test_order_is_kept_and_a_sequence_is_numbered():
    names = tuple(f"k{number}" for number in range(12, 0, -1))
    assert Prior.of(dict.fromkeys(names, stats.norm())).names == names
    assert MIXED.names == ("x0", "x1", "x2", "x3", "x4")


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda prior: pickle.loads(pickle.dumps(prior))])
def test_a_new_style_normal_survives_copying_even_within_another_distribution(duplicate):
    normal = stats.Normal(mu=3, sigma=2)
    prior = duplicate(Prior.of([normal, stats.exp(normal), stats.truncate(normal, lb=-30)]))
    assert_allclose(prior.to_user([1, 1, 1]), [5, np.exp(5), 5])


def test_awkward_names_stay_text():
    names = ("flow rate", "é/è", "$x$", 'a"b', "=1+1")
    assert Prior.of(dict.fromkeys(names, stats.norm())).names == names


PAIR = stats.multivariate_normal([0, 0])


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"k": stats.uniform(5, -3)}, r"'k' is stats.uniform\(5, -3\).*stats.uniform\(low, high - low\)"),
        ({"k": stats.uniform(0, np.inf)}, "'k' .* invalid"),
        ({"k": stats.Uniform(a=2, b=1)}, "'k' .* invalid"),
        ({"k": stats.norm(0, 0)}, "'k' .* scale must be positive"),
        ({"k": stats.norm(0, np.inf)}, "'k' .* finite"),
        ({"k": stats.poisson(3)}, r"'k' is the discrete stats.poisson\(3\).*continuous"),
        ({"k": stats.poisson}, "'k' is the discrete poisson"),
        ({"k": stats.norm}, r"'k' is stats.norm without its parameters.*stats.norm\(\.\.\.\)"),
        ({"k": stats.Normal}, r"'k' is stats.Normal without its parameters"),
        ({"k": (2, 5)}, r"'k' is the bare pair \(2, 5\).*stats.uniform\(2, 3\)"),
        ([[2, 5]], r"'x0' is the bare pair"),
        ({"k": 3.0}, "fixes every one of .'k'."),
        ({"k": "3"}, "'k' is '3': give a continuous"),
        ({"a": stats.norm(), "k": np.nan}, "'k' is nan: a fixed parameter must be"),
        ({"k": stats.norm([0, 1], 1)}, "'k' .* arrays"),
        ({"k": PAIR}, "'k' has 2 dimensions"),
        ({("a", "b"): stats.norm()}, "'a', 'b' .* multivariate_normal|'a', 'b' .*stats.multivariate_normal"),
        (
            {("a", "b"): stats.multivariate_normal(cov=np.ones((2, 2)), allow_singular=True)},
            "positive definite",
        ),
        ({("a", "b"): PAIR, "a": stats.norm()}, "'a' 2 times"),
        ({"chain": stats.norm()}, "'chain'.*rename"),
        ({"draw": stats.norm()}, "'draw'.*rename"),
        ({1: stats.norm()}, "name 1: .* text"),
        ({"a\nb": stats.norm()}, "one line of text"),
        ({}, "empty"),
        (None, "prior is None"),
    ],
)
def test_a_bad_prior_is_named_with_its_remedy(prior, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Prior.of(prior)
