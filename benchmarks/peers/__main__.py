"""Measure some tools, and report on them all."""

import contextlib
import io
import itertools
import json
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import harness, peers
from benchmarks.cases import CACHE, EVERY
from benchmarks.peers import measured, report
from benchmarks.peers.target import Target
from benchmarks.peers.tools import TOOLS

JOBS = CACHE.with_name("peers.jsonl")
PAGE = Path(__file__).parents[2] / "docs" / "peers.md"
MARK = "<!-- python -m benchmarks.peers writes what lies between these two lines. -->\n"


def job(tool, name, seed, cpu_limit):
    """One job's record. A peer's comes from the file if its version, data and limit are the same."""
    case, package = EVERY[name](), TOOLS[tool].package
    task = {"tool": tool, "case": name, "seed": seed, "version": version(package), "cpu_limit": cpu_limit}
    task["checksum"] = f"{np.nansum(case.problem.data):.6g}"
    if package != "ampc" and JOBS.exists():
        for record in map(json.loads, JOBS.read_text(encoding="utf-8").splitlines()):
            if task.items() <= record.items():
                return record
    with threadpool_limits(1):
        record = task | TOOLS[tool].solve(Target(case, cpu_limit), seed)
    with JOBS.open("a", encoding="utf-8") as file:
        print(json.dumps(record), file=file)
    print(record, file=sys.stderr, flush=True)
    return record


def publish(rows):
    """Print the tables, and renew them and the figure in the manual."""
    with contextlib.redirect_stdout(io.StringIO()) as tables:
        report.print_tables(rows)
    before, _, after = PAGE.read_text(encoding="utf-8").split(MARK)
    PAGE.write_text(MARK.join([before, f"\n{tables.getvalue()}\n", after]), encoding="utf-8")
    report.plot(rows).savefig(PAGE.parent / "images" / "peers.png", dpi=120)
    print(tables.getvalue())


def main():
    parser = harness.parser(peers.__doc__, TOOLS, default=["ampc", "ampc32"])
    parser.prog = "python -m benchmarks.peers"
    parser.add_argument(
        "--cases", nargs="+", choices=report.COMPARED, default=report.COMPARED, metavar="CASE"
    )
    parser.add_argument("--seeds", type=int, default=5, help="jobs for each tool and case")
    parser.add_argument("--cpu-limit", type=float, default=240, help="seconds after which a peer is stopped")
    parser.add_argument("--report-only", action="store_true", help="run nothing")
    given = parser.parse_args()
    for tool, name in () if given.report_only else itertools.product(given.names, given.cases):
        jobs = [job(tool, name, seed, given.cpu_limit) for seed in range(given.seeds)]
        measured.replace(measured.Row.of(tool, name, jobs))
    publish(measured.read())


if __name__ == "__main__":
    main()
