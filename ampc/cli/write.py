"""`ampc write`: the input files of a finished job's best fit, and of its draws."""

import os
import sys
from pathlib import Path

import numpy as np

from ampc._support.arrays import Array
from ampc._support.words import counted, printable
from ampc.inference.result import Result, load
from ampc.jobs.job_file import JobFile
from ampc.jobs.results_folder import RESULT, SUMMARY
from ampc.jobs.statement import Statement
from ampc.models.external.folder import FolderModel
from ampc.models.external.run_folder import remove
from ampc.priors.prior import Prior
from ampc.report.tables import write_csv

BEST, VALUES = "best", "parameters.csv"


def write(job: JobFile, folder: Path, draws: int) -> int:
    model, prior = job.program, job.problem.prior
    if model is None:
        raise ValueError(
            f"the model of {job.path} is no program, so it has no input files. "
            f"Its best fit is the column `best` of {job.shown(job.results / SUMMARY)}"
        )
    result = _result(job)
    if not 0 <= draws <= (most := result.draws.shape[0] * result.draws.shape[1]):
        raise ValueError(f"--draws is {draws:,}, but the job has {counted(most, 'draw')}")
    names = [BEST, *(f"draw-{number:0{len(str(draws))}}" for number in range(1, draws + 1))]
    _refuse_place(folder, [*names, VALUES], model)
    assert result.best_fit is not None
    # Spaced evenly along the chains, the draws are as nearly independent as they can be.
    rows = [
        prior.with_fixed(result.best_fit.parameters),
        *_inputs(result, prior, np.arange(draws) * most // max(draws, 1)),
    ]
    made = []
    try:
        for name, values in zip(names, rows, strict=True):
            (folder / name).mkdir(parents=True)
            made.append(folder / name)
            model._write_inputs(folder / name, model._filled(values))
        write_csv(
            folder / VALUES,
            [("folder", *prior.all_names), *zip(names, *np.transpose(rows).tolist(), strict=True)],
        )
    except BaseException:
        for each in made:
            remove(each)
        raise
    beside = f", and those of {counted(draws, 'draw')} beside it" if draws else ""
    print(
        printable(
            f"Wrote the input files of the best fit in {folder / BEST}{beside}. {VALUES} has the values."
        )
    )
    return 0


def _result(job: JobFile) -> Result:
    again = f"call `{job.command('run')}` first"
    if not (job.results / RESULT).exists():
        raise FileNotFoundError(f"{job.path} has no results yet: {again}")
    result, prior = load(job.results / RESULT), job.problem.prior
    if result.best_fit is None:
        raise ValueError(f"no run of {job.path} fits the data at all, so there is no best fit to write")
    if not _fits(result, prior):
        raise ValueError(f"the parameters of {job.path} are not those of its results: {again}")
    now, earlier = job.statement.with_sources(job.program), Statement.read(job.results)
    if earlier and (changes := now.changes_since(earlier) + now.sources_changed_since(earlier)):
        _warn(f"the values are from before these edits: {printable('; '.join(changes))}.")
    if not result.converged:
        _warn("the job did not converge, so its draws may be wrong. Its report says why.")
    return result


def _fits(result: Result, prior: Prior) -> bool:
    names = prior.scalar_names
    return (
        result.names[: len(names)] == names
        and result.fixed == prior.fixed
        and {name: each.size for name, each in result._fields.items()}
        == {name: each.field.size for name, each in prior.fields.items()}
    )


def _inputs(result: Result, prior: Prior, draws: np.ndarray) -> Array:
    parameters = np.empty((len(draws), prior.size))
    parameters[:, prior.scalars] = np.concatenate(result.draws)[draws, : len(prior.scalars)]
    for name, block in prior.fields.items():
        parameters[:, block.values] = result._fields[name].source.values(draws)
    return prior.with_fixed(parameters)


def _refuse_place(folder: Path, names: list[str], model: FolderModel) -> None:
    for name in names:
        if os.path.lexists(folder / name):
            raise FileExistsError(
                f"{folder / name} exists already, and nothing was written: name another folder"
            )
    for copied in model.files:
        if folder.resolve().is_relative_to(copied.resolve()):
            raise ValueError(
                f"{folder} lies in {copied.name}, which every run copies: name a folder outside it"
            )


def _warn(text: str) -> None:
    print("ampc: warning:", text, file=sys.stderr)
