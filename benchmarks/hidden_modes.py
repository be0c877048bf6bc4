"""How often the multistart search misses a mode, on problems chosen because their modes are hard to find.

Each is symmetric about some point, so its modes' masses need no reference. Each job has data of its own.
"""

import numpy as np
from scipy import stats

import ampc
from benchmarks import harness

TIMES = np.linspace(0, 4, 20)
TURN = stats.uniform(-np.pi, 2 * np.pi)


def square(p):
    rate = (p[0] - 2) ** 2
    return p[2] * np.exp(-rate * TIMES / 2) + p[1] * np.sin(TIMES / 2 + rate)


def wave(p):
    return p[0] * np.sin(p[2] * TIMES + p[1])


def damped_wave(p):
    return wave(p) * np.exp(-p[3] * TIMES) + p[4]


def two_lines(p):
    return sum(height * np.exp(-2 * (TIMES - place) ** 2) for place, height in p.reshape(2, 2))


# The model, its prior, the range of its truths, and which of two equal modes each draw is in.
PROBLEMS = {
    "square": (
        square,
        [stats.norm(2), stats.norm(), stats.norm(1)],
        [(2.7, 3.4), (0.3, 1), (1, 2.5)],
        lambda draws: draws[..., 0] > 2,
    ),
    "wave": (
        wave,
        [stats.norm(0, 1.5), TURN, stats.uniform(1, 2)],
        [(0.7, 1.5), (0.6, 2.5), (1.2, 2.8)],
        lambda draws: draws[..., 0] > 0,
    ),
    "damped-wave": (
        damped_wave,
        [stats.norm(0, 2), TURN, stats.norm(2, 0.4), stats.lognorm(0.4, scale=0.3), stats.norm()],
        [(1, 2.5), (0.6, 2.5), (1.5, 2.5), (0.2, 0.4), (-1, 1)],
        lambda draws: draws[..., 0] > 0,
    ),
    "two-lines": (
        two_lines,
        [stats.uniform(0.4, 3.2), stats.uniform(0.5, 2.5)] * 2,
        [(0.8, 1.6), (1, 2.5), (2.4, 3.2), (1, 2.5)],
        lambda draws: draws[..., 0] < draws[..., 2],
    ),
}
SD = 0.07


def trial(name, seed):
    """The runs, whether a converged job missed a mode, and whether its summary said that it might."""
    model, prior, ranges, side = PROBLEMS[name]
    rng = np.random.default_rng([seed, 1])
    data = rng.normal(model(rng.uniform(*np.transpose(ranges))), SD)
    result, _ = harness.timed(ampc.Problem(model, prior, data, ampc.GaussianNoise(sd=SD)), rng=seed)
    missed = result.converged and abs(side(result.draws).mean() - 0.5) > 0.1
    return result.model_runs, missed, any("missed a mode" in note for note in result.notes)


def _rows(names, seeds, processes):
    for name in names:
        trials = harness.mapped(trial, [(name, seed) for seed in range(seeds)], processes)
        runs, missed, noted = map(np.array, zip(*trials, strict=True))
        yield {
            "Problem": name,
            "Runs": harness.spread(runs),
            "Missed a mode but converged": harness.share(missed),
            "Of those, with a note that it might": harness.share(noted[missed]),
        }


if __name__ == "__main__":
    parser = harness.parser(__doc__, PROBLEMS)
    parser.add_argument("--seeds", type=int, default=50, help="jobs for each problem")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    given = parser.parse_args()
    harness.print_table(_rows(given.names, given.seeds, given.jobs))
