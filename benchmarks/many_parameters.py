"""A 64-parameter inverse problem, with the default sampler held to a number of runs.

It is that of D. Aristoff and W. Bangerth, "A benchmark for the Bayesian inversion of coefficients in
partial differential equations" (arXiv:2102.07263): an 8 × 8 field θ, seen through 169 displacements.
"""

import numpy as np
from scipy import stats

import ampc
from ampc.models import Darcy
from benchmarks import harness

# Their posterior means of θ, from 2 × 10¹¹ Metropolis–Hastings steps, rounded to four figures.
PUBLISHED_MEANS = np.array(
    [
        [76.32, 1.210, 0.9774, 0.8820, 0.9719, 0.9478, 1.085, 11.39],
        [1.119, 0.09372, 0.1158, 0.5815, 0.9472, 6.258, 9.334, 1.082],
        [0.9774, 0.1158, 0.461, 267.0, 30.87, 7.189, 12.39, 0.9499],
        [0.8820, 0.5828, 267.7, 369.4, 234.6, 13.29, 22.36, 0.9888],
        [0.9719, 0.9509, 30.76, 233.9, 1.169, 0.8327, 88.52, 0.9878],
        [0.9478, 6.26, 7.119, 13.2, 0.8327, 176.7, 283.4, 0.9142],
        [1.085, 9.386, 12.44, 22.5, 88.57, 283.4, 218.7, 0.9335],
        [11.35, 1.081, 0.9499, 0.9888, 0.9879, 0.9142, 0.9334, 1.600],
    ]
).ravel()
# Their prior is exp(−(ln θ)² / 8) as a density in θ. With the Jacobian, ln θ is normal with mean 4 and sd 2.
PRIOR = stats.lognorm(2, scale=np.exp(4))
# The data hardly tell a large θ from a larger, so a mean above this owes much to the prior's tail.
SMALL = 2


def membrane(cells):
    return Darcy(cells=cells, field=_tiles, source=10, sensors=13)


def _tiles(theta, x, y):
    return theta[(8 * x).astype(int) + 8 * (8 * y).astype(int)]


def problem():
    """Their data are a fine mesh's solution without noise. So are ours, from our own solver."""
    truth = np.ones((8, 8))
    truth[1:3, 1:3], truth[5:7, 5:7] = 0.1, 10
    data = membrane(256)(truth.ravel())
    return ampc.Problem(membrane(32), [PRIOR] * 64, data, ampc.GaussianNoise(sd=0.05))


def measure(max_runs, seed):
    result, seconds = harness.timed(problem(), rng=seed, max_runs=max_runs, progress=True)
    ratios = result.draws.mean(axis=(0, 1)) / PUBLISHED_MEANS
    factors, small = np.maximum(ratios, 1 / ratios), PUBLISHED_MEANS < SMALL
    figures = {
        "Runs": f"{result.model_runs:,}",
        "Seconds": f"{seconds:,.0f}",
        "Peak memory (MB)": f"{harness.peak_megabytes():,.0f}",
        "Converged": result.converged,
        "Estimated KL divergence": f"{result.kl_divergence:.3g}",
        "Means within 10% of the published": harness.share(factors < 1.1),
        f"Factor off, the {small.sum()} means under {SMALL}": harness.spread(factors[small], ".2f"),
        f"Factor off, the other {(~small).sum()}": harness.spread(factors[~small], ".2f"),
    }
    return figures, result.message


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--max-runs", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    figures, message = measure(**vars(parser.parse_args()))
    harness.print_table({"Figure": name, "Value": value} for name, value in figures.items())
    print(message)
