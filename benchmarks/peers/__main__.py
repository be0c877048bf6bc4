"""Run the tasks that have no result yet, or report on those that have."""

import argparse
import itertools
import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.cases import CASES
from benchmarks.peers import report
from benchmarks.peers.target import Target
from benchmarks.peers.tools import TOOLS

RESULTS = Path(__file__).parents[1] / "results" / "peers.jsonl"
COMPARED = ["heat2", "heat3", "darcy9-1pct", "lynx-hare", "banana", "dose-response"]


def read(path):
    """The last record of each task."""
    records = map(json.loads, path.read_text().splitlines()) if path.exists() else []
    return {(record["tool"], record["case"], record["seed"]): record for record in records}


def run(options):
    done = {} if options.again else read(options.results)
    options.results.parent.mkdir(parents=True, exist_ok=True)
    for seed, name, tool in itertools.product(options.seeds, options.cases, options.tools):
        case = CASES[name]()
        checksum = f"{np.nansum(case.problem.data):.6g}"  # a record of other data is out of date
        if done.get((tool, name, seed), {}).get("checksum") == checksum:
            continue
        record = {"tool": tool, "case": name, "seed": seed, "checksum": checksum}
        record["version"] = version(TOOLS[tool].package)
        record |= TOOLS[tool].solve(Target(case, options.cpu_limit), seed)
        with options.results.open("a") as file:
            file.write(json.dumps(record) + "\n")
        print({key: value for key, value in record.items() if key != "curve"}, flush=True)


def main():
    parser = argparse.ArgumentParser(
        "python -m benchmarks.peers", description=peers.__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--results", type=Path, default=RESULTS)
    commands = parser.add_subparsers(dest="command", required=True)
    running = commands.add_parser("run")
    running.add_argument("tools", nargs="+", choices=TOOLS)
    running.add_argument("--cases", nargs="+", choices=CASES, default=COMPARED, metavar="CASE")
    running.add_argument("--seeds", nargs="+", type=int, default=range(5))
    running.add_argument("--cpu-limit", type=float, default=300, help="seconds after which a peer is stopped")
    running.add_argument("--again", action="store_true", help="repeat tasks that have a result")
    commands.add_parser("report").add_argument("--plot", type=Path, help="where to save the figure")
    options = parser.parse_args()
    if options.command == "run":
        with threadpool_limits(1):
            run(options)
        return
    records = list(read(options.results).values())
    if not records:
        parser.error(f"{options.results} has no results: use the command run first")
    print(report.tables(records))
    if options.plot:
        report.plot(records).savefig(options.plot, dpi=120)


if __name__ == "__main__":
    main()
