"""`ampc run`: a job, from its file to its report."""

import warnings
from collections import Counter
from pathlib import Path

from attrs import evolve

from ampc._support.warning_types import ConvergenceWarning
from ampc._support.words import counted, printable
from ampc.cli.working import at_work
from ampc.evaluation.runners.base import Waiting
from ampc.inference.result import Result
from ampc.inference.sample import sample
from ampc.jobs import results_folder
from ampc.jobs.by_hand import PENDING
from ampc.jobs.job_file import JobFile
from ampc.jobs.results_folder import REPORT, RESULT, Held
from ampc.jobs.statement import Statement
from ampc.report.page import JobDetails, write_report
from ampc.report.tables import write_tables

CONVERGED, NOT_CONVERGED, WAITING = 0, 3, 4
# More folders than this are not listed one by one.
_MOST_LISTED = 20


def run(job: JobFile) -> int:
    with at_work(job):
        statement, earlier = job.statement.with_sources(job.program), Statement.read(job.results)
        if changes := statement.changes_since(earlier) if earlier else []:
            print("Since the last report:", *changes, sep="\n  ", flush=True)
        options = job.arguments(say=lambda sentence: print(printable(sentence), flush=True))
        by_hand = options.get("executor")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # The summary says the same.
                result = _reworded(sample(job.problem, **options), job)
        except Waiting:
            return ask_for_runs(job, options["executor"].waiting, job.command("run"))
        if by_hand is not None:
            by_hand.set_aside_others()
        try:
            kept = _publish(job, result, statement, earlier.written if earlier else [])
        finally:  # Printing comes last, since a pipe may have closed.
            print(result.summary())
    if kept is not None:
        compare = job.command("compare", job.shown(kept))
        print(f"\nThe earlier results are in {job.shown(kept)}, and `{compare}` shows what differs.", end="")
    print(f"\nThe report is {job.shown(job.results / REPORT)}")
    return CONVERGED if result.converged else NOT_CONVERGED


def _reworded(result: Result, job: JobFile) -> Result:
    return evolve(
        result,
        message=job.wording(result.message),
        warnings=tuple(map(job.wording, result.warnings)),
        notes=tuple(map(job.wording, result.notes)),
    )


def _publish(job: JobFile, result: Result, statement: Statement, outdated: list[str]) -> Path | None:
    with results_folder.draft_in(job.results) as draft:
        result.save(draft / RESULT)
        write_tables(result, draft)
        if job.exports is not None:
            job.exports(result, draft)
        write_report(result, draft / REPORT, JobDetails(job.path.name, job.text))
        statement.write(draft)
        try:
            return results_folder.publish(draft, job.results, outdated)
        except Held as held:
            aside = results_folder.set_aside(draft, job.results)
            raise PermissionError(
                f"{job.shown(held.path)} cannot be replaced, as when a spreadsheet has it open. "
                f"The new results are in {job.shown(aside)}. To put them in place of the old ones, "
                f"close that file and call `{job.command('run')}` again."
            ) from None


def ask_for_runs(job: JobFile, waiting: dict[Path, str], command: str) -> int:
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
        f"Then call `{command}` again."
    )
    if "batch" not in job.options:
        print("To be asked for several runs at a time, set batch = 8 under [run].")
    return WAITING
