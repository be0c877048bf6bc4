"""The wall time of a fresh Python that imports ampc, and of one that runs a first small job."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks import harness

BASELINE = "import scipy.stats, numba"
JOB = """
import numpy as np
from scipy import stats
import ampc

times = np.linspace(0, 4, 20)
data = np.random.default_rng(0).normal(2 * np.exp(-0.7 * times), 0.05)
prior = {"size": stats.uniform(0, 5), "rate": stats.lognorm(1)}
problem = ampc.Problem(lambda p: p[0] * np.exp(-p[1] * times), prior, data, ampc.GaussianNoise(sd=0.05))
assert ampc.sample(problem, rng=0, progress=False).converged
"""


def seconds(program, cache):
    # An installed package has its bytecode.
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
    return time.perf_counter() - start


def rows(repeats):
    programs = {
        f"`{BASELINE}`": BASELINE,
        "`import ampc`": "import ampc",
        "`from ampc import *`, which loads every part": "from ampc import *",
        "A small job, with Numba's cache": JOB,
    }
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as empty:
        seconds(JOB, cache)
        # Taking turns gives each program the same share of any other load.
        turns = [[seconds(program, cache) for program in programs.values()] for _ in range(repeats)]
        best = dict(zip(programs, map(min, zip(*turns, strict=True)), strict=True))
        best["A small job, without it (once)"] = seconds(JOB, empty)
    for label, taken in best.items():
        yield {"Program": label, "Seconds": f"{taken:.2f}", "Ratio": f"{taken / best[f'`{BASELINE}`']:.2f}"}


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--repeats", type=int, default=7, help="the quickest of these counts")
    harness.print_table(rows(parser.parse_args().repeats))
