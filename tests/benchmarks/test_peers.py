"""The comparison with other tools: its meter, its sums and the measurements that are kept."""

import math

import numpy as np
import pytest
from scipy import stats

import ampc


def test_laplace_is_exact_on_a_linear_problem_and_every_run_is_counted(benchmark):
    calls = []

    def model(rows):
        calls.append(len(rows))
        return rows

    problem = ampc.Problem(lambda x: x, [stats.norm()] * 2, [1.0, -2.0], ampc.GaussianNoise(sd=1))

    class Linear(benchmark("cases.base").Case):
        reference = np.random.default_rng(1).normal([0.5, -1], np.sqrt(0.5), (16_000, 2))

    class Metered(benchmark("peers.target").Target):
        def start(self):
            super().start()
            calls.clear()

    target = Metered(Linear("linear", model, problem, np.zeros(2)), cpu_limit=math.inf)
    record = benchmark("peers.approximations").run_laplace(target, seed=0)

    assert record["distance"] < 0.025
    assert (record["runs"], record["rounds"]) == (sum(calls), len(calls))


def test_a_row_counts_only_a_wrong_answer_that_reports_success_as_false(benchmark, tmp_path):
    measured = benchmark("peers.measured")
    shared = {"version": "1", "runs": 9, "rounds": 3, "seconds": 1.5, "capped": False}
    outcomes = [(True, 0.02), (True, 0.07), (True, 0.3), (False, 0.8)]
    jobs = [shared | {"success": success, "distance": distance} for success, distance in outcomes]
    row = measured.Row.of("gpry", "heat2", jobs)
    path = tmp_path / "measured.csv"
    path.touch()
    measured.replace(row, path)

    assert (row.right, row.false_successes, row.is_right) == (1, 1, False)
    assert measured.read(path) == {("gpry", "heat2"): row}


@pytest.mark.parametrize(("right", "expected"), [(5, 0.25), (0, math.inf)])
def test_the_ratio_of_runs_is_to_the_best_peer_that_is_right(benchmark, right, expected):
    cells = [
        ("ampc", "heat2", right, 20),
        ("gpry", "heat2", 0, 10),
        ("pyvbmc", "heat2", 5, 80),
        ("laplace", "heat2", 5, 5),
        ("ampc", "banana", 5, 20),
        ("gpry", "banana", 1, 10),
    ]
    rows = {
        (tool, case): benchmark("peers.measured").Row(tool, case, "1", 5, right, 0, 0, runs, runs, "", 1)
        for tool, case, right, runs in cells
    }

    assert benchmark("peers.report").runs_ratios(rows) == {"heat2": expected}
