"""Find the posterior, refine a surrogate there until it passes its check, and draw from it."""

import numpy as np
from attrs import evolve, frozen

from ampc.diagnostics.check import Check
from ampc.evaluation.runs import OutOfRuns
from ampc.history import History
from ampc.refinement.variance import VarianceReduction
from ampc.samplers.base import Job, Outcome, Sampler
from ampc.samplers.chains import CHAINS, DRAWS, draw_chains
from ampc.samplers.default import findings
from ampc.samplers.default.atlas import Atlas
from ampc.samplers.default.exploring import Explorer
from ampc.samplers.default.fidelity import TwoLevelFitter, Unhelpful
from ampc.samplers.default.fitting import Fitter
from ampc.samplers.default.laplace import Peak
from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.refining import Refinement
from ampc.samplers.delayed_acceptance import exact_outcome
from ampc.samplers.mixture import Mixture
from ampc.samplers.proposals.base import Proposal
from ampc.samplers.proposals.mixture import MixtureProposal, WithJumps
from ampc.samplers.tempering import temper
from ampc.space import LOG_SQRT_2PI
from ampc.surrogates.kriging import Kriging

# Particles that weigh the modes and give the evidence, to about 0.02 each.
FINAL_PARTICLES = 4000


@frozen
class DefaultSampler(Sampler):
    def run(self, job: Job) -> Outcome:
        problem, options = job.problem, job.options
        ledger = Ledger(job.evaluator, problem.likelihood, problem.prior.space, options.batch)
        fitter = Fitter(ledger, options.surrogate or Kriging(), options.refinement or VarianceReduction(), job.rng)
        explorer, refinement, notes = Explorer(ledger, job.rng), Refinement(job), list[str]()
        try:
            _train(job, explorer, fitter, refinement, notes)
        except OutOfRuns:
            if not ledger.usable.any():
                return _prior_outcome(job)
            atlas = refinement.atlas
            if not atlas.modes:
                atlas = Atlas((fitter.sketch(Peak.at(ledger, int(ledger.costs.argmin())), []),))
            return _outcome(job, ledger, atlas, refinement, (findings.UNFINISHED,), notes, out_of_runs=True)
        faults = () if refinement.finished or options.exact else (findings.why_stalled(ledger),)
        if explorer.doubtful:
            faults += (findings.DOUBTFUL,)
        return _outcome(job, ledger, refinement.atlas, refinement, faults, notes, out_of_runs=False)


def _train(job: Job, explorer: Explorer, fitter: Fitter, refinement: Refinement, notes: list[str]) -> None:
    ledger = fitter.ledger
    explorer.survey(job.options.start)
    if job.low_fidelity is not None:
        cheap = Ledger(job.low_fidelity, ledger.likelihood, ledger.space, ledger.batch)
        two_level = TwoLevelFitter(ledger, fitter.surrogate, fitter.policy, job.rng, cheap)
        try:
            return refinement.run(two_level.find_peaks(), two_level)
        except Unhelpful as reason:
            notes.append(f"The low-fidelity model was set aside: {reason}.")
    explorer.follow(int(ledger.costs.argmin()))
    if not refinement.atlas.modes:  # or the cheap model has done the hunting
        explorer.hunt()
    refinement.run([*explorer.peaks, *refinement.waiting], fitter)


def _outcome(
    job: Job, ledger: Ledger, atlas: Atlas, refinement: Refinement, faults: tuple[str, ...], notes: list[str], out_of_runs: bool
) -> Outcome:
    options, rng, space, likelihood, quilt = job.options, job.rng, ledger.space, ledger.likelihood, atlas.quilt
    job.progress.update(phase="draw")
    mixture = Mixture.joined([Mixture.fit(space.to_scores(mode.draws)) for mode in atlas.modes], atlas.shares)
    population = temper(quilt.log_density_of_scores, mixture, FINAL_PARTICLES, rng)
    jumps = MixtureProposal(space, mixture.refitted(population.scores))
    proposal: Proposal = options.proposal or jumps
    if options.proposal and len(atlas.modes) > 1:
        proposal = WithJumps(options.proposal, jumps)
    sizes = (None, None) if options.exact else (options.chains, options.draws)
    chains = draw_chains(quilt.log_density, proposal, space.from_scores(population.scores), rng, *sizes)

    draws, check = chains.points.reshape(-1, space.size), atlas.check
    levels = quilt.draw_levels(draws, rng)
    cut, timed_out = findings.bordering_failures(ledger, atlas, space.from_scores(population.scores))
    misfit = None if out_of_runs else likelihood.misfit(ledger.residual(int(ledger.costs.argmin())))
    outcome = Outcome(
        points=chains.points,
        levels=levels.reshape(*chains.points.shape[:2], levels.shape[1]),
        predict=lambda points: likelihood.outputs(quilt.residuals(points)),
        check=check,
        history=History(tuple(refinement.rounds)),
        faults=(*faults, *chains.faults, *[findings.TIMED_OUT] * timed_out),
        cautions=(*filter(None, [misfit]), *[findings.CUT] * cut),
        notes=(*notes, *findings.mode_notes(atlas)),
        out_of_runs=out_of_runs,
        log_evidence=population.log_mass - space.size * LOG_SQRT_2PI,
        # The surrogate's mean error in the log likelihood is at most about its spread.
        log_evidence_error=float(np.sqrt(population.log_mass_error**2 + 2 * check.kl_divergence)),
    )
    if not options.exact or out_of_runs:
        return outcome
    exact = exact_outcome(job, outcome, quilt.log_density, proposal)
    return evolve(exact, faults=outcome.faults[-1:]) if timed_out else exact


def _prior_outcome(job: Job) -> Outcome:
    problem, shape = job.problem, (job.options.chains or CHAINS, job.options.draws or DRAWS)
    return Outcome(
        points=problem.prior.space.draw(shape[0] * shape[1], job.rng).reshape(*shape, -1),
        levels=np.full((*shape, len(problem.likelihood.level_names)), np.nan),
        predict=lambda points: np.full((len(points), problem.data.size), np.nan),
        check=Check([], []),
        faults=("No run gave the data a likelihood above zero, so the draws are the prior's.",),
        out_of_runs=True,
    )
