import pickle

import numpy as np
import pytest

from ampc.models import Darcy
from ampc.models.pde.darcy import radial_field

WEIGHTS = np.exp(np.random.default_rng(0).uniform(-5, 5, 9))


def bumps(weights, x, y):
    centres = [(a, b) for a in (0.25, 0.5, 0.75) for b in (0.25, 0.5, 0.75)]
    return sum(
        w * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.045) for w, (a, b) in zip(weights, centres, strict=True)
    )


def test_second_order_on_a_manufactured_solution():
    # u = x(1 - x) sin(πy) and κ = exp(x + 2y).
    def source(x, y):
        sine, cosine, arch = np.sin(np.pi * y), np.cos(np.pi * y), x * (1 - x)
        return -np.exp(x + 2 * y) * ((-1 - 2 * x) * sine + arch * (2 * np.pi * cosine - np.pi**2 * sine))

    errors = []
    for cells in (10, 20, 40):
        model = Darcy(cells, lambda slopes, x, y: np.exp(slopes[0] * x + slopes[1] * y), source)
        x, y = model.sensors.T
        errors.append(abs(model([1, 2]) - x * (1 - x) * np.sin(np.pi * y)).max())
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.05)


def test_constant_field_and_source_give_the_torsion_function():
    odd = np.arange(1, 20, 2)
    centre = 1 / 8 - 4 / np.pi**3 * np.sum(np.sin(odd * np.pi / 2) / (odd**3 * np.cosh(odd * np.pi / 2)))
    model = Darcy(40, lambda kappa, x, y: kappa[0], source=10, sensors=1)
    assert model([4.0]) == pytest.approx([2.5 * centre], rel=1e-3)


@pytest.mark.parametrize("cells", [2, 3, 4, 5, 6, 7, 11])
def test_kernels_equal_a_dense_assembly(cells):
    nodes = np.arange(1, cells)[:, None]

    def hats(x):
        return np.maximum(0, 1 - abs(cells * x - nodes))

    line = ((np.arange(cells)[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)) / cells).ravel()
    slopes = -cells * np.sign(cells * line - nodes) * (hats(line) > 0)
    kappa = bumps(WEIGHTS, line[:, None], line).ravel()
    matrix = sum(part * kappa @ part.T for part in (np.kron(slopes, hats(line)), np.kron(hats(line), slopes)))
    load = 100 * np.kron(*[hats(line) @ np.sin(np.pi * line)] * 2)
    solution = np.linalg.solve(matrix, load).reshape(cells - 1, -1)
    sensors = np.array([[0.13, 0.71], [0.5, 0.5], [0.99, 0.02], [1, 0.3], [0.4, 0], [1, 1]])
    expected = np.einsum("is,ij,js->s", hats(sensors[:, 0]), solution, hats(sensors[:, 1]))
    assert Darcy(cells, sensors=sensors)(WEIGHTS) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("cells", [2, 3, 6])
@pytest.mark.parametrize("field", [radial_field, None, lambda p, x, y: np.exp(p[0] * x - p[1:].sum() * y)])
def test_the_adjoint_equals_differences(cells, field):
    model = Darcy(cells, field, sensors=[[0.13, 0.71], [0.5, 0.5], [1, 0.3]])
    point = np.random.default_rng(0).uniform(0.1, 0.5, 9 if field else cells**2)
    differences = [(model(point + step) - model(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    assert model.jacobian(point) == pytest.approx(np.transpose(differences), rel=1e-5, abs=1e-6)


def test_a_value_for_each_cell_converges_to_the_function():
    smooth, errors = lambda _, x, y: np.exp(x + 2 * y * x), []
    for cells in (10, 20):
        model = Darcy(cells, field=None)
        errors.append(abs(model(smooth(None, *model.points.T)) - Darcy(cells, smooth)([0])).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_a_zone_that_moves_has_no_jacobian():
    with pytest.raises(ValueError, match="smoothly with parameter 1"):
        Darcy(4, lambda p, x, y: 1 + p[0] * (x < p[1])).jacobian([1, 0.5])


def test_the_papers_sensors_run_with_y_fastest():
    assert Darcy().sensors[[0, 1, 9, 80]] == pytest.approx(np.array([[1, 1], [1, 2], [2, 1], [9, 9]]) / 10)


def test_permeability_of_one_and_of_many_draws():
    centres = np.array([0.125, 0.375, 0.625, 0.875])
    expected = bumps(WEIGHTS, centres[:, None], centres)
    assert Darcy().permeability(WEIGHTS, 4) == pytest.approx(expected)
    assert Darcy().permeability([[WEIGHTS, 2 * WEIGHTS]], 4) == pytest.approx(
        np.array([[expected, 2 * expected]])
    )


def test_pickled_model_scales_inversely_with_the_field():
    assert pickle.loads(pickle.dumps(Darcy()))(4 * WEIGHTS) == pytest.approx(Darcy()(WEIGHTS) / 4)


@pytest.mark.parametrize(
    "options",
    [
        {"cells": 1},
        {"cells": 10**6},
        {"field": 2.0},
        {"source": np.nan},
        {"source": lambda x, y: np.ones(40)},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        Darcy(**options)


@pytest.mark.parametrize(
    ("weights", "words"),
    [(-WEIGHTS, "positive"), (WEIGHTS * np.nan, "positive"), (WEIGHTS[:3], "nine weights")],
)
def test_bad_parameters_are_refused(weights, words):
    with pytest.raises(ValueError, match=words):
        Darcy()(weights)
