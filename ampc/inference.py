"""The one call from a problem to a checked posterior."""

import os
from typing import Any

import numpy as np

from ampc import _arguments as arguments
from ampc.conclusion import conclude
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.runner import InProcess
from ampc.evaluation.threads import OneThread
from ampc.models.adapter import bind
from ampc.models.base import as_model
from ampc.problem import Problem
from ampc.progress import Progress
from ampc.refinement.base import RefinementPolicy
from ampc.result import Result
from ampc.samplers.base import Job, Options, Sampler
from ampc.samplers.proposals.base import Proposal
from ampc.surrogates.base import Surrogate


def sample(
    problem: Problem,
    *,
    rng: Any = None,
    progress: bool = True,
    start: Any = None,
    max_runs: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    batch: int = 1,
    workers: int | None = None,
    executor: Any = None,
    timeout: float | None = None,
    store: str | os.PathLike[str] | None = None,
    low_fidelity: Any = None,
    exact: bool = False,
    sampler: Sampler | None = None,
    surrogate: Surrogate | None = None,
    proposal: Proposal | None = None,
    refinement: RefinementPolicy | None = None,
) -> Result:
    """Draw from a problem's posterior in few runs of its model, and check the answer on fresh runs."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an ampc.Problem(model, prior, data, noise), not {problem!r}")
    options = Options(
        start=arguments.start_points(start, problem.prior),
        draws=arguments.optional_count(draws, "draws"),
        chains=arguments.optional_count(chains, "chains"),
        batch=arguments.count(batch, "batch"),
        exact=arguments.flag(exact, "exact"),
        surrogate=arguments.part(surrogate, "surrogate", Surrogate),
        proposal=arguments.part(proposal, "proposal", Proposal),
        refinement=arguments.part(refinement, "refinement", RefinementPolicy),
    )
    max_runs = arguments.optional_count(max_runs, "max_runs")
    if sampler is None:
        from ampc.samplers.default import DefaultSampler

        sampler = DefaultSampler()
    arguments.part(sampler, "sampler", Sampler).validate(problem, options)
    seed = arguments.seed_of(rng)
    shown = Progress(arguments.flag(progress, "progress"), max_runs)
    with OneThread() as threads:
        cheap = None
        if low_fidelity is not None:
            model = bind(as_model(low_fidelity, "low_fidelity"), problem.prior.names, problem.data.size)
            cheap = Evaluator(problem, InProcess(model.solve, threads), low_fidelity=True)
        evaluator = Evaluator(
            problem, InProcess(problem.model.solve, threads), max_runs=max_runs, progress=shown
        )
        job = Job(
            problem=problem,
            options=options,
            evaluator=evaluator,
            low_fidelity=cheap,
            progress=shown,
            rng=np.random.default_rng(seed),
        )
        outcome = sampler.run(job)
        shown.close()
        return conclude(job, outcome, seed)
