"""The ensemble smoother on linear problems of many parameters, against their closed forms.

    python benchmarks/ensemble.py [--members N] [--rounds N] [--seeds N]

Each case is also solved by the same number of members without localisation.
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import ampc


def cases(rng):
    """Each case's matrix, and the Cholesky factor of its prior's covariance. The noise's sd is 1."""
    line = np.arange(1000)
    yield "300 data, each of 3 of 1,500 parameters", np.kron(np.eye(300, 500), [3.0] * 3), np.eye(1500)
    yield "400 data, all of the same 8 of 1,000", np.pad(_cosines(), [(0, 0), (0, 992)]), np.eye(1000)
    yield "30 data, each of all 2,000", rng.normal(0, 10 / 2000**0.5, (30, 2000)), np.eye(2000)
    root = np.linalg.cholesky(np.exp(-abs(line[:, None] - line) / 30))
    yield "100 of the 1,000 points of a field", 5 * np.eye(1000)[::10], root


def _cosines():
    return 200 * np.cos(np.outer(np.linspace(0, 3, 400), np.arange(8))) / np.arange(1, 9) ** 2


def unlocalised(matrix, root, data, members, rng):
    """One square-root update, which for a linear model is what any number of rounds gives."""
    anomalies = rng.standard_normal((members, len(root))) @ root.T
    anomalies -= anomalies.mean(axis=0)
    outputs = anomalies @ matrix.T
    ratios, axes = np.linalg.eigh(outputs @ outputs.T / (members - 1))
    mean = (axes / (1 + ratios)) @ axes.T @ (outputs @ data) @ anomalies / (members - 1)
    return mean + (axes / np.sqrt(1 + ratios)) @ axes.T @ anomalies


def scores(matrix, root, seed, members, rounds):
    """For each method: the mean's error in posterior sds, the sds over the true ones, and the misfit."""
    rng, covariance = np.random.default_rng([seed, 1]), root @ root.T
    data = matrix @ root @ rng.standard_normal(len(root)) + rng.standard_normal(len(matrix))
    gain = np.linalg.solve(matrix @ covariance @ matrix.T + np.eye(len(data)), matrix @ covariance).T
    mean, sd = gain @ data, np.sqrt(np.diag(covariance - gain @ matrix @ covariance))
    correlated = np.tril(root, -1).any()
    prior = stats.multivariate_normal(cov=covariance) if correlated else [stats.norm(0, 1)] * len(root)
    problem = ampc.Problem(lambda x: matrix @ x, prior, data, ampc.GaussianNoise(1.0))
    with warnings.catch_warnings(action="ignore"):
        result = ampc.sample(
            problem, sampler=ampc.EnsembleSmoother(members, rounds), rng=seed, progress=False
        )
    return [
        (
            np.sqrt(np.mean(((draws.mean(axis=0) - mean) / sd) ** 2)),
            np.mean(draws.std(axis=0, ddof=1) / sd),
            np.sqrt(np.mean((draws @ matrix.T - data) ** 2)),
        )
        for draws in (result.draws[0], unlocalised(matrix, root, data, members, rng))
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("members", 150), ("rounds", 5), ("seeds", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    print("| Case | Error of the mean | Width | Misfit |\n|---|--:|--:|--:|")
    for name, matrix, root in cases(np.random.default_rng(0)):
        found = [scores(matrix, root, seed, given.members, given.rounds) for seed in range(given.seeds)]
        cells = (f"{ours:.2f} ({plain:.2f})" for ours, plain in np.median(found, axis=0).T)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
