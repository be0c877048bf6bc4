"""Reference posteriors from the true model, and how far draws lie from them."""

import numpy as np
from scipy import special, stats

from ampc._support.arrays import Array
from ampc.problem import Problem
from ampc.samplers.mcmc.chains import draw_chains
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.proposals.mixture import MixtureProposal
from ampc.samplers.mcmc.proposals.slide import slid
from ampc.samplers.mcmc.tempering import temper

RIGHT, WRONG = 0.05, 0.10
LEVELS = np.linspace(0.005, 0.995, 199)


def reference_draws(problem: Problem, model, near: Array | None) -> Array:
    """16,000 draws by sequential Monte Carlo and then Metropolis–Hastings, with no surrogate.

    `model` takes rows of parameters. Particles start from the prior, or around `near` where the prior is
    too far from the posterior for that.
    """
    rng = np.random.default_rng(0)
    prior, likelihood, space = problem.prior, problem.likelihood, problem.prior.space

    def outputs(points: Array) -> Array:
        with np.errstate(all="ignore"):
            return model(prior.to_user(points)).reshape(len(points), -1)

    def in_scores(scores: Array) -> Array:
        return likelihood.log_likelihood(outputs(space.from_scores(scores))) - 0.5 * (scores**2).sum(axis=1)

    def in_standard(points: Array) -> Array:
        return likelihood.log_likelihood(outputs(points)) + space.log_density(points)

    centre = np.zeros(space.size) if near is None else space.to_scores(prior.to_standard(near))
    spread, particles = (1.0, 8000) if near is None else (0.1, 1500)
    centres = [centre + spread * rng.standard_normal(space.size) / 3 for _ in range(6)]
    start = Mixture.joined(
        [Mixture.single(each, spread * np.eye(space.size)) for each in centres], np.ones(6)
    )
    scores = slid(in_scores, temper(in_scores, start, particles, rng).scores, rng)
    proposal = MixtureProposal(space, Mixture.fit(scores), scores)
    chains = draw_chains(in_standard, proposal, space.from_scores(scores), rng, chains=4, draws=4000)
    if chains.faults:
        raise RuntimeError("the reference chains did not mix")
    points = chains.points.reshape(-1, space.size)
    return np.c_[prior.to_user(points), likelihood.draw_levels(likelihood.residuals(outputs(points)), rng)]


def quadrature(
    problem: Problem, model, box: Array | None = None, nodes: int = 400_000
) -> tuple[Array, float]:
    """16,000 draws and the log evidence, from an even grid, for a few parameters and known noise.

    `box` has a row of two limits for each parameter, as normal scores.
    """
    rng, prior = np.random.default_rng(0), problem.prior
    low, high = np.transpose([(-6, 6)] * prior.size if box is None else box)
    axes, steps = np.linspace(low, high, round(nodes ** (1 / prior.size)), retstep=True)
    grid = np.stack(np.meshgrid(*axes.T), axis=-1).reshape(-1, prior.size)

    def parameters(scores: Array) -> Array:
        return prior.to_user(prior.space.from_scores(scores))

    def log_density(scores: Array) -> Array:
        outputs = model(parameters(scores)).reshape(len(scores), -1)
        return problem.likelihood.log_likelihood(outputs) + stats.norm.logpdf(scores).sum(axis=1)

    logs = np.concatenate([log_density(block) for block in np.array_split(grid, 20)])
    cells = rng.choice(grid, 16_000, p=special.softmax(logs))
    draws = parameters(cells + steps * rng.uniform(-0.5, 0.5, cells.shape))
    return draws, float(special.logsumexp(logs) + np.log(steps).sum())


def distance(draws: Array, reference: Array) -> float:
    """The largest gap between two distribution functions, over every parameter and principal axis."""
    low, high = np.quantile(reference, [0.16, 0.84], axis=0)
    trimmed = reference.clip(*np.quantile(reference, [0.001, 0.999], axis=0)) / (high - low)
    principal = np.linalg.svd(trimmed - trimmed.mean(axis=0), full_matrices=False)[2]
    directions = np.r_[np.eye(len(low)), principal] / (high - low)
    draws = draws.reshape(-1, len(low))
    gaps = [
        np.searchsorted(np.sort(draws @ way), np.quantile(reference @ way, LEVELS)) / len(draws) - LEVELS
        for way in directions
    ]
    return float(np.abs(gaps).max())
