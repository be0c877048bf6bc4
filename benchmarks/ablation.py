"""What each mechanism of the default sampler is worth: the same jobs with one taken out at a time."""

from unittest import mock

import numpy as np

import ampc
from benchmarks import harness
from benchmarks.cases import varied
from benchmarks.reference import RIGHT, WRONG

# A job that a missing mechanism sends astray must still end.
MAX_RUNS = 600

# For each stage, the cases that strain it, and what to replace in `ampc.samplers` to take each mechanism out.
STAGES = {
    "search": (
        ["lynx-hare", "spectral-line", "damped-oscillator", "darcy9-1pct"],
        {
            "curvature": {"default.search.steps.PASSES": 1, "default.search.local_quadratic.BEND": 0.1},
            "logged outputs": {"default.output_scale.SPAN": np.inf},
            "local kriging": {"default.search.local_kriging.FEWEST_PER_PARAMETER": np.inf},
        },
    ),
    "multistart": (
        ["two-modes", "three-roots", "two-decays", "absorption"],
        {
            "images": {"default.search.twins.IMAGES": (0, 0)},
            "evidence": {"default.search.evidence.RISKS": (1, 1)},
        },
    ),
    "refine": (
        ["banana", "thin-ridge", "lynx-hare", "darcy9-1pct"],
        {
            "warp": {"default.training.Kriging.for_prior": lambda kriging, _: kriging},
            "trust region": {
                "default.refine.local_posterior.LocalPosterior.overshoot": lambda _, points: np.zeros(
                    len(points)
                )
            },
            "heat": {"default.refine.mode.HEAT": 1e-9},
            "slides": {
                "default.refine.mode.slid": lambda _, scores, rng: scores,
                "mcmc.proposals.mixture.SLIDES": 0,
            },
            "policy": {"default.refine.trials.PLAIN": 0.9},
            "scaling": {"default.refine.trials.SCALING": (1, 1)},
            "audit": {"default.refine.modes.MISSED": np.inf},
        },
    ),
    "failures": (["failing-region"], {"turning": {"default.refine.boundary.SDS": 0}}),
    "jumps": (
        ["jump"],
        {
            "roughness": {"default.refine.local_posterior.SHARP": -np.inf},
            "faithfulness": {"default.refine.local_posterior.GROSS": np.inf},
        },
    ),
    "cubic": (
        ["banana", "lynx-hare", "funnel"],
        {
            "seeds": {"default.refine.fitting.Fitter.begin": lambda fitter, *rest: fitter.sketch(*rest)},
            "weights": {"default.refine.local_posterior.LENIENCE": np.inf},
            "drift": {"default.refine.mode.KL_LIMIT": np.inf},
        },
    ),
}


def _job(stage, mechanism, name, seed):
    case = varied(name, seed)
    surrogate = ampc.PolynomialChaos(order=3) if stage == "cubic" else None
    for target, new in STAGES[stage][1].get(mechanism, {}).items():
        mock.patch(f"ampc.samplers.{target}", new).start()
    try:
        result, _ = harness.timed(case.problem, rng=seed, max_runs=MAX_RUNS, surrogate=surrogate)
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
