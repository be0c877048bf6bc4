"""What each mechanism of the default sampler is worth: the same jobs with one taken out at a time."""

from unittest import mock

import numpy as np

import ampc
from benchmarks import harness
from benchmarks.cases import varied
from benchmarks.reference import RIGHT, WRONG

# A job that a missing mechanism sends astray must still end.
MAX_RUNS = 300

# For each stage, the cases that strain it, and what to replace in `ampc.samplers` to take each mechanism out.
STAGES = {
    "search": (
        ["lynx-hare", "spectral-line", "damped-oscillator", "darcy9-1pct"],
        {
            "curvature": {"default.steps.PASSES": 1, "default.taylor.BEND": 0.1},
            "terrain": {"default.terrain.FEWEST_PER_PARAMETER": np.inf},
            "joining": {"default.descent.JOIN": 0},
            "restarts": {"default.hunting._restart": lambda *_: None},
        },
    ),
    "hunt": (
        ["two-modes", "three-roots", "two-decays", "absorption"],
        {
            "mirrors": {"default.hunting.MOST_MIRRORED": 0},
            "overview": {"default.hunting.PROBING": 0},
            "hints": {"default.hunting.PROMISING": 0},
        },
    ),
    "refine": (
        ["banana", "thin-ridge", "lynx-hare", "darcy9-1pct"],
        {
            "warp": {"default.sampler.Kriging._under": lambda kriging, _: kriging},
            "wall": {"default.patch.Patch.overshoot": lambda _, points: np.zeros(len(points))},
            "heat": {"default.mode.HEAT": 1e-9},
            "slides": {"default.mode.slid": lambda _, scores, rng: scores, "proposals.mixture.SLIDES": 0},
            "policy": {"default.trials.PLAIN": 0.9},
            "scaling": {"default.trials.SCALING": (1, 1)},
            "audit": {"default.atlas.MISSED": np.inf},
        },
    ),
    "failures": (["failing-region"], {"turning": {"default.boundary.SDS": 0}}),
    "jumps": (
        ["jump"],
        {"roughness": {"default.patch.SHARP": -np.inf}, "faithfulness": {"default.patch.GROSS": np.inf}},
    ),
    "cubic": (
        ["banana", "lynx-hare", "funnel"],
        {
            "seeds": {"default.fitting.Fitter.begin": lambda fitter, *rest: fitter.sketch(*rest)},
            "weights": {"default.patch.LENIENCE": np.inf},
            "drift": {"default.mode.KL_LIMIT": np.inf},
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
