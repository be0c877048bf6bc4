"""Simulation-based calibration: a truth drawn from the prior ranks uniformly among right posterior draws.

Every job counts, converged or not. The log likelihood is ranked too, since the prior itself would pass
on the parameters alone. A p-value is that of Kolmogorov–Smirnov tests on the ranks and on their distance
from the middle, with Bonferroni's correction for all the tests behind it.
"""

import numpy as np
from scipy import stats

import ampc
from benchmarks import harness
from benchmarks.cases import CASES

# Their truths come from their priors, under Gaussian, log-normal and Poisson noise.
NAMES = ("saturation", "dose-response", "growth", "epidemic-counts")
# Draws for each chain, and the stride that leaves them independent.
DRAWS, THIN = 256, 8


def simulate(name, seed):
    """A job on fresh data: the truth, the draws and the verdict. The last column is the log likelihood."""
    case, rng = CASES[name](seed), np.random.default_rng([seed, 1])
    problem, truth, size = case.problem, case.truth, len(case.truth)
    if problem.likelihood.level_names:  # The case fixes its noise level, which here must be drawn too.
        sd = problem.noise.sd.rvs(random_state=rng)
        data = rng.normal(case.model(truth[None])[0], sd)
        problem, truth = ampc.Problem(problem.model, problem.prior, data, problem.noise), np.r_[truth, sd]
    result, _ = harness.timed(problem, rng=seed, draws=DRAWS)
    rows = np.vstack([truth, *result.draws[:, ::THIN]])
    outputs = case.model(rows[:, :size]).reshape(len(rows), -1)
    rows = np.c_[rows, problem.likelihood.pointwise(outputs, rows[:, size:]).sum(axis=1)]
    return rows[0], rows[1:], result.converged


def ranks(truth, draws, rng):
    """Ranks with jitter, which makes them exactly uniform on (0, 1) if the draws are right."""
    return ((draws < truth).sum(axis=0) + rng.random(len(truth))) / (len(draws) + 1)


def uniformity(ranks):
    """The p-value of ranks shaped (job, quantity). Folding them exposes a wrong width."""
    columns = np.c_[ranks, abs(2 * ranks - 1)]
    return min(1.0, columns.shape[1] * stats.ks_1samp(columns, stats.uniform.cdf).pvalue.min())


def _row(label, converged, parameters, likelihoods):
    return {
        "Case": label,
        "Converged": harness.share(converged),
        "Truths inside the 90% interval": f"{np.mean(abs(parameters - 0.5) < 0.45):.0%}",
        "p, parameters": f"{uniformity(parameters):.3f}",
        "p, log likelihood": f"{uniformity(likelihoods):.3f}",
    }


def _rows(names, count, first_seed, processes):
    # No two jobs share a seed, so that those of different cases are independent too.
    tasks = [(name, seed) for seed, name in enumerate(np.repeat(names, count).tolist(), first_seed)]
    jobs, rng, pooled = harness.mapped(simulate, tasks, processes), np.random.default_rng(0), []
    for name in names:
        truths, draws, converged = zip(*(next(jobs) for _ in range(count)), strict=True)
        table = np.array([ranks(*job, rng) for job in zip(truths, draws, strict=True)])
        yield _row(name, converged, table[:, :-1], table[:, -1])
        # One job's parameters are correlated, so the pool takes one from each.
        one_each = table[np.arange(count), np.arange(count) % (table.shape[1] - 1)]
        pooled += zip(converged, one_each, table[:, -1], strict=True)
    yield _row("**All**", *map(np.array, zip(*pooled, strict=True)))


if __name__ == "__main__":
    parser = harness.parser(__doc__, NAMES)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=40, help="jobs for each case")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    given = parser.parse_args()
    harness.print_table(_rows(given.names, given.seeds, given.first_seed, given.jobs))
