"""MCMC on the true model. It starts at the mode for free, and stops with hindsight once it is right."""

import math
from types import SimpleNamespace

import numpy as np
from scipy import stats

from benchmarks.peers.target import DRAWS
from benchmarks.reference import RIGHT

MOST_RUNS = 500_000
GROWTH = 1.15  # of a chain between two looks at it
BURN_IN = 0.1  # short, since the chains start at the mode
SUBCHAIN = 40  # coarse steps for each true run, about what a random walk in nine dimensions needs to forget


def with_hindsight(target, extend):
    """Call `extend(steps)`, which gives the whole chain so far, until its draws are right."""
    steps = 0
    while True:
        more = max(10, math.ceil((GROWTH - 1) * steps))
        steps += more
        chain = extend(more)
        draws = chain[int(BURN_IN * len(chain)) :].reshape(-1, target.size)
        distance = target.distance(draws[np.random.default_rng(0).permutation(len(draws))[:DRAWS]])
        right = distance <= RIGHT
        if right or target.runs > MOST_RUNS or target.out_of_time:
            return target.cost() | {"distance": distance, "success": right, "capped": not right}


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

    record = with_hindsight(target, extend)
    if record["capped"]:  # its manual trusts a chain of 50 autocorrelation times
        record["success"] = bool(sampler.iteration > 50 * sampler.get_autocorr_time(tol=0).max())
    return record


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
