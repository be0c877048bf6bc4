"""`ampc run`: a job, from its file to its report."""

import shlex
import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from ampc._support.warning_types import CalibrationWarning, ConvergenceWarning
from ampc._support.words import counted, printable
from ampc.evaluation.runners.base import Waiting
from ampc.inference.sample import sample
from ampc.jobs.by_hand import PENDING
from ampc.jobs.job_file import JobFile
from ampc.report.page import JobDetails, write_report
from ampc.report.tables import write_draws, write_summary
from ampc.store.database import StoreError

CONVERGED, NOT_CONVERGED, WAITING = 0, 3, 4
# More folders than this are not listed one by one.
_MOST_LISTED = 20


def run(job: JobFile) -> int:
    options = job.arguments()
    by_hand = options.get("executor")
    job.results.mkdir(exist_ok=True)
    try:
        with job.working(), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The summary says the same.
            warnings.showwarning = _show_warning
            result = sample(job.problem, **options)
    except Waiting:
        assert by_hand is not None
        _ask_for_runs(job, by_hand.waiting)
        return WAITING
    except StoreError as error:
        advice = f"To start afresh and keep the old runs, rename {job.shown(job.results)}."
        raise StoreError(f"{error}\n{advice}") from None
    if by_hand is not None:
        by_hand.set_aside_others()
    print(result.summary())
    result.save(job.results / "result.nc")
    write_draws(result, job.results / "draws.csv")
    write_summary(result, job.results / "summary.csv")
    if job.exports is not None:
        job.exports(result, job.results)
    places = {name: each.places for name, each in job.outputs.items() if each.places}
    write_report(result, job.results / "report.html", JobDetails(job.path.name, job.text, places))
    print(f"\nThe report is {job.shown(job.results / 'report.html')}")
    return CONVERGED if result.converged else NOT_CONVERGED


def _show_warning(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any
) -> None:
    ours = issubclass(category, CalibrationWarning)
    text = (
        f"ampc: warning: {message}\n" if ours else warnings.formatwarning(message, category, filename, lineno)
    )
    sys.stderr.write(text)


def _ask_for_runs(job: JobFile, waiting: dict[Path, str]) -> None:
    print(f"Waiting for {counted(len(waiting), 'run')} in {job.shown(job.results / PENDING)}:\n")
    commonest = Counter(waiting.values()).most_common(1)[0][0]
    listed = sorted(waiting, key=lambda folder: (waiting[folder] == commonest, folder))[:_MOST_LISTED]
    for folder in listed:
        print(f"  {folder.name}: {printable(waiting[folder])}")
    if len(waiting) > len(listed):
        print(f"  and {len(waiting) - len(listed)} more")
    print(
        "\nRun the simulator on each folder, and put its outputs there. What it prints goes in stdout.txt."
        "\nIf a run fails, put a file named `failed` in its folder.\n"
        f"Then call `ampc run {printable(shlex.quote(job.path.as_posix()))}` again."
    )
    if "batch" not in job.options:
        print("To be asked for several runs at a time, set batch = 8 under [run].")
