"""Can the verdict be trusted? Varied jobs, some starved of runs, each measured against a reference.

A job is right within a distance of 0.05, and wrong past 0.10. A starved job repeats another with
max_runs at 30% to 95% of the runs that it took. Each job's record is appended to results/verdict.jsonl.
With --own-parts, the jobs have a user's surrogate or policy, and are scored by the true divergence.
"""

import json
import zlib

import numpy as np

from benchmarks import harness, own_parts
from benchmarks.cases import CACHE, CASES, varied
from benchmarks.reference import RIGHT, WRONG

RECORDS = CACHE.with_name("verdict.jsonl")
# Of this many seeds for each case, so many are run again starved.
SEEDS, STARVED = 8, 3


def trial(case, distance, seed, starve):
    """The record of a job, and with `starve` that of its starved twin."""

    def record(max_runs):
        result, seconds = harness.timed(case.problem, rng=seed, max_runs=max_runs)
        return {
            "data": case.label,
            "seed": seed,
            "max_runs": max_runs,
            "runs": result.model_runs,
            "converged": result.converged,
            "distance": distance(result.draws),
            "seconds": seconds,
            "message": result.message,
        }

    records = [record(None)]
    if starve:
        share = np.random.default_rng([seed, zlib.crc32(case.label.encode())]).uniform(0.3, 0.95)
        records.append(record(int(share * records[0]["runs"])))
    return records


def tally(records):
    """One row of the table."""
    free = [each for each in records if not each["max_runs"]]
    starved = [each for each in records if each["max_runs"]]
    row = {
        "Median runs": f"{np.median([each['runs'] for each in free]):.0f}",
        "Right and converged": harness.share(
            [each["converged"] and each["distance"] <= RIGHT for each in free]
        ),
    }
    return row | _claims(free, "") | _claims(starved, "Starved: ")


def _claims(records, prefix):
    distances = [each["distance"] for each in records if each["converged"]]
    row = {
        "converged": f"{len(distances)} of {len(records)}",
        "wrong but converged": sum(distance > WRONG for distance in distances),
        "worst converged": f"{max(distances):.3f}" if distances else "",
    }
    return {f"{prefix}{heading}".capitalize(): cell for heading, cell in row.items()}


def _run(name, seed):
    case = varied(name, seed)
    records = [{"case": name} | each for each in trial(case, case.distance, seed, seed % SEEDS < STARVED)]
    with RECORDS.open("a", encoding="utf-8") as file:
        file.write("".join(f"{json.dumps(each)}\n" for each in records))
    return records


def _rows(names, seeds, processes):
    trials = harness.mapped(_run, [(name, seed) for name in names for seed in seeds], processes)
    everything = []
    for name in names:
        records = [record for _ in seeds for record in next(trials)]
        everything += records
        yield {"Case": name} | tally(records)
    yield {"Case": f"**All {len(everything)} jobs**"} | tally(everything)


if __name__ == "__main__":
    parser = harness.parser(__doc__, CASES)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=SEEDS, help="unstarved jobs for each case")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--own-parts", action="store_true")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    harness.print_table(
        own_parts.rows(seeds, given.jobs) if given.own_parts else _rows(given.names, seeds, given.jobs)
    )
