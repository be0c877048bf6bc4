"""The ensemble smoother with multiple data assimilation, ES-MDA (Emerick and Reynolds, 2013)."""

from collections.abc import Iterator
from typing import ClassVar

from attrs import evolve, field, frozen

from ampc._support.limits import refuse_beyond_memory
from ampc._support.validators import whole
from ampc._support.words import listed
from ampc.evaluation.failures import ModelError
from ampc.evaluation.runs import OutOfRuns
from ampc.problem import Problem
from ampc.samplers.base import Job, Options, Outcome, Sampler
from ampc.samplers.ensemble.members import Members, prior_scores
from ampc.samplers.ensemble.misfits import expected_misfits
from ampc.samplers.ensemble.update import assimilate
from ampc.samplers.ensemble.verdict import outcome_of

# Fewer members give no correlation that can be told from chance.
FEWEST_MEMBERS = 10


@frozen
class EnsembleSmoother(Sampler):
    """An approximate posterior of up to 100,000 parameters, by ES-MDA with localisation.

    It runs an ensemble from the prior, moves every member toward the data by regression, and runs it again
    after each round. That takes `members * (rounds + 1)` runs, however many parameters there are. The last
    members are the draws. No run can confirm them, so the result is never `converged`.

    Args:
        members: The size of the ensemble. More members lessen the harm of chance correlations.
        rounds: The number of updates. More rounds follow a nonlinear model better.

    Examples:
        >>> import ampc, warnings
        >>> from scipy import stats
        >>> problem = ampc.Problem(lambda x: x[:1], [stats.norm(0, 5)] * 20, [2.0], ampc.GaussianNoise(0.1))
        >>> smoother = ampc.EnsembleSmoother(members=30, rounds=2)
        >>> with warnings.catch_warnings(action="ignore"):  # It always warns that it is approximate.
        ...     result = ampc.sample(problem, sampler=smoother, rng=0, progress=False)
        >>> print(result.converged, result["x0"].mean().round(1), result["x0"].std().round(1))
        False 2.0 0.1
    """

    members: int = field(default=150, validator=whole(FEWEST_MEMBERS))
    rounds: int = field(default=5, validator=whole(1))
    _in_chains: ClassVar[bool] = False

    def _planned_runs(self, problem: Problem) -> int:
        return self.members * (self.rounds + 1)

    def _validate(self, problem: Problem, options: Options) -> None:
        for name in ("exact", "surrogate", "proposal", "refinement"):
            if getattr(options, name):
                raise ValueError(
                    f"{name} does not go with the ensemble smoother, which has no surrogate or chains"
                )
        runs, sizes = self._planned_runs(problem), (problem.prior.size, problem.data.size)
        what = f"{runs:,} runs of {sizes[0]:,} parameters and {sizes[1]:,} outputs"
        refuse_beyond_memory(what, runs * sum(sizes), "ask for fewer members or rounds")

    def _run(self, job: Job) -> Outcome:
        members, done, out_of_runs = None, 0, False
        try:
            for stage in enumerate(self._ensembles(job)):
                done, members = stage
        except OutOfRuns:
            out_of_runs = True
        members = members or Members.so_far(job)
        outcome = outcome_of(job, members, self.members, done, self.rounds)
        return evolve(outcome, out_of_runs=out_of_runs, notes=(*outcome.notes, *_unused(job)))

    def _ensembles(self, job: Job) -> Iterator[Members]:
        """The prior's, and then that after each round. It stops early if too few members are left."""
        space, likelihood = job.problem.prior.space, job.problem.likelihood
        members = Members.run(job, prior_scores(space, self.members, job.rng), "prior")
        if not members:
            raise ModelError(
                "The model failed, or ruled the data out, for every member drawn from the prior."
            )
        yield members
        if len(members) < FEWEST_MEMBERS:
            return
        dependence = None
        for done in range(self.rounds):
            # The data get an equal share of their weight in each round.
            misfits = expected_misfits(likelihood, members.residuals, 1 - done / self.rounds)
            scores, dependence = assimilate(members.scores, misfits, self.rounds, dependence)
            members = Members.run(job, members.allowed_toward(scores, space), f"round {done + 1}")
            if len(members) < FEWEST_MEMBERS:
                return
            yield members


def _unused(job: Job) -> list[str]:
    options = job.options
    given = {
        "start": len(options.start),
        "draws": options.draws,
        "chains": options.chains,
        "low_fidelity": job.low_fidelity,
    }
    names = [name for name, value in given.items() if value]
    return [f"The ensemble smoother made no use of {listed(names)}."] if names else []
