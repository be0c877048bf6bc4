import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampc import MultiFidelity, PolynomialChaos
from ampc.models import Darcy
from ampc.priors.space import Space
from ampc.surrogates.chaos.basis import Basis
from ampc.surrogates.chaos.design import design_size, prior_design
from ampc.surrogates.chaos.least_squares import leave_one_out

spaces = st.lists(st.booleans(), min_size=1, max_size=4).map(Space)
generators = st.integers(0, 1000).map(np.random.default_rng)


def polynomial(size, order, rng):
    slopes, offsets = rng.normal(size=(size, 3)) / size, rng.normal(size=3)
    return lambda points: (points @ slopes + offsets) ** order


def wave(points):
    return np.c_[np.sin(points.sum(axis=1)), np.exp(points[:, 0] / 2)]


@given(spaces, st.integers(1, 5), generators, st.sampled_from(["prior", "box", "focus"]))
def test_polynomials_are_recovered_exactly(space, order, rng, region):
    truth, points, fresh = (
        polynomial(space.size, order, rng),
        prior_design(space, order, rng),
        space.draw(20, rng),
    )
    chaos = PolynomialChaos(order, space=space if region == "prior" else None)
    fitted = (chaos.focus(fresh) if region == "focus" else chaos).fit(points, truth(points))
    np.testing.assert_allclose(fitted.predict(fresh), truth(fresh), atol=1e-6 * abs(truth(fresh)).max())


def test_a_prior_based_fit_uses_christoffel_weights():
    space = Space([True, False])
    points = prior_design(space, 3, np.random.default_rng(0))
    matrix = Basis(3, space)(points)
    roots = 1 / np.linalg.norm(matrix, axis=1, keepdims=True)
    expected = np.linalg.lstsq(roots * matrix, roots * wave(points))[0]
    fitted = PolynomialChaos(3, space=space).fit(points, wave(points))
    np.testing.assert_allclose(fitted.coefficients, expected, atol=1e-11)


def test_the_leave_one_out_error_is_that_of_refitting():
    rng = np.random.default_rng(0)
    points, weights = rng.uniform(-1, 1, (15, 2)), rng.random(15)
    matrix, outputs, roots = Basis(2, Space([True, True]))(points), wave(points), np.sqrt(weights)[:, None]
    errors = [
        matrix[i] @ np.linalg.lstsq(np.delete(roots * matrix, i, 0), np.delete(roots * outputs, i, 0))[0]
        - outputs[i]
        for i in range(15)
    ]
    np.testing.assert_allclose(
        leave_one_out(matrix, outputs, weights), np.average(np.square(errors), 0, weights)
    )


@pytest.mark.parametrize("runs", [12, 30, 84, 90])
def test_a_focused_fit_is_tame_on_a_tiny_posterior_with_few_runs(runs):
    rng = np.random.default_rng(runs)
    shape = 1e-5 * rng.normal(size=(6, 6))
    fresh, near = rng.normal(size=(300, 6)), 1.3 * rng.normal(size=(runs, 6))

    def truth(local):
        return local + 0.1 * np.sin(local[:, ::-1])

    fitted = PolynomialChaos(3).focus(0.4 + fresh @ shape).fit(0.4 + near @ shape, truth(near))
    assert (fitted.predict(0.4 + fresh @ shape) - truth(fresh)).std() < 0.3


def test_one_run_gives_a_constant():
    fitted = PolynomialChaos(4).fit(np.array([[0.2, 0.3]]), np.array([[7.0]]))
    np.testing.assert_allclose(fitted.predict(np.array([[0.9, -2.0]])), 7.0)


@given(spaces, st.integers(1, 4), st.integers(0, 2), st.sampled_from([0.3, 1e-2, 2e-4]), generators)
def test_the_merged_expansion_equals_the_sum(space, order, correction_order, radius, rng):
    design = prior_design(space, order, rng)
    low = PolynomialChaos(order, space=space).fit(design, wave(design))
    ball = 0.4 + radius * rng.uniform(-1, 1, (design_size(space.size, correction_order), space.size))
    correction = PolynomialChaos(correction_order).fit(ball, wave(ball) - low.predict(ball))
    merged = MultiFidelity(low, PolynomialChaos(correction_order)).correct(ball, wave(ball))
    points = np.r_[ball, space.draw(10, rng)]
    assert isinstance(merged, PolynomialChaos)
    np.testing.assert_allclose(
        merged.predict(points), low.predict(points) + correction.predict(points), atol=1e-7
    )
    changed = len(correction.coefficients)
    np.testing.assert_array_equal(merged.coefficients[changed:], low.coefficients[changed:])


def test_corrections_are_added_to_any_other_model_and_do_not_pile_up():
    rng = np.random.default_rng(0)
    first, second, fresh = rng.uniform(-1, 1, (3, 12, 2))
    once = MultiFidelity(wave).correct(first, wave(first) + 1)
    twice = MultiFidelity(once).correct(second, wave(second) + second**2)
    np.testing.assert_allclose(once.predict(fresh), wave(fresh) + 1, atol=1e-10)
    np.testing.assert_allclose(twice.predict(fresh), wave(fresh) + fresh**2, atol=1e-10)
    assert twice.low_fidelity is wave


@pytest.mark.parametrize("matrix", [np.eye(2), [[300.0], [-2.0]], [[1.0, 5.0], [4.0, 0.0]]])
def test_a_function_still_helps_when_outputs_are_rescaled_or_compressed(matrix):
    points, fresh = np.random.default_rng(0).normal(size=(2, 12, 2))
    fitted = MultiFidelity(wave, PolynomialChaos(1)).fit(points, wave(points) @ matrix - 3)
    np.testing.assert_allclose(fitted.predict(fresh), wave(fresh) @ matrix - 3, atol=1e-8)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: PolynomialChaos(2.5), "order must be a whole number"),
        (lambda: PolynomialChaos(2).predict(np.zeros((1, 2))), "not fitted"),
        (lambda: PolynomialChaos(2).fit(np.zeros((3, 2)), np.zeros(3)), r"\(run, output\)"),
        (lambda: PolynomialChaos(2).fit(np.zeros((1, 2)), [[np.nan]]), "leave failed runs out"),
        (lambda: MultiFidelity(Darcy(cells=4)), r"sample\(low_fidelity"),
        (lambda: MultiFidelity(wave).correct(np.zeros((3, 2)), np.zeros((3, 1))), r"\(3, 2\).*\(3, 1\)"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()
