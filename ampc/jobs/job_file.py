"""A job, whatever file it came from, and the reading of a job file."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

from attrs import Factory, frozen

from ampc._support.shell import quoted
from ampc._support.words import printable
from ampc.inference.result import Result
from ampc.jobs.asked import Asked
from ampc.jobs.by_hand import ModelByHand, RunsByHand
from ampc.jobs.functions import load_function
from ampc.jobs.model import Models
from ampc.jobs.options import read_options, with_sampler
from ampc.jobs.results_folder import RUNS, STORE, is_control_file, job_path, results_of
from ampc.jobs.section import Section, read_text, spelt
from ampc.jobs.sections import priors
from ampc.jobs.sections.outputs import Output
from ampc.jobs.sections.parameters import Parameters
from ampc.jobs.statement import Statement
from ampc.jobs.wording import Wording
from ampc.models.adapter import adapter_of
from ampc.models.external.folder import FolderModel
from ampc.priors.prior import Prior
from ampc.problem import Problem
from ampc.store.store import JobStore


@frozen(eq=False, kw_only=True)
class JobFile:
    """What a job file or a PEST control file asks.

    Attributes:
        path: The file, as the user named it.
        results: The absolute path of the folder for its results.
        options: Arguments of `sample`, but with the sampler by its name and settings.
        given: The options that the command line gave, under their keys in a job file.
        outputs: The tables of a job file's data sets, and then those of its forecasts and candidates.
        readings: Lines that say how the file was understood, for `ampc check`.
        cautions: Warnings about the file, which do not stop the job.
        exports: Writes further files of a result in a folder.
        statement: What the file says, by which an edit is noticed and named.
    """

    path: Path
    text: str
    results: Path
    problem: Problem
    options: dict[str, Any] = Factory(dict)
    given: dict[str, Any] = Factory(dict)
    outputs: dict[str, Output] = Factory(dict)
    readings: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    exports: Callable[[Result, Path], None] | None = None
    statement: Statement = Factory(lambda job: Statement.of({}, {job.path.name: job.path}), takes_self=True)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a job file and every file that it names, and raise `JobError` at the first mistake."""
        path = job_path(path)
        text, results = read_text(path), results_of(path)
        job = Section.parse(text, path)
        job.allow("model", "parameters", "data", "scenarios", "forecasts", "candidates", "run")
        with contextlib.chdir(results.parent):
            job.section("model", '[model] with command = ["./solver"]')
            job.section("run", "[run]", {})
            table = job.section("parameters", f"[parameters] with k = {priors.EXAMPLE}")
            parameters = Parameters.read(table, Section.parse(text, path, str).content["parameters"])
            asked = Asked.read(job, list(job.section("scenarios", "[scenarios.pumping]", {}).content))
            statement = Statement.of(job.content, job.named)
            problem = _problem(job, parameters, asked, results / RUNS)
        return cls(
            path=path,
            text=text,
            results=results,
            problem=problem,
            options=read_options(job.section("run", "[run]", {}), problem),
            outputs=asked.outputs,
            readings=tuple(parameters.readings),
            statement=statement,
        )

    def arguments(self, say: Callable[[str], None] = lambda _: None) -> dict[str, Any]:
        """All that `sample` needs to run this job. `say` is told what becomes of the stored runs."""
        arguments = with_sampler(self.options) | {"store": JobStore(self.results / STORE, say)}
        if (by_hand := self.runs_by_hand()) is not None:
            arguments.pop("asynchronous", None)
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
            with contextlib.suppress(OSError):
                (self.results / RUNS).rmdir()

    @property
    def program(self) -> FolderModel | None:
        """The model, if it runs in a folder."""
        model = adapter_of(self.problem.model)
        return model if isinstance(model, FolderModel) else None

    def runs_by_hand(self) -> RunsByHand | None:
        model = self.program
        return RunsByHand(model, self.problem.prior, self.results) if isinstance(model, ModelByHand) else None

    def shown(self, path: Path) -> str:
        """A path among the results, as seen from where the user named the job."""
        return printable(str(self.path.parent / path.relative_to(self.results.parent)))

    def command(self, verb: str, *more: str) -> str:
        """A call of `ampc` on this job, as the user would type it."""
        return printable(" ".join(["ampc", verb, *map(quoted, (self.path.as_posix(), *more))]))

    @property
    def wording(self) -> Wording:
        names = {*self.problem.prior.arguments, *self.problem._layout.shapes}
        return Wording.command_line(names) if is_control_file(self.path) else Wording(self.given, names)


def _problem(job: Section, parameters: Parameters, asked: Asked, runs: Path) -> Problem:
    with job.blaming("parameters"):
        prior = Prior.of(parameters.entries)
    section, others = job.section("model", ""), job.section("scenarios", "", {})
    models = Models(section, prior, parameters.spellings, runs)
    model, scenarios = models.calibrated(asked.of_scenario(None), list(asked.scenarios)), {}
    for name in others.content:
        scenario = others.section(name, "[scenarios.pumping], with a name")
        if not (outputs := asked.of_scenario(name)):
            raise scenario.error(None, f"no forecast uses it: give one scenario = {spelt(name)}")
        scenarios[name] = models.scenario(scenario, outputs)
    constraint = load_function(section, "constraint") if "constraint" in section else None
    units = asked.units | parameters.units
    with job.blaming(None):
        return Problem(
            model, prior, constraint=constraint, scenarios=scenarios, units=units, **asked.arguments()
        )
