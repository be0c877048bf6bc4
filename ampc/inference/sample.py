"""The one call from a problem to a checked posterior."""

import os
import warnings
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
from attrs import evolve

from ampc._support import arguments
from ampc._support.limits import refuse_beyond_memory
from ampc._support.warning_types import CalibrationWarning
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.progress import Progress
from ampc.evaluation.runners.base import Runner
from ampc.evaluation.runners.placement import Placement
from ampc.evaluation.runners.threads import OneThread
from ampc.evaluation.stored.replay import run_or_replay
from ampc.evaluation.stored.session import Session
from ampc.forecasting.stage import Forecasts, forecasts
from ampc.inference.conclusion import conclude
from ampc.inference.result import Result
from ampc.inference.start import start_points
from ampc.models.adapter import bind
from ampc.models.base import ForwardModel
from ampc.problem import Problem
from ampc.refinement.base import RefinementPolicy
from ampc.samplers.base import Job, Options, Outcome, Sampler
from ampc.samplers.default import DefaultSampler
from ampc.samplers.default.search.multistart import DEPTHS
from ampc.samplers.mcmc.chains import CHAINS, DRAWS
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.store.identity import identity
from ampc.store.store import Store
from ampc.surrogates.base import Surrogate

# R-hat splits each chain in two, and needs a variance within each half.
FEWEST_DRAWS = 4
# The draws are held in standard coordinates, in the user's units, and as ranks for R-hat.
COPIES_OF_DRAWS = 4
# Even a linear model takes this many, to find its slopes and to test them.
FEWEST_RUNS_PER_PARAMETER = 2


def sample(
    problem: Problem,
    *,
    rng: Any = None,
    progress: bool = True,
    start: Any = None,
    max_runs: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    batch: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    timeout: float | None = None,
    asynchronous: bool = False,
    store: str | os.PathLike[str] | None = None,
    low_fidelity: Any = None,
    exact: bool = False,
    search: str = "standard",
    sampler: Sampler | None = None,
    surrogate: Surrogate | None = None,
    proposal: Proposal | None = None,
    refinement: RefinementPolicy | None = None,
) -> Result:
    """Draw from a problem's posterior in few runs of its model, and check the answer on fresh runs.

    Args:
        problem: The model, prior, data and noise.
        rng: A seed or a NumPy Generator. One seed gives one result, whatever runs the model. Without
            one, a seed is drawn, or taken from the job that `store` resumes; `Result.seed` keeps it.
        progress: Show a bar on a terminal or in a notebook, and plain lines in a log.
        start: Points thought plausible, in your own units: one, several as rows, or a dict by name, which
            may name only some of the parameters.
        max_runs: A hard cap on the job's runs of the true model, checks and retries included, counted
            across resumes. It only cuts the job short: the best answer so far comes back.
        draws: Draws for each chain. The default gives an effective size of about 4,000 or more.
        chains: The number of chains.
        batch: Runs requested at once, and so the most workers that can be kept busy. The default is 1.
        workers: The number of local processes that run the model.
        executor: A `concurrent.futures.Executor` or a Dask client that runs the model. Without this,
            `workers` or `timeout`, the model runs in the caller's process.
        timeout: Seconds after which a run is killed, with its child processes, and counts as failed.
        asynchronous: Give a worker its next run as soon as it is free. The draws then depend on the order
            in which runs end, which `store` records. `batch` is then the number of runs in flight, by
            default the number of workers.
        store: A file that keeps every run. The same call resumes from it, and a call with other data,
            priors or parameters goes on from the runs that still hold.
        low_fidelity: A cheaper model with the same inputs and outputs, or a list of them, the coarsest
            first. Their runs are counted apart.
        exact: Sample the true posterior, by delayed acceptance on the trained surrogate.
        search: How hard the default sampler looks for other modes: "quick" if you know that there is one,
            "standard" until its evidence says that little mass can be unseen, or "thorough" for three
            times that evidence.
        sampler: Another method than the default, such as `AMPC(order=3)`.
        surrogate: Your own `Surrogate`.
        proposal: Your own `Proposal`.
        refinement: Your own `RefinementPolicy`.

    Returns:
        The draws and the verdict on them. If that is not `converged`, a `ConvergenceWarning` is raised too.

    Raises:
        ModelError: The model fails everywhere, or has stopped working.
        StoreError: The store is another model's, is no store or cannot be written, or the job is running.

    Examples:
        >>> import ampc
        >>> from scipy import stats
        >>> def line(slope):
        ...     return [slope, 2 * slope]
        >>> problem = ampc.Problem(line, {"slope": stats.norm(0, 5)}, [2.1, 3.95], ampc.GaussianNoise(sd=0.1))
        >>> result = ampc.sample(problem, rng=0, search="quick", progress=False)
        >>> print(result.converged, result["slope"].mean().round(1))
        True 2.0
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an ampc.Problem(model, prior, data, noise), not {problem!r}")
    placement = Placement(workers, executor, timeout, asynchronous)
    batch = placement.default_batch if batch is None else arguments.count(batch, "batch")
    options = Options(
        start=start_points(start, problem.prior),
        draws=arguments.optional_count(draws, "draws", FEWEST_DRAWS),
        chains=arguments.optional_count(chains, "chains"),
        batch=batch,
        asynchronous=placement.asynchronous,
        exact=arguments.flag(exact, "exact"),
        search=arguments.choice(search, "search", DEPTHS),
        surrogate=arguments.part(surrogate, "surrogate", Surrogate),
        proposal=arguments.part(proposal, "proposal", Proposal),
        refinement=arguments.part(refinement, "refinement", RefinementPolicy),
    )
    sampler = arguments.part(sampler, "sampler", Sampler) or DefaultSampler()
    if sampler._in_chains:
        _refuse_oversize(problem, options)
    sampler._validate(problem, options)
    max_runs, progress = arguments.optional_count(max_runs, "max_runs"), arguments.flag(progress, "progress")
    levels = _levels(low_fidelity, problem)
    if (width := placement.width) > options.batch and sampler._in_chains:
        message = f"batch={batch} keeps only {batch} of the {width} workers busy: pass batch={width}."
        warnings.warn(message, CalibrationWarning, stacklevel=2)

    def run(
        evaluator: Evaluator, cheap: tuple[Evaluator, ...], rng: np.random.Generator
    ) -> tuple[Job, Outcome, Forecasts]:
        job = Job(
            problem=problem,
            options=options,
            evaluator=evaluator,
            low_fidelity=cheap,
            scenario=session.scenario,
            max_runs=max_runs,
            progress=session.progress,
            rng=rng,
        )
        outcome = sampler._run(job)
        return job, outcome, forecasts(job, outcome)

    def runner_of(model: ForwardModel, argument: str) -> Runner:
        jacobian, place = problem._jacobian if argument == "model" else None, placement
        if argument != "model" and hasattr(executor, "for_model"):  # a person, who needs other folders
            place = evolve(placement, executor=executor.for_model(model))
        return stack.enter_context(closing(place.runner(model, argument, threads, jacobian)))

    with ExitStack() as stack:
        threads = stack.enter_context(OneThread())
        session = Session(
            problem=problem,
            runner=runner_of(problem.model, "model"),
            cheap_runners=tuple(runner_of(level, "low_fidelity") for level in levels),
            runner_of=runner_of,
            store=store if store is None or isinstance(store, Store) else Store(store),
            identity=identity(problem._fingerprint(), options, sampler, not levels, *range(1, len(levels))),
            seed=arguments.seed_of(rng),
            seeded=rng is not None,
            max_runs=max_runs,
            timeout=placement.timeout,
            progress=Progress(progress, max_runs),
        )
        job, outcome, predictions = run_or_replay(session, run)
        result = conclude(job, outcome, predictions, session.seed)
        session.close("converged" if result.converged else "not converged", result.message)
        return result


def _levels(low_fidelity: Any, problem: Problem) -> list[ForwardModel]:
    if low_fidelity is None:
        return []
    models = low_fidelity if isinstance(low_fidelity, list | tuple) else [low_fidelity]
    return [bind(each, "low_fidelity", problem.prior, problem._layout) for each in models]


def _refuse_oversize(problem: Problem, options: Options) -> None:
    draws, chains = options.draws or DRAWS, options.chains or CHAINS
    numbers = (
        COPIES_OF_DRAWS * draws * chains * (len(problem.prior.scalars) + len(problem.likelihood.level_names))
    )
    refuse_beyond_memory(f"draws={draws:,} in each of chains={chains:,}", numbers, "ask for fewer")
    size = len(problem.prior.scalars)
    runs = FEWEST_RUNS_PER_PARAMETER * (size + 1)
    what = f"the first {runs:,} runs of {size:,} parameters and {problem.data.size:,} outputs"
    refuse_beyond_memory(
        what, runs * problem.data.size, "fix some parameters, or thin the data and the outputs alike"
    )
    numbers = options.batch * (problem.prior.size + problem.data.size)
    refuse_beyond_memory(f"batch={options.batch:,}", numbers, "ask for as many as there are workers")
