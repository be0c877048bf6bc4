"""What holds while a command runs a job's model."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

from ampc._support.warning_types import CalibrationWarning
from ampc.evaluation.failures import ModelError
from ampc.jobs.job_file import JobFile
from ampc.jobs.results_folder import RUNS, Busy, claimed
from ampc.models.external.run_folder import clear_leftovers
from ampc.store.database import StoreError


@contextlib.contextmanager
def at_work(job: JobFile) -> Iterator[None]:
    """No other call works on the job, what a killed one left is gone, and advice is in the job's terms."""
    try:
        with claimed(job.results), job.working(), warnings.catch_warnings():
            clear_leftovers(job.results / RUNS)
            warnings.showwarning = partial(_show_warning, job)
            yield
    except Busy:
        raise Busy(
            f"{job.path} is already being run by another call, so this one made no runs. "
            f"`{job.command('status')}` shows how far that has got."
        ) from None
    except StoreError as error:
        advice = f"To start afresh and keep the old runs, rename {job.shown(job.results)}."
        raise StoreError(f"{job.wording(str(error))}\n{advice}") from None
    except (ModelError, ValueError, TypeError) as error:
        # What follows the first line is the model's own words.
        first, *rest = str(error).split("\n")
        error.args = ("\n".join([job.wording(first), *rest]),)
        raise


def _show_warning(
    job: JobFile, message: Warning | str, category: type[Warning], file: str, line: int, *_: Any, **__: Any
) -> None:
    if issubclass(category, CalibrationWarning):
        sys.stderr.write(f"ampc: warning: {job.wording(str(message))}\n")
    else:
        sys.stderr.write(warnings.formatwarning(message, category, file, line))
