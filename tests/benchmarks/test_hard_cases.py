"""The references and the table of the benchmarks on hard posteriors."""

import numpy as np
from scipy import special, stats

import ampc


def test_tempering_weighs_two_modes_as_the_closed_form_does(benchmark):
    # Either sign of x is a linear problem, so the posterior is two normals with known masses.
    problem = ampc.Problem(abs, [stats.norm(0.4, 1)], [2.0], ampc.GaussianNoise(sd=0.01))
    negative = special.expit(stats.norm.logpdf(-2, 0.4) - stats.norm.logpdf(2, 0.4))

    draws = benchmark("tempered").draws(problem, abs, np.random.default_rng(0), particles=4000)[:, 0]

    assert abs((draws < 0).mean() - negative) < 0.02
    assert stats.kstest(abs(draws), stats.norm(2, 0.01).cdf).statistic < 0.04


def test_tempering_matches_quadrature_on_a_plateau_whose_loss_is_wrong(benchmark):
    reference, case = benchmark("reference"), benchmark("cases").HIDDEN["fast-rise"]()
    truth, _ = reference.quadrature(case.problem, case.model, box=[(-1, 4.5), (0.1, 0.25)], nodes=100_000)

    draws = benchmark("tempered").draws(case.problem, case.model, np.random.default_rng(0), particles=4000)

    assert reference.distance(draws, truth) < 0.04
    assert reference.distance(draws[~case.minor(draws)], truth) > reference.WRONG


def test_the_table_counts_only_converged_jobs_as_right_or_wrong(benchmark):
    jobs = [(True, 0.02), (True, 0.07), (True, 0.3), (False, 0.01), (False, 0.8)]
    row = benchmark("trials").tally(
        [{"converged": converged, "distance": far, "runs": 9, "seconds": 1} for converged, far in jobs]
    )

    assert row["Right and converged"] == "1 of 5"
    assert (row["Wrong but converged"], row["Worst converged"]) == (1, "0.300")
