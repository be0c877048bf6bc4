"""A job's options, from its `[run]` table or from the command line."""

from typing import Any

from ampc.inference.sample import FEWEST_DRAWS
from ampc.inference.start import start_points
from ampc.jobs.section import Section
from ampc.problem import Problem
from ampc.samplers.default.search.multistart import DEPTHS

# The least value of each option that counts.
_COUNTS = {"seed": 0, "max_runs": 1, "draws": FEWEST_DRAWS, "chains": 1, "batch": 1, "workers": 1}
_FLAGS = ("exact", "progress")


def read_options(run: Section, problem: Problem) -> dict[str, Any]:
    """The arguments of `sample` that this table sets."""
    run.allow(*_COUNTS, "timeout", "search", "start", *_FLAGS)
    options: dict[str, Any] = {key: run.count(key, least) for key, least in _COUNTS.items() if key in run}
    options |= {key: run.flag(key) for key in _FLAGS if key in run}
    if "seed" in options:
        options["rng"] = options.pop("seed")
    if "timeout" in run:
        options["timeout"] = run.number("timeout", above=0)
    if "search" in run:
        options["search"] = run.choice("search", DEPTHS)
    if "start" in run:
        options["start"] = run.content["start"]
        if isinstance(options["start"], dict):
            run.section("start", "").allow(*problem.prior.all_names)
        with run.blaming("start"):
            start_points(options["start"], problem.prior)
    return options
