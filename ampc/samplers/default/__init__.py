"""The sampler that `ampc.sample` uses unless told otherwise."""

import numpy as np
from attrs import frozen

from ampc.evaluation.runs import OutOfRuns
from ampc.history import History, Round
from ampc.refinement.variance import VarianceReduction
from ampc.samplers.base import Job, Outcome, Sampler
from ampc.samplers.chains import draw_chains
from ampc.samplers.default.exploring import explore
from ampc.samplers.default.laplace import Peak
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.patch import Quilt
from ampc.samplers.default.refining import chart, refine, seed
from ampc.samplers.delayed_acceptance import exact_outcome
from ampc.samplers.mixture import Mixture
from ampc.samplers.proposals.mixture import MixtureProposal
from ampc.samplers.tempering import resample
from ampc.surrogates.kriging import Kriging


@frozen
class DefaultSampler(Sampler):
    def run(self, job: Job) -> Outcome:
        problem, options, rng = job.problem, job.options, job.rng
        space = problem.prior.space
        ledger = Ledger(job.evaluator, problem.likelihood, space, options.batch)
        surrogate = options.surrogate or Kriging()
        atlas, out_of_runs, rounds = None, False, []
        try:
            peaks = explore(ledger, options.start, rng)
            seed(ledger, peaks, rng)
            atlas = chart(ledger, peaks, surrogate, rng)
            known = len(ledger)
            for atlas in refine(atlas, ledger, options.refinement or VarianceReduction(), rng):
                error = atlas.check.kl_divergence
                job.progress.update(error=error)
                rounds.append(Round(runs=job.evaluator.spent, error=error, points=problem.prior.to_user(ledger.points[known:])))
                known = len(ledger)
                if known > 700:
                    break
        except OutOfRuns:
            out_of_runs = True
        atlas = atlas or chart(ledger, [Peak.at(ledger, int(ledger.costs.argmin()))], surrogate, rng)
        quilt = Quilt(tuple(mode.patch for mode in atlas.modes))
        starts = np.concatenate([mode.draws for mode in atlas.modes])
        starts = starts[resample(np.repeat(atlas.shares, len(atlas.modes[0].draws)) / len(atlas.modes[0].draws), 1000, rng)]
        mixture = Mixture.joined([Mixture.fit(space.to_scores(mode.draws)) for mode in atlas.modes], atlas.shares)
        proposal = options.proposal or MixtureProposal(space, mixture)
        chains = draw_chains(quilt.log_density, proposal, starts, rng, options.chains, options.draws)
        levels = quilt.draw_levels(chains.points.reshape(-1, space.size), rng)
        outcome = Outcome(
            points=chains.points,
            levels=levels.reshape(*chains.points.shape[:2], levels.shape[1]),
            predict=lambda points: problem.likelihood.outputs(quilt.residuals(points)),
            check=atlas.check,
            history=History(tuple(rounds)),
            faults=chains.faults,
            out_of_runs=out_of_runs,
        )
        return exact_outcome(job, outcome, quilt.log_density, proposal) if options.exact else outcome
