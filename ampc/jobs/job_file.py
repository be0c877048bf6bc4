"""A whole job file."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from attrs import frozen

from ampc._support.words import printable
from ampc.inference.sample import FEWEST_DRAWS
from ampc.inference.start import start_points
from ampc.jobs import priors
from ampc.jobs.by_hand import ModelByHand, RunsByHand
from ampc.jobs.functions import load_function
from ampc.jobs.model import read_model
from ampc.jobs.outputs import Output, read_data_set, read_forecast
from ampc.jobs.section import Section, read_text
from ampc.models.adapter import adapter_of
from ampc.models.base import as_model
from ampc.priors.prior import Prior
from ampc.problem import Problem
from ampc.samplers.default.search.multistart import DEPTHS

# The least value of each option that counts.
_COUNTS = {"seed": 0, "max_runs": 1, "draws": FEWEST_DRAWS, "chains": 1, "batch": 1, "workers": 1}
_RUNS = "runs"
_FLAGS = ("exact", "progress")


@frozen(eq=False)
class JobFile:
    """What a job file asks.

    Attributes:
        path: The file, as the user named it.
        results: The absolute path of the folder for its results.
        outputs: The data sets, and then the forecasts.
        options: Arguments of `sample`.
    """

    path: Path
    text: str
    results: Path
    problem: Problem
    outputs: dict[str, Output]
    options: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read it and every file that it names, and raise `JobError` at the first mistake."""
        path = path / "job.toml" if path.is_dir() else path
        text, results = read_text(path), path.absolute().with_suffix(".results")
        job = Section.parse(text, path)
        job.allow("model", "parameters", "data", "forecasts", "run")
        with contextlib.chdir(results.parent):
            model = job.section("model", '[model] with command = ["./solver"]')
            parameters = job.section("parameters", f"[parameters] with k = {priors.EXAMPLE}")
            prior = priors.read_parameters(parameters)
            with parameters.blaming(None):
                Prior.of(prior)
            outputs = _outputs(job)
            problem = _problem(job, read_model(model, prior, outputs, results / _RUNS), prior, outputs)
        return cls(path, text, results, problem, outputs, _options(job.section("run", "[run]", {}), problem))

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Where the model runs: a function's paths start at the job file, as all others do."""
        try:
            with contextlib.chdir(self.results.parent):
                yield
        finally:
            # Only failed runs leave their folders.
            for folder in (self.results / _RUNS, self.results):
                with contextlib.suppress(OSError):
                    folder.rmdir()

    def runs_by_hand(self) -> RunsByHand | None:
        model = adapter_of(self.problem.model)
        return RunsByHand(model, self.problem.prior, self.results) if isinstance(model, ModelByHand) else None

    def shown(self, path: Path) -> str:
        """A path among the results, as seen from where the user named the job."""
        return printable(str(self.path.parent / path.relative_to(self.results.parent)))


def _outputs(job: Section) -> dict[str, Output]:
    data, forecasts = job.section("data", "[data.head]"), job.section("forecasts", "[forecasts.peak]", {})
    if not data.content:
        raise job.expected("data", "at least one data set, such as [data.head]")
    outputs = {name: read_data_set(data.section(name, "[data.head], with a name")) for name in data.content}
    for name in forecasts.content:
        if name in outputs:
            raise forecasts.error(name, "expected a name that no data set has")
        outputs[name] = read_forecast(forecasts.section(name, "[forecasts.peak], with a name"))
    return outputs


def _problem(job: Section, model: Any, prior: dict[str, Any], outputs: dict[str, Output]) -> Problem:
    section = job.section("model", "")
    with section.blaming("function"):
        as_model(model, "the function", tuple(prior))
    constraint = load_function(section, "constraint") if "constraint" in section else None
    sets = {name: each for name, each in outputs.items() if each.data is not None}
    data: dict[str, Any] = {name: each.data for name, each in sets.items()}
    noise: dict[str, Any] = {name: each.noise for name, each in sets.items()}
    with job.blaming(None):
        return Problem(model, prior, data, noise, constraint)


def _options(run: Section, problem: Problem) -> dict[str, Any]:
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
