"""A Darcy flow whose log permeability is a cosine series of 100 terms, seen by 81 sensors.

The reference is Crank–Nicolson Metropolis on the true model, which shares no code with ampc's samplers. It
takes over a million runs, and the first call makes it.
"""

import numpy as np
from scipy import stats

import ampc
from ampc.models import Darcy
from benchmarks import harness, reference
from benchmarks.cases import CACHE

TERMS = 100
WAVES = np.array(sorted(np.ndindex(TERMS, TERMS), key=lambda wave: wave[0] ** 2 + wave[1] ** 2)[:TERMS])
TRUTH = np.random.default_rng(1).standard_normal(TERMS)
# The reference's chains, their steps in each stage, and their thinning. Each stage fits the next one's
# proposal.
CHAINS, STAGES, THIN = 100, (1000, 2000, 10_000), 25


def _field(weights, x, y):
    table, numbers = np.zeros([WAVES.max() + 1] * 2), np.pi * np.arange(WAVES.max() + 1)
    table[*WAVES.T] = weights / (1 + np.hypot(*WAVES.T))
    return np.exp(np.cos(x * numbers) @ table @ np.cos(numbers[:, None] * y))


def problem():
    exact = Darcy(cells=80, field=_field)(TRUTH)
    sd = 0.02 * exact.max()
    data = exact + sd * np.random.default_rng(7).standard_normal(exact.shape)
    return ampc.Problem(
        Darcy(cells=20, field=_field), [stats.norm()] * TERMS, data, ampc.GaussianNoise(sd=sd), jacobian=False
    )


def reference_draws():
    """Shaped (chain, draw, parameter)."""
    if (path := CACHE / "darcy100.npy").exists():
        return np.load(path)
    task, rng = problem(), np.random.default_rng(0)

    def residuals(rows):
        return task.likelihood.residuals(np.array([task.model(row).ravel() for row in rows]))

    slopes = (residuals(TRUTH + 1e-5 * np.eye(TERMS)) - residuals([TRUTH])) / 1e-5
    centre, covariance = TRUTH, np.linalg.inv(slopes @ slopes.T + np.eye(TERMS))
    rows = np.tile(TRUTH, (CHAINS, 1))
    for steps in STAGES:
        draws = _chains(residuals, rows, centre, np.linalg.cholesky(covariance), steps, rng)
        rows, late = draws[:, -1], draws[:, steps // THIN // 2 :].reshape(-1, TERMS)
        centre, covariance = late.mean(axis=0), np.cov(late.T)
    CACHE.mkdir(parents=True, exist_ok=True)
    np.save(path, draws)
    return draws


def _chains(residuals, rows, centre, root, steps, rng):
    whitening, length, kept = np.linalg.inv(root).T, 0.2, []

    def excess(rows):
        """The log posterior, less the log density that the moves leave invariant."""
        squares = [
            np.square(each).sum(axis=1) for each in ((rows - centre) @ whitening, rows, residuals(rows))
        ]
        return (squares[0] - squares[1] - squares[2]) / 2

    logs = excess(rows)
    for step in range(steps):
        offered = (
            centre
            + np.sqrt(1 - length**2) * (rows - centre)
            + length * rng.standard_normal(rows.shape) @ root.T
        )
        accepted = (new := excess(offered)) - logs > np.log(rng.random(CHAINS))
        rows, logs = np.where(accepted[:, None], offered, rows), np.where(accepted, new, logs)
        length = min(1, length * np.exp((accepted.mean() - 0.3) / (10 + step / 10)))
        kept += [rows] * (step % THIN == THIN - 1)
    return np.stack(kept, axis=1)


def measure(seed):
    result, seconds = harness.timed(problem(), rng=seed)
    row = {
        "Seed": seed,
        "Runs": f"{result.model_runs:,}",
        "Seconds outside the model": f"{seconds - np.nansum(result.runs.seconds):.0f}",
        "Peak memory (MB)": f"{harness.peak_megabytes():,.0f}",
        "Estimated KL divergence": f"{result.kl_divergence:.2g}",
        "Converged": "Yes" if result.converged else "No",
    }
    return row, result.draws


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    jobs = (harness.in_fresh_process(measure, seed=seed) for seed in range(parser.parse_args().seeds))
    halves = reference_draws().reshape(2, -1, TERMS)
    print(f"The halves of the reference are {reference.distance(*halves):.3f} apart.\n")
    harness.print_table(
        row | {"Distance": f"{reference.distance(draws, np.concatenate(halves)):.3f}"} for row, draws in jobs
    )
