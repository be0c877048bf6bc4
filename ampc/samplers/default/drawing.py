"""From the finished surrogate to draws and the evidence."""

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array
from ampc.diagnostics.check import Check
from ampc.samplers.base import Job, Outcome
from ampc.samplers.default.local_posterior import CombinedPosterior
from ampc.samplers.default.refine.modes import Modes
from ampc.samplers.mcmc.chains import CHAINS, DRAWS, draw_chains
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.samplers.mcmc.proposals.mixture import MixtureProposal, WithJumps
from ampc.samplers.mcmc.tempering import Population, temper

# Particles that weigh the modes and give the evidence, to about 0.02.
PARTICLES = 4000


def draw(job: Job, modes: Modes, audited: bool = False) -> tuple[Outcome, Proposal]:
    """The surrogate's posterior, and a proposal that suits it. Draws that fail an audit may be rough."""
    options, rng, posterior, space = job.options, job.rng, modes.posterior, job.problem.prior.space
    job.progress.update(phase="draw")
    mixture = Mixture.joined([Mixture.fit(space.to_scores(mode.draws)) for mode in modes.each], modes.shares)
    population = temper(posterior.log_density_of_scores, mixture, PARTICLES, rng)
    jumps = MixtureProposal(space, mixture.refitted(population.scores), population.scores)
    proposal = options.proposal or jumps
    if options.proposal and len(modes.each) > 1:
        proposal = WithJumps(options.proposal, jumps)
    sizes = (None, None) if options.exact else (options.chains, options.draws)
    starts = space.from_scores(population.scores)
    chains = draw_chains(
        posterior.log_density,
        proposal,
        starts,
        rng,
        *sizes,
        in_vain=lambda rows: audited and modes.misses(rows),
    )
    return evolve(
        outcome_of(job, posterior, chains.points, population, modes.check), faults=chains.faults
    ), proposal


def outcome_of(
    job: Job, posterior: CombinedPosterior, points: Array, population: Population, check: Check
) -> Outcome:
    space, likelihood = job.problem.prior.space, job.problem.likelihood
    levels = posterior.draw_levels(points.reshape(-1, space.size), job.rng)
    # The surrogate shifts the log evidence by its mean error, which is at most its root mean square.
    square_error = np.mean(check.differences**2) if check.runs else np.inf
    return Outcome(
        points=points,
        levels=levels.reshape(*points.shape[:2], levels.shape[1]),
        predict=lambda rows: likelihood.outputs(posterior.residuals(rows)),
        check=check,
        log_evidence=population.log_mass - space.log_share,
        log_evidence_error=float(np.sqrt(population.log_mass_error**2 + square_error)),
    )


def prior_outcome(job: Job) -> Outcome:
    """All that can be said when `max_runs` is spent before any run has worked."""
    problem, shape = job.problem, (job.options.chains or CHAINS, job.options.draws or DRAWS)
    return Outcome(
        points=problem.prior.space.draw(shape[0] * shape[1], job.rng).reshape(*shape, -1),
        levels=np.full((*shape, len(problem.likelihood.level_names)), np.nan),
        predict=lambda points: np.full((len(points), problem.data.size), np.nan),
        check=Check([], []),
        faults=("No run gave the data a likelihood above zero, so the draws are the prior's.",),
        out_of_runs=True,
    )
