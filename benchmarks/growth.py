"""Time outside the model, and peak memory, at the usual size and ten times that, each in a fresh process.

The usual job has 9 parameters, 1,000 outputs and 2,000 draws a chain, and needs few runs. So runs grow
in two other ways: "store" hands it runs around the posterior, and "runs" caps the 64-parameter
benchmark. The table gives the runs that each job really made.
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import ampc
from benchmarks import harness, many_parameters

JOBS = {
    "usual": {"Usual": {}},
    "parameters": {"90 parameters": {"parameters": 90}},
    "outputs": {f"{count:,} outputs": {"outputs": count} for count in (10_000, 100_000)},
    "draws": {"20,000 draws a chain": {"draws": 20_000}},
    "store": {f"{count:,} runs in the store": {"stored": count} for count in (400, 4000)},
    "runs": {f"64 parameters, max_runs={count:,}": {"max_runs": count} for count in (400, 4000)},
}


def curve(parameters, outputs):
    """The exponential of a cosine series. The data hold as much information at any number of outputs."""
    rng = np.random.default_rng(0)
    waves = np.arange(parameters)[:, None]
    basis = 0.3 * np.cos(np.pi * waves * np.linspace(0, 1, outputs)) / (1 + waves)
    truth, sd = rng.standard_normal(parameters), 0.003 * np.sqrt(outputs)

    def model(weights):
        return np.exp(weights @ basis)

    data = rng.normal(model(truth), sd)
    return ampc.Problem(model, [stats.norm()] * parameters, data, ampc.GaussianNoise(sd=sd)), truth


def measure(parameters=9, outputs=1000, stored=0, **options):
    harness.timed(curve(2, 10)[0], draws=100)  # loads the kernels and the libraries
    idle = harness.peak_megabytes()
    problem, truth = curve(parameters, outputs)
    if "max_runs" in options:
        problem = many_parameters.problem()
    with tempfile.TemporaryDirectory() as folder:
        if stored:
            radii = np.geomspace(0.02, 1, stored)[:, None]
            rows = truth + radii * np.random.default_rng(1).standard_normal((stored, parameters))
            options["store"] = ampc.Store(Path(folder, "runs.db"))
            options["store"].add(rows, [problem.model(row) for row in rows], problem.prior.names)
        result, seconds = harness.timed(problem, **options)
    overhead = seconds - np.nansum(result.runs.seconds)
    return {
        "New runs": f"{result.model_runs:,}",
        "Converged": result.converged,
        "Overhead (s)": f"{overhead:,.1f}",
        "For each new run (ms)": f"{1e3 * overhead / result.model_runs:,.0f}",
        "Peak memory (MB)": f"{harness.peak_megabytes():,.0f}",
        "Above a tiny job's (MB)": f"{harness.peak_megabytes() - idle:,.0f}",
    }


if __name__ == "__main__":
    harness.print_table(
        {"Job": label} | harness.in_fresh_process(measure, **size)
        for name in harness.parser(__doc__, JOBS).parse_args().names
        for label, size in JOBS[name].items()
    )
