"""The tools that are compared, and how ampc is run."""

import functools
from collections.abc import Callable

import attrs

import ampc
from benchmarks import harness
from benchmarks.peers import approximations, chains, emulators


def run_ampc(target, seed, **options):
    given = target.case.problem
    problem = ampc.Problem(target.model, given.prior, given.data, given.noise)
    if seed == 0:
        harness.timed(problem, max_runs=40, **options)  # loads the kernels
    target.start()
    result, rounds = harness.with_rounds(problem, rng=seed, **options)
    return target.cost() | {
        "rounds": rounds,
        "distance": round(target.case.distance(result.draws), 4),
        "success": bool(result.converged),
        "capped": False,
    }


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
    "ampc32": Tool("ampc, batch=32", "ampc", functools.partial(run_ampc, batch=32)),
    "laplace": Tool("Laplace", "scipy", approximations.run_laplace),
    "esmda": Tool("ES-MDA", "iterative_ensemble_smoother", approximations.run_esmda),
    "gpry": Tool("GPry", "gpry", emulators.run_gpry),
    "pyvbmc": Tool("PyVBMC", "pyvbmc", emulators.run_pyvbmc),
    "algorithm3": Tool("Algorithm 3", "ampc", run_algorithm3),
    "tinyda": Tool("tinyDA", "tinyda", chains.run_tinyda),
    "emcee": Tool("emcee", "emcee", chains.run_emcee),
}
