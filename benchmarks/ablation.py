"""What each mechanism of the default sampler is worth: the same jobs with one taken out at a time."""

from unittest import mock

import numpy as np

from benchmarks import harness
from benchmarks.cases import EVERY
from benchmarks.reference import RIGHT, WRONG

# A job that a missing mechanism sends astray must still end.
MAX_RUNS = 1000

# For each stage, the cases that strain it, and what to replace in `ampc.samplers` to take each mechanism out.
SEARCH, REFINE = "default.search.", "default.refine."
STAGES = {
    "descent": (
        ["lynx-hare", "spectral-line", "damped-oscillator", "two-sites"],
        {
            "curvature": {SEARCH + "steps.PASSES": 1, SEARCH + "local_quadratic.BEND": 0.1},
            "logarithms of outputs": {SEARCH + "output_scale.SPAN": np.inf},
            "local kriging": {SEARCH + "local_kriging.FEWEST_PER_PARAMETER": np.inf},
        },
    ),
    "search": (
        ["three-roots", "two-peaks", "interference", "aliased-period", "rate-and-lifetime", "wrapped-delay"],
        {
            "the stopping rule": {SEARCH + "evidence.RISKS": (1, 1)},
            "images": {SEARCH + "symmetries.twins.IMAGES": (0, 0)},
            "pairs of images": {SEARCH + "symmetries.images.ALIKE": 0},
            "images past a turning point": {SEARCH + "symmetries.images.RETURNS": 0},
            "the run halfway to an image": {SEARCH + "laplace.ASIDE": 0},
            "scans": {SEARCH + "multistart.MOST_SCANS": 0},
        },
    ),
    "refinement": (
        ["banana", "thin-ridge", "lynx-hare", "faint-tail", "two-pools", "steep-threshold"],
        {
            "learned scales": {"default.training.Kriging.for_prior": lambda kriging, _: kriging},
            "the trust region": {"default.local_posterior.TRUST_RADIUS": np.inf},
            "heated particles": {REFINE + "mode.HEAT": 1e-9},
            "slides along ridges": {
                REFINE + "mode.slid": lambda _, scores, rng: scores,
                "mcmc.proposals.mixture.SLIDES": 0,
            },
            "the policy": {REFINE + "choice.PLAIN": 0.9},
            "scaled misses": {"default.checks.LEAST_SCALING": 1},
            "first runs around a peak": {
                REFINE + "fitting.Fitter.begin": lambda fitter, *rest: fitter.sketch(*rest)
            },
            "weights of runs": {"default.local_posterior.LENIENCE": np.inf},
            "the look for missed mass": {"default.missed_mass.LOOKS": 0},
        },
    ),
    "failures": (["failing-region"], {"the boundary's uncertainty": {"default.boundary.SDS": 0}}),
    "jumps": (
        ["jump"],
        {
            "distrust of a rough fit": {"default.training.Kriging.reliable_variance": True},
            "agreement with its own runs": {"default.local_posterior.GROSS": np.inf},
        },
    ),
}


def _job(stage, mechanism, name, seed):
    case = EVERY[name]()
    for target, new in STAGES[stage][1].get(mechanism, {}).items():
        mock.patch(f"ampc.samplers.{target}", new).start()
    try:
        result, _ = harness.timed(case.problem, rng=seed, max_runs=MAX_RUNS)
    finally:
        mock.patch.stopall()
    return result.model_runs, result.converged, case.distance(result.draws)


def _rows(stages, jobs, processes):
    for stage in stages:
        names, mechanisms = STAGES[stage]
        for mechanism in ["nothing", *mechanisms]:
            tasks = [(stage, mechanism, names[job % len(names)], job // len(names)) for job in range(jobs)]
            runs, converged, distances = map(
                np.array, zip(*harness.mapped(_job, tasks, processes), strict=True)
            )
            yield {
                "Stage": stage,
                "Without": mechanism,
                "Runs, geometric mean": f"{np.exp(np.log(runs).mean()):.0f}",
                "Right and converged": harness.share(converged & (distances <= RIGHT)),
                "Wrong but converged": np.count_nonzero(converged & (distances > WRONG)),
                "Worst converged": f"{distances[converged].max():.3f}" if converged.any() else "",
            }


if __name__ == "__main__":
    parser = harness.parser(__doc__, STAGES)
    parser.add_argument("--size", type=int, default=24, help="jobs for each row")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    given = parser.parse_args()
    harness.print_table(_rows(given.names, given.size, given.jobs))
