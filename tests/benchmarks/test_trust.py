"""Small seeded versions of the verdict and calibration benchmarks."""

import functools

import numpy as np
import pytest
from scipy import stats

import ampc


def test_quadrature_matches_a_closed_form_and_the_distance_sees_a_shift(benchmark):
    reference = benchmark("reference")
    problem = ampc.Problem(lambda x: x, [stats.norm()] * 2, [1.0, -2.0], ampc.GaussianNoise(sd=1))
    draws, log_evidence = reference.quadrature(problem, lambda rows: rows)
    right = np.random.default_rng(0).normal([0.5, -1], np.sqrt(0.5), (8000, 2))

    assert log_evidence == pytest.approx(stats.norm(0, np.sqrt(2)).logpdf(problem.data).sum(), abs=1e-6)
    assert reference.distance(right, draws) < reference.RIGHT / 2
    assert reference.distance(right + np.array([0.25, 0]), draws) > reference.WRONG


@pytest.mark.parametrize("name", ["banana", "three-roots"])
def test_a_free_job_is_right_and_a_starved_one_claims_nothing_wrong(benchmark, name):
    reference, case = benchmark("reference"), benchmark("cases").CASES[name]()
    truth, _ = reference.quadrature(case.problem, case.model)
    distance = functools.partial(reference.distance, reference=truth)

    free, starved = benchmark("verdict").trial(case, distance, seed=0, starve=True)

    assert free["converged"]
    assert free["distance"] <= reference.RIGHT
    assert starved["runs"] < free["runs"]
    assert not starved["converged"] or starved["distance"] <= reference.WRONG


def test_the_table_counts_false_claims(benchmark):
    jobs = [(None, True, 0.02), (None, True, 0.07), (None, False, 0.01), (9, True, 0.3), (9, False, 0.8)]
    keys = ("max_runs", "converged", "distance")
    row = benchmark("verdict").tally([dict(zip(keys, job, strict=True), runs=9) for job in jobs])

    assert row["Right and converged"] == "1 of 3"
    assert (row["Wrong but converged"], row["Starved: wrong but converged"]) == (0, 1)
    assert row["Starved: worst converged"] == "0.300"


def test_ranks_are_uniform_and_those_of_spoilt_draws_are_not(benchmark):
    calibration = benchmark("calibration")
    jobs = [calibration.simulate("saturation", seed) for seed in range(12)]

    def p_value(spoil):
        rng = np.random.default_rng(0)
        ranks = [calibration.ranks(truth, spoil(draws), rng) for truth, draws, _ in jobs]
        return calibration.uniformity(np.array(ranks))

    assert p_value(lambda draws: draws) > 0.01
    assert p_value(lambda draws: draws + 1.5 * draws.std(axis=0)) < 0.01
    assert p_value(lambda draws: 0.2 * draws + 0.8 * draws.mean(axis=0)) < 0.01
