"""Jobs of the verdict benchmark with a user's surrogate and policy, scored by the true divergence."""

import copy

import numpy as np
from scipy import special
from scipy.interpolate import RBFInterpolator

import ampc
from benchmarks import harness
from benchmarks.cases import CASES

NAMES = ("darcy12", "lynx-hare")
MAX_RUNS, SCORED = 600, 1000


class Splines(ampc.Surrogate):
    """The manual's example."""

    def fit(self, points, outputs, weights=None):
        fitted = copy.copy(self)
        fitted.spline = RBFInterpolator(points, outputs, kernel="cubic", smoothing=1e-12)
        return fitted

    def predict(self, points):
        return self.spline(points)


class BesideTheCentre(ampc.RefinementPolicy):
    """Runs only where the surrogate is already good."""

    def select(self, state, rng):
        steps = rng.standard_normal((state.count, state.space.size))
        return state.centre + 0.1 * state.draws.std(axis=0) * steps


PARTS = {
    "the default": {},
    "a policy beside the centre": {"refinement": BesideTheCentre()},
    "splines": {"surrogate": Splines()},
    "splines and that policy": {"surrogate": Splines(), "refinement": BesideTheCentre()},
}


def job(name, parts, seed):
    """Runs, the verdict, and the divergence as reported and as the true model gives it at many draws."""
    case = CASES[name]()
    result, _ = harness.timed(
        case.problem, rng=seed, start=case.truth, search="quick", max_runs=MAX_RUNS, **PARTS[parts]
    )
    draws = np.random.default_rng(0).permutation(result.draws.reshape(-1, result.draws.shape[2]))
    draws, fit = draws[:SCORED, : case.problem.prior.size], case.problem.likelihood.log_likelihood
    differences = fit(result.emulate(draws).reshape(SCORED, -1)) - fit(case.model(draws).reshape(SCORED, -1))
    actual = differences.mean() + special.logsumexp(-differences) - np.log(SCORED)
    return result.model_runs, result.converged, result.kl_divergence, actual


def rows(seeds, processes):
    for name in NAMES:
        for parts in PARTS:
            jobs = harness.mapped(job, [(name, parts, seed) for seed in seeds], processes)
            runs, converged, reported, actual = map(np.array, zip(*jobs, strict=True))
            yield {
                "Case and parts": f"{name}, {parts}",
                "Runs": harness.spread(runs),
                "Converged": harness.share(converged),
                "Divergence reported": harness.spread(reported, ".3f"),
                "Actual divergence": harness.spread(actual, ".3f"),
                "Worst converged": f"{actual[converged].max():.3f}" if converged.any() else "",
            }
