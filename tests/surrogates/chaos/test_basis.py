import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import hermite_e, legendre
from scipy import stats

from ampc.priors.space import Space
from ampc.surrogates.chaos.basis import Basis, term_count
from ampc.surrogates.chaos.design import prior_design

spaces = st.lists(st.booleans(), min_size=1, max_size=3).map(Space)


@given(spaces, st.integers(0, 7))
def test_the_basis_is_orthonormal_under_the_prior(space, order):
    rules = [(legendre.leggauss if bounded else hermite_e.hermegauss)(order + 1) for bounded in space.bounded]
    points = np.array(list(itertools.product(*(nodes for nodes, _ in rules))))
    weights = np.prod(list(itertools.product(*(w / w.sum() for _, w in rules))), axis=1)
    matrix = Basis(order, space)(points)
    assert matrix.shape[1] == math.comb(order + space.size, order)
    np.testing.assert_allclose((matrix.T * weights) @ matrix, np.eye(matrix.shape[1]), atol=1e-10)


def test_the_kernel_agrees_with_numpy():
    points = np.random.default_rng(0).uniform(-1, 1, (9, 2))
    basis = Basis(5, Space([True, False]))
    first = legendre.legvander(points[:, 0], 5) * np.sqrt(2 * np.arange(6) + 1)
    second = hermite_e.hermevander(points[:, 1], 5) / np.sqrt([math.factorial(n) for n in range(6)])
    degrees = basis.terms.degrees
    np.testing.assert_allclose(basis(points), first[:, degrees[:, 0]] * second[:, degrees[:, 1]], atol=1e-13)


def test_points_of_another_size_are_refused():
    with pytest.raises(ValueError, match=r"\(point, 2\), not \(4, 3\)"):
        Basis(2, Space([True, True]))(np.zeros((4, 3)))


def test_an_oversize_order_is_refused_with_its_size_and_one_that_fits():
    assert term_count(9, 7) == 11_440
    with pytest.raises(ValueError, match=r"11,058,116,888 terms.*at most 3"):
        term_count(30, 12)


@pytest.mark.parametrize(("size", "order", "runs"), [(2, 3, 20), (2, 6, 56), (3, 10, 572), (9, 4, 1430)])
def test_designs_have_the_papers_sizes(size, order, runs):
    assert prior_design(Space([True] * size), order, np.random.default_rng(0)).shape == (runs, size)


def test_designs_follow_the_chebyshev_and_semicircle_laws():
    points = prior_design(Space([True, False]), 4, np.random.default_rng(0), count=4000)
    assert stats.kstest(points[:, 0], stats.arcsine(-1, 2).cdf).pvalue > 0.01
    assert stats.kstest(points[:, 1], stats.semicircular(scale=4).cdf).pvalue > 0.01
