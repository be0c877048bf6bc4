"""The time to a posterior when run times vary, in rounds and with asynchronous=True.

`varied` and `lopsided` use a simulated clock, in units of the median run, on which ampc's own computing takes
no time. `dask` uses a real local cluster and real sleeps, and kills a worker on the way.
"""

import os
import signal
import tempfile
import threading
import time
from itertools import product
from pathlib import Path

import numpy as np

import ampc
from benchmarks.cases import CASES
from benchmarks.clock import Clock
from benchmarks.harness import parser, print_table, share, spread, timed
from benchmarks.reference import RIGHT

NAMES = ("darcy9-1pct", "damped-oscillator", "heat2")
SLOWER = 30
DASK_WORKERS, DASK_MEDIAN = 4, 0.5


def simulated(case, workers, seconds, seed, asynchronous):
    clock = Clock(case.problem.model, workers, seconds)
    result, _ = timed(case.problem, rng=seed, executor=clock, batch=workers, asynchronous=asynchronous)
    right = result.converged and case.distance(result.draws) <= RIGHT
    return clock.now, clock.busy, result.model_runs + len(clock.running), right


def compared(case, workers, timing, seeds):
    """`timing` makes, from a generator, the function that gives a run's time."""
    rounds, streams = (
        np.transpose(
            [
                simulated(case, workers, timing(np.random.default_rng(seed)), seed, mode)
                for seed in range(seeds)
            ]
        )
        for mode in (False, True)
    )
    (time_before, busy_before, runs_before, right_before), (now, busy, runs, right) = rounds, streams
    return {
        "Time, rounds": spread(time_before),
        "Time, asynchronous": spread(now),
        "Ratio": f"{now.mean() / time_before.mean():.2f}",
        "Busy": f"{busy_before.mean():.0%} → {busy.mean():.0%}",
        "Runs": f"{np.median(runs_before):.0f} → {np.median(runs):.0f}",
        "Right": f"{share(right_before > 0)} → {share(right > 0)}",
    }


def varied(names, seeds):
    """Lognormal run times, which do not depend on the parameters."""
    print_table(
        {"Problem": name, "Workers": workers, "σ": sigma}
        | compared(CASES[name](), workers, lambda rng, sigma=sigma: lambda _: rng.lognormal(0, sigma), seeds)
        for name, workers, sigma in product(names, (8, 32), (0.5, 1))
    )


def lopsided(names, seeds):
    """Runs are far slower where the first parameter is above its posterior median."""

    def row(name):
        case = CASES[name]()
        median = np.median(case.reference[:, 0])
        return {"Problem": name} | compared(
            case, 8, lambda rng: lambda p: rng.lognormal(0, 0.25) * (SLOWER if p[0] > median else 1), seeds
        )

    print_table(map(row, names))


def dask(names, seeds):
    """Wall time on the first problem, at σ = 1."""
    from distributed import Client, LocalCluster

    case = CASES[names[0]]()
    solve, loopback = case.problem.model.function, {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

    def slowed(parameters):
        time.sleep(DASK_MEDIAN * np.random.default_rng().lognormal())
        return solve(parameters)

    problem = ampc.Problem(slowed, case.problem.prior, case.problem.data, case.problem.noise)

    def row(asynchronous):
        with (
            tempfile.TemporaryDirectory() as folder,
            LocalCluster(n_workers=DASK_WORKERS, threads_per_worker=1, **loopback) as cluster,
            Client(cluster) as client,
        ):
            client.run(solve, case.truth)  # so that no run waits for imports
            victim, store = min(client.run(os.getpid).values()), ampc.Store(Path(folder, "runs.db"))
            threading.Timer(10 * DASK_MEDIAN, os.kill, (victim, signal.SIGKILL)).start()
            options = {"executor": client, "batch": DASK_WORKERS, "store": store}
            result, seconds = timed(problem, asynchronous=asynchronous, **options)
            return {
                "Asynchronous": asynchronous,
                "Seconds": f"{seconds:.0f}",
                "Runs": result.model_runs,
                "Failed": result.runs.failed.sum(),
                "Worker killed": victim not in client.run(os.getpid).values(),
                "Converged": result.converged,
                "Distance": f"{case.distance(result.draws):.3f}",
            }

    print_table(map(row, (True, False)))


if __name__ == "__main__":
    parts = {"varied": varied, "lopsided": lopsided, "dask": dask}
    line = parser(__doc__, parts)
    line.add_argument("--cases", nargs="+", default=NAMES, choices=CASES, metavar="CASE")
    line.add_argument("--seeds", type=int, default=5)
    arguments = line.parse_args()
    for part in arguments.names:
        parts[part](arguments.cases, arguments.seeds)
