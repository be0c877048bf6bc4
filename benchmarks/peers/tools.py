"""Each tool, set up as its own documentation advises.

ampc, Algorithm 3 and PyVBMC start from the prior, and are judged where they stop by themselves. emcee and
tinyDA start at the mode for free, and are stopped with hindsight as soon as their draws are right.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace

import attrs
import numpy as np
from scipy import stats

import ampc
from benchmarks.reference import RIGHT

DRAWS = 8000  # the most that are scored: their own sampling error is then near 0.015
MOST_RUNS = 500_000
GROWTH = 1.15  # of a chain between two looks at it
BURN_IN = 0.1  # short, since the chains start at the mode
SUBCHAIN = 40  # coarse steps for each true run, about what a random walk in nine dimensions needs to forget
LOWEST_LOG_DENSITY = -1e8  # PyVBMC takes only finite values


def with_hindsight(target, extend):
    """Call `extend(steps)`, which gives the whole chain so far, until its draws are right."""
    curve, steps = [], 0
    while True:
        more = max(10, math.ceil((GROWTH - 1) * steps))
        steps += more
        chain = extend(more)
        draws = chain[int(BURN_IN * len(chain)) :].reshape(-1, target.size)
        chosen = np.random.default_rng(0).permutation(len(draws))[:DRAWS]
        curve.append((target.runs, target.distance(draws[chosen])))
        right = curve[-1][1] <= RIGHT
        if right or target.runs > MOST_RUNS or target.out_of_time:
            return target.cost() | {"distance": curve[-1][1], "capped": not right, "curve": curve}


def run_emcee(target, seed):
    """A tight ball of walkers at the mode, as in its tutorial, and the default stretch move."""
    import emcee

    walkers = max(16, 4 * target.size)
    ball = target.mode() + 0.1 * target.reference.std(axis=0) * np.random.default_rng(seed).normal(
        size=(walkers, target.size)
    )
    sampler = emcee.EnsembleSampler(walkers, target.size, target.log_posterior, vectorize=True)
    state = emcee.State(ball, random_state=np.random.RandomState(seed).get_state())
    target.start()

    def extend(steps):
        sampler.run_mcmc(None if sampler.iteration else state, steps)
        return sampler.get_chain()

    return with_hindsight(target, extend)


def run_tinyda(target, seed):
    """Delayed acceptance with its adaptive error model if there is a coarse model, else adaptive Metropolis.

    The proposal starts from the posterior's own covariance. Coarse runs are not counted.
    """
    import tinyDA as tda

    np.random.seed(seed)  # noqa: NPY002 (tinyDA draws from the global generator)
    prior, start = stats.multivariate_normal(np.zeros(target.size)), target.mode()
    scale = 2.4**2 / target.size
    proposal = tda.AdaptiveMetropolis(
        scale * np.cov(target.reference.T), scale, epsilon=1e-10, t0=1000, adaptive=True
    )
    likelihood = SimpleNamespace(loglike=lambda output: target.log_likelihood(output[None])[0])
    fine = tda.Posterior(prior, likelihood, lambda scores: target.outputs(scores[None])[0])
    target.start()
    if target.case.cheap is None:
        sampler = tda.Chain(fine, proposal, start)
        links = sampler.chain
    else:
        data = np.array(target.case.problem.data.ravel())
        biased = tda.AdaptiveGaussianLogLike(data, np.eye(data.size) * target.case.problem.noise.sd**2)
        coarse = tda.Posterior(prior, biased, lambda scores: target.outputs(scores[None], cheap=True)[0])
        sampler = tda.DAChain(
            coarse,
            fine,
            proposal,
            SUBCHAIN,
            initial_parameters=start,
            adaptive_error_model="state-independent",
        )
        links = sampler.chain_fine

    def extend(steps):
        sampler.sample(steps, progressbar=False)
        return np.array([link.parameters for link in links])

    return with_hindsight(target, extend)


class OutOfTime(BaseException):
    """Passes through PyVBMC's handlers of the model's own errors."""


def run_pyvbmc(target, seed):
    """Default options, with the prior's central 68% as the plausible box, and a start inside it."""
    from pyvbmc import VBMC

    def log_density(scores):
        if target.out_of_time:
            raise OutOfTime
        return max(target.log_posterior(np.reshape(scores, (1, -1)))[0], LOWEST_LOG_DENSITY)

    box, start = np.ones(target.size), np.random.default_rng(seed).uniform(-0.5, 0.5, target.size)
    target.start()
    vbmc = VBMC(log_density, start, -np.inf * box, np.inf * box, -box, box, {"display": "off"}, seed=seed)
    final = None
    with suppress(OutOfTime):
        final, _ = vbmc.optimize()
    cost, history = target.cost(), vbmc.iteration_history
    stages = list(zip(history["func_count"], history["vp"], strict=True))[::3]
    stages.append((target.runs, history["vp"][-1] if final is None else final))
    curve = [(int(runs), target.distance(posterior.sample(DRAWS)[0])) for runs, posterior in stages]
    return cost | {"distance": curve[-1][1], "capped": final is None, "curve": curve}


def run_ampc(target, seed, **options):
    """The whole job. At seed 0, copies that `max_runs` cuts short come first, and trace the curve."""
    problem = attrs.evolve(target.case.problem, model=target.model)

    def job(max_runs):
        target.start()
        with warnings.catch_warnings(action="ignore", category=ampc.CalibrationWarning):
            result = ampc.sample(problem, rng=seed, max_runs=max_runs, progress=False, **options)
        return target.cost() | {
            "distance": round(target.case.distance(result.draws), 4),
            "converged": result.converged,
        }

    curve, cap = [], 16
    while (cut := job(cap))["runs"] == cap and seed == 0:  # the first also loads the kernels
        curve.append((cap, cut["distance"]))
        cap *= 2
    whole = job(None)
    return whole | {"capped": False, "curve": [*curve, (whole["runs"], whole["distance"])]}


def run_algorithm3(target, seed):
    """The paper's orders: 6 for its two parameters, and 2 for more."""
    return run_ampc(target, seed, sampler=ampc.AMPC(order=6 if target.size <= 2 else 2))


@attrs.frozen
class Tool:
    label: str
    package: str
    solve: Callable


TOOLS = {
    "ampc": Tool("ampc", "ampc", run_ampc),
    "algorithm3": Tool("Algorithm 3", "ampc", run_algorithm3),
    "pyvbmc": Tool("PyVBMC", "pyvbmc", run_pyvbmc),
    "tinyda": Tool("tinyDA", "tinyda", run_tinyda),
    "emcee": Tool("emcee", "emcee", run_emcee),
}
