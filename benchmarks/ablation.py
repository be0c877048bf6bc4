"""What each mechanism of the default sampler is worth: the same jobs with one taken out at a time."""

from unittest import mock

import numpy as np

from benchmarks import harness
from benchmarks.cases import CASES
from benchmarks.reference import RIGHT, WRONG

NAMES = ["banana", "two-modes", "three-roots", "two-decays", "lynx-hare", "neuron", "spectral-line"]
NAMES += ["product-ridge", "darcy9-1pct"]
# A job that a missing mechanism sends astray must still end.
MAX_RUNS = 600

# What to replace in `ampc.samplers.default`, and with what.
WITHOUT = {
    "nothing": {},
    "curvature": {"steps.PASSES": 1, "taylor.BEND": 0.1},
    "joining": {"descent.JOIN": 0},
    "overview": {"hunting.PROBING": 0},
    "restarts": {"hunting._restart": lambda *_: None},
    "seeds": {"fitting.Fitter.begin": lambda fitter, *rest: fitter.sketch(*rest)},
    "weights": {"patch.LENIENCE": np.inf},
    "wall": {"patch.Patch.overshoot": lambda _, points: np.zeros(len(points))},
    "heat": {"mode.HEAT": 1e-9},
    "scouts": {"mode.SCOUT_SPREAD": 1},
    "policy": {"trials.PLAIN": 0.9},
    "scaling": {"trials.SCALING": (1, 1)},
    "drift": {"mode.KL_LIMIT": np.inf},
    "spreading": {"mode.SPREADING": np.inf},
}


def _job(mechanism, name, seed):
    case = CASES[name]()
    patches = [
        mock.patch(f"ampc.samplers.default.{target}", new) for target, new in WITHOUT[mechanism].items()
    ]
    for patch in patches:
        patch.start()
    try:
        result, _ = harness.timed(case.problem, rng=seed, max_runs=MAX_RUNS)
    finally:
        mock.patch.stopall()
    return result.model_runs, result.converged, case.distance(result.draws)


def _rows(mechanisms, names, seeds, processes):
    for mechanism in mechanisms:
        tasks = [(mechanism, name, seed) for name in names for seed in range(seeds)]
        runs, converged, distances = map(np.array, zip(*harness.mapped(_job, tasks, processes), strict=True))
        yield {
            "Without": mechanism,
            "Runs, geometric mean": f"{np.exp(np.log(runs).mean()):.0f}",
            "Right and converged": harness.share(converged & (distances <= RIGHT)),
            "Wrong but converged": np.count_nonzero(converged & (distances > WRONG)),
            "Worst converged": f"{distances[converged].max(initial=0):.3f}",
        }


if __name__ == "__main__":
    parser = harness.parser(__doc__, WITHOUT)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=NAMES)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    given = parser.parse_args()
    harness.print_table(_rows(given.names, given.cases, given.seeds, given.jobs))
