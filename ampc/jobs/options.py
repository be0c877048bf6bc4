"""A job's options, from its `[run]` table or from the command line."""

from typing import Any

from ampc.inference.sample import FEWEST_DRAWS
from ampc.inference.start import start_points
from ampc.jobs.section import JobError, Section
from ampc.problem import Problem
from ampc.samplers.default.search.multistart import DEPTHS
from ampc.samplers.ensemble.smoother import FEWEST_MEMBERS, EnsembleSmoother

# The least value of each option that counts.
_COUNTS = {"seed": 0, "max_runs": 1, "draws": FEWEST_DRAWS, "chains": 1, "batch": 1, "workers": 1}
_ENSEMBLE = {"members": FEWEST_MEMBERS, "rounds": 1}
_FLAGS = ("exact", "progress", "asynchronous")


def read_options(run: Section, problem: Problem) -> dict[str, Any]:
    """The arguments of `sample` that this table sets, but with the sampler by its name and settings."""
    run.allow(*_COUNTS, "timeout", "search", "start", *_FLAGS, "sampler", *_ENSEMBLE)
    counts = _COUNTS | _ENSEMBLE
    options: dict[str, Any] = {key: run.count(key, least) for key, least in counts.items() if key in run}
    options |= {key: run.flag(key) for key in _FLAGS if key in run}
    if "seed" in options:
        options["rng"] = options.pop("seed")
    if "timeout" in run:
        options["timeout"] = run.number("timeout", above=0)
    if "search" in run:
        options["search"] = run.choice("search", DEPTHS)
    if "sampler" in run:
        options["sampler"] = run.choice("sampler", ("default", "ensemble"))
    if "start" in run:
        options["start"] = run.content["start"]
        if isinstance(options["start"], dict):
            run.section("start", "").allow(*dict.fromkeys([*problem.prior.arguments, *problem.prior.names]))
        with run.blaming("start"):
            start_points(options["start"], problem.prior)
    return options


def with_sampler(options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `sample`."""
    arguments = {key: each for key, each in options.items() if key not in ("sampler", *_ENSEMBLE)}
    settings = {key: options[key] for key in _ENSEMBLE if key in options}
    if options.get("sampler") == "ensemble":
        return arguments | {"sampler": EnsembleSmoother(**settings)}
    if settings and "sampler" not in options:
        raise JobError(
            f"{next(iter(settings))} is for the ensemble smoother, so set the sampler to ensemble too"
        )
    return arguments
