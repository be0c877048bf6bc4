"""The edge of a failing region, learned from runs on both sides of it."""

import numpy as np
import pytest

from ampc._support.frame import Frame
from ampc.samplers.default.boundary import Boundary


@pytest.mark.parametrize(
    ("size", "works"),
    [
        (1, lambda x: x[:, 0] < 0.3),
        (5, lambda x: x.sum(axis=1) < 1),
        (2, lambda x: x[:, 1] < 1 - 0.5 * x[:, 0] ** 2),
        (2, lambda x: (x**2).sum(axis=1) > 0.5),
    ],
    ids=["a threshold", "a plane", "a curve", "a hole"],
)
def test_it_separates_its_runs_and_predicts_others(size, works):
    runs, fresh = np.split(np.random.default_rng(0).normal(size=(2150, size)), [150])
    units = np.logspace(-4, 0, size)
    boundary = Boundary.between(2 + units * runs, works(runs), Frame.of(2 + units * fresh))

    assert ((boundary.side(2 + units * runs) > 0) == works(runs)).all()
    assert np.mean((boundary.side(2 + units * fresh) > 0) == works(fresh)) > 0.93


def test_with_one_run_on_each_side_the_edge_is_halfway_and_the_region_goes_on():
    frame = Frame.of(np.array([[-1.0], [1.0]]))
    boundary = Boundary.between(np.array([[0.0], [1.0]]), np.array([True, False]), frame)
    assert np.sign(boundary.side(np.array([[-9], [0.45], [0.55], [9]]))).tolist() == [1, 1, -1, -1]


def test_two_close_runs_leave_the_edge_free_to_turn_about_them():
    frame = Frame.of(np.random.default_rng(0).normal(size=(1000, 2)))
    runs = np.array([[-1, 0], [-0.01, 0], [0.01, 0], [1, 0]])
    boundary = Boundary.between(runs, runs[:, 0] < 0, frame)
    assert (abs(boundary.side(np.array([[-0.3, 1.5], [0.3, 1.5], [0.3, -1.5]]))) < 0.8).all()
