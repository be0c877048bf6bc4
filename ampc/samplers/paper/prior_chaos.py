"""The paper's second baseline: MCMC on a prior-based expansion."""

from attrs import evolve, field, frozen

from ampc._support.validators import whole
from ampc.problem import Problem
from ampc.samplers.base import Job, Options, Outcome, Sampler
from ampc.samplers.mcmc.proposals.walks import AdaptiveMetropolis
from ampc.samplers.paper.finishing import finish
from ampc.samplers.paper.offline import check_size, fit_offline
from ampc.samplers.posterior import surrogate_posterior


@frozen
class PriorChaosMCMC(Sampler):
    """The paper's Algorithm 1 on a surrogate that is fitted over the prior and never refined.

    With `low_fidelity=` the surrogate is fitted to that model, and the true one only checks the answer.

    Args:
        order: N, the order of the expansion. The model runs twice for each term.
    """

    order: int = field(default=3, validator=whole(1))

    def _validate(self, problem: Problem, options: Options) -> None:
        check_size(problem, self.order, options.surrogate)
        if options.refinement is not None:
            raise ValueError(
                f"PriorChaosMCMC never refines its surrogate: leave out refinement={options.refinement!r}, "
                "or use AMPC"
            )

    def _run(self, job: Job) -> Outcome:
        offline, starts = fit_offline(job, self.order), job.options.start
        if not len(starts):
            starts = offline.points[
                [surrogate_posterior(job.problem, offline.surrogate)(offline.points).argmax()]
            ]
        outcome = finish(job, offline.surrogate, job.options.proposal or AdaptiveMetropolis(), starts)
        return evolve(outcome, notes=outcome.notes + offline.notes)
