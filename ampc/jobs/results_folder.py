"""The folder beside a job file: who may work in it, and how its results are replaced."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from ampc.store.lock import exclusive

RUNS, STORE, RESULT, REPORT, SUMMARY = "runs", "runs.db", "result.nc", "report.html", "summary.csv"
CHECK = "check.csv"
EARLIER, UNPUBLISHED = "earlier", "unpublished"
# What the job said when the results beside this file were made.
STATEMENT = ".job.json"
_LOCK, _DRAFT = ".lock", ".publishing"
_LEFTOVERS = (".*.part", ".ampc-*.partial")


class Busy(OSError):
    """Another call is at work on this job."""


class Held(OSError):
    """A file could not be replaced, as when Excel has it open."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} could not be replaced")
        self.path = path


def job_path(path: Path) -> Path:
    return path / "job.toml" if path.is_dir() else path


def is_control_file(path: Path) -> bool:
    return path.suffix.lower() == ".pst"


def results_of(path: Path) -> Path:
    return path.absolute().with_suffix(".results")


def results_for(path: Path) -> Path | None:
    """The results' folder, if the path is that of a job or of its results. None for any other file."""
    if path.is_dir() and any((path / name).exists() for name in (STORE, RESULT)):
        return path
    job = job_path(path)
    if not (job.suffix.lower() == ".toml" or is_control_file(job) or results_of(job).is_dir()):
        return None
    if not (job.exists() or results_of(job).exists()):
        raise FileNotFoundError(f"{job}: there is no such job file")
    return None if job.suffix in (".db", ".nc") else results_of(job)


@contextlib.contextmanager
def claimed(results: Path) -> Iterator[None]:
    """Have the folder to oneself, without what a killed call left there, or raise `Busy`."""
    results.mkdir(exist_ok=True)
    with exclusive(results / _LOCK) as held:
        if not held:
            raise Busy
        shutil.rmtree(results / _DRAFT, ignore_errors=True)
        for leftover in (path for pattern in _LEFTOVERS for path in results.glob(pattern)):
            with contextlib.suppress(OSError):
                leftover.unlink()
        yield


@contextlib.contextmanager
def draft_in(results: Path) -> Iterator[Path]:
    """An empty folder in which to write the files that `publish` then moves."""
    draft = results / _DRAFT
    draft.mkdir()
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def publish(draft: Path, results: Path, outdated: list[str]) -> Path | None:
    """Replace the results by the draft's files, and delete those named `outdated`: all of that, or none.

    Returns:
        The folder that keeps the earlier results, if there were any and they differ.

    Raises:
        Held: The earlier results are still in place, and the new ones in the draft.
    """
    names = sorted({*outdated, *(path.name for path in draft.iterdir())}, key=lambda name: name == STATEMENT)
    same = all(_equal(draft / name, results / name) for name in (SUMMARY, STATEMENT))
    copies = draft / EARLIER
    copies.mkdir()
    moved: list[str] = []
    try:
        for name in names:
            if (results / name).is_file():
                shutil.copy2(results / name, copies)
        for name in names:
            _move(draft / name, results / name)
            moved.append(name)
    except PermissionError:
        for each in moved:
            _move(results / each, draft / each)
            _move(copies / each, results / each)
        shutil.rmtree(copies, ignore_errors=True)
        raise Held(results / name) from None
    shutil.rmtree(results / UNPUBLISHED, ignore_errors=True)
    if same or not any((copies / name).exists() for name in (REPORT, RESULT)):
        return None
    (results / EARLIER).mkdir(exist_ok=True)
    return copies.rename(_next_in(results / EARLIER))


def set_aside(draft: Path, results: Path) -> Path:
    """Keep results that could not be published."""
    (results / UNPUBLISHED).mkdir(exist_ok=True)
    return draft.rename(_next_in(results / UNPUBLISHED))


def _next_in(folder: Path) -> Path:
    numbers = [int(each.name) for each in folder.iterdir() if each.name.isdecimal()]
    return folder / str(max(numbers, default=0) + 1)


def _equal(one: Path, other: Path) -> bool:
    return one.is_file() and other.is_file() and one.read_bytes() == other.read_bytes()


def _move(source: Path, target: Path) -> None:
    """A source that is absent makes the target absent."""
    if source.exists():
        source.replace(target)
    else:
        target.unlink(missing_ok=True)
