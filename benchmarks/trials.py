"""The command of a benchmark that runs the default sampler over many seeds, and judges each verdict."""

import itertools
import time

import numpy as np

from benchmarks import harness
from benchmarks.cases import EVERY
from benchmarks.reference import RIGHT, WRONG


def parser(description, names, seeds, default=None):
    line = harness.parser(description, names, default)
    line.add_argument("--seeds", type=int, default=seeds, help="jobs for each case")
    line.add_argument("--first-seed", type=int, default=0)
    line.add_argument("--search", choices=["quick", "standard", "thorough"])
    line.add_argument("--max-runs", type=int, help="a cap on each job")
    line.add_argument("--processes", type=int, default=1)
    line.add_argument("--each", action="store_true", help="first print a row for each job")
    return line


def report(names, given):
    """Print a row for each case, and one for them all."""
    options = {key: value for key in ("search", "max_runs") if (value := getattr(given, key)) is not None}
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    for name in names:
        EVERY[name]().reference  # noqa: B018 (made once, before the processes need it)
    jobs = harness.mapped(trial, [(name, seed, options) for name in names for seed in seeds], given.processes)
    if given.each:
        jobs = _shown(jobs)
    harness.print_table(_rows(names, seeds, jobs))


def trial(name, seed, options):
    case = EVERY[name]()
    start = time.process_time()
    result, _ = harness.timed(case.problem, rng=seed, **options)
    return {
        "case": name,
        "seed": seed,
        "runs": result.model_runs,
        "seconds": round(time.process_time() - start, 1),
        "converged": result.converged,
        "distance": round(case.distance(result.draws), 4),
        "message": " ".join(result.message.split()),
    }


def tally(jobs):
    claims = [job["distance"] for job in jobs if job["converged"]]
    return {
        "Median runs": f"{np.median([job['runs'] for job in jobs]):,.0f}",
        "Right and converged": f"{sum(distance <= RIGHT for distance in claims)} of {len(jobs)}",
        "Wrong but converged": sum(distance > WRONG for distance in claims),
        "Worst converged": f"{max(claims):.3f}" if claims else "",
        "CPU seconds a run": f"{sum(job['seconds'] for job in jobs) / sum(job['runs'] for job in jobs):.3f}",
    }


def _shown(jobs):
    jobs, copies = itertools.tee(jobs)
    harness.print_table(copies)
    return jobs


def _rows(names, seeds, jobs):
    everything = []
    for name in names:
        everything += (own := [next(jobs) for _ in seeds])
        yield {"Case": name} | tally(own)
    yield {"Case": "**All**"} | tally(everything)
