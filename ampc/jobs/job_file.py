"""A whole job file."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

from attrs import Factory, frozen

from ampc._support.words import printable
from ampc.inference.result import Result
from ampc.jobs import priors
from ampc.jobs.by_hand import ModelByHand, RunsByHand
from ampc.jobs.functions import load_function
from ampc.jobs.model import read_model
from ampc.jobs.options import read_options
from ampc.jobs.outputs import Output, read_data_set, read_forecast
from ampc.jobs.section import Section, read_text
from ampc.models.adapter import adapter_of
from ampc.models.base import as_model
from ampc.priors.prior import Prior
from ampc.problem import Problem

RUNS, STORE = "runs", "runs.db"


def job_path(path: Path) -> Path:
    return path / "job.toml" if path.is_dir() else path


def results_of(path: Path) -> Path:
    return path.absolute().with_suffix(".results")


@frozen(eq=False, kw_only=True)
class JobFile:
    """What a job file or a PEST control file asks.

    Attributes:
        path: The file, as the user named it.
        results: The absolute path of the folder for its results.
        options: Arguments of `sample`.
        outputs: The tables of a job file's data sets, and then those of its forecasts.
        readings: Lines that say how the file was understood, for `ampc check`.
        cautions: Warnings about the file, which do not stop the job.
        exports: Writes further files of a result in a folder.
    """

    path: Path
    text: str
    results: Path
    problem: Problem
    options: dict[str, Any] = Factory(dict)
    outputs: dict[str, Output] = Factory(dict)
    readings: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    exports: Callable[[Result, Path], None] | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a job file and every file that it names, and raise `JobError` at the first mistake."""
        path = job_path(path)
        text, results = read_text(path), results_of(path)
        job = Section.parse(text, path)
        job.allow("model", "parameters", "data", "forecasts", "run")
        with contextlib.chdir(results.parent):
            model = job.section("model", '[model] with command = ["./solver"]')
            parameters = job.section("parameters", f"[parameters] with k = {priors.EXAMPLE}")
            prior = priors.read_parameters(parameters)
            with parameters.blaming(None):
                Prior.of(prior)
            outputs = _outputs(job)
            problem = _problem(job, read_model(model, prior, outputs, results / RUNS), prior, outputs)
        options = read_options(job.section("run", "[run]", {}), problem)
        return cls(path=path, text=text, results=results, problem=problem, options=options, outputs=outputs)

    def arguments(self) -> dict[str, Any]:
        """All that `sample` needs to run this job."""
        arguments = self.options | {"store": self.results / STORE}
        if (by_hand := self.runs_by_hand()) is not None:
            arguments |= {"executor": by_hand, "workers": None, "timeout": None, "progress": False}
        return arguments

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Where the model runs: a function's paths start at the job file, as all others do."""
        try:
            with contextlib.chdir(self.results.parent):
                yield
        finally:
            # Only failed runs leave their folders.
            for folder in (self.results / RUNS, self.results):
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
