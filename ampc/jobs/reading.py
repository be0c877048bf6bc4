"""A job, from a file of either kind."""

import contextlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from attrs import evolve

from ampc._support.warning_types import CalibrationWarning
from ampc.jobs.job_file import JobFile
from ampc.jobs.options import read_options, with_sampler
from ampc.jobs.results_folder import is_control_file, job_path, results_of
from ampc.jobs.section import Section
from ampc.problem import Problem

_COMMAND_LINE = Path("the command line")


def read_job(path: str | os.PathLike[str]) -> tuple[Problem, dict[str, Any]]:
    """Read a job file or a PEST control file, so that `sample(problem, **options)` runs it.

    Args:
        path: The file, or a folder with a `job.toml`.

    Returns:
        The problem, and the arguments of `sample`. Their `store` is the one that `ampc run` uses, so
        neither repeats the other's runs.

    Raises:
        ValueError: The file, or one that it names, has a mistake. The message says where.

    Examples:
        >>> import ampc
        >>> from ampc.cli import main
        >>> _ = main(["init", "well"])  # doctest: +ELLIPSIS
        Wrote job.toml, ...
        >>> problem, options = ampc.read_job("well/job.toml")
        >>> problem.names, options["rng"]
        (('rate', 'rest'), 0)
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name a job file, such as 'job.toml', not {path!r}")
    job = read(Path(path).expanduser())
    for caution in job.cautions:
        warnings.warn(caution, CalibrationWarning, stacklevel=2)
    with contextlib.suppress(OSError):  # The problem may still serve, with another store.
        job.results.mkdir(exist_ok=True)
    return job.problem, job.arguments()


def read(path: Path, given: Mapping[str, Any] | None = None) -> JobFile:
    """`given` has the command line's options, which take the place of the file's own."""
    path, options = job_path(path), dict(given or {})
    command_line = Section(options, _COMMAND_LINE)
    if is_control_file(path) and path.is_file():
        from ampc.jobs.pest import read_control_file

        job = read_control_file(path, results_of(path), infer_noise=options.pop("infer_noise", False))
    else:
        command_line.refuse(["infer_noise"], "a job file says which noise is unknown, by a prior for its sd")
        job = JobFile.read(path)
    settings = job.options | read_options(command_line, job.problem)
    with_sampler(settings)  # for its refusals
    return evolve(job, given=dict(given or {}), options=settings)
