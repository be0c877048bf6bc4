"""The `ampc` command."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from ampc._support.shell import quoted
from ampc._support.words import printable
from ampc.cli.arguments import job_options, parser
from ampc.evaluation.failures import ModelError
from ampc.jobs.results_folder import STORE, results_for
from ampc.store.database import StoreError
from ampc.store.store import Store

INTERRUPTED = 130  # the shell's code for Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A terminal may lack the letters of a name.
    try:
        return _dispatch(arguments)
    except (StoreError, ModelError, OSError, ValueError, TypeError, ImportError) as error:
        lines = _without_own_frames(str(error)).splitlines()
        print("ampc:", "\n".join(map(printable, lines)), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        if arguments.command == "run" or getattr(arguments, "runs", None):
            print("ampc: stopped. The finished runs are kept, and the same command resumes.", file=sys.stderr)
        return INTERRUPTED


def _dispatch(arguments: argparse.Namespace) -> int:
    """Each command imports what it needs, so that the light ones start at once."""
    if arguments.command == "status":
        print(Store(_store_of(arguments.path)).status())
        return 0
    if arguments.command == "init":
        from ampc.cli.init import init

        return init(arguments.path)
    if arguments.command == "demo":
        from ampc.cli import demo

        return 0 if demo.run(arguments.plot).converged else 1
    if arguments.command == "compare":
        from ampc.cli.compare import compare

        return compare(arguments.paths)
    from ampc.jobs.reading import read

    job = read(arguments.path, job_options(arguments))
    for caution in job.cautions:
        print("ampc: warning:", printable(caution), file=sys.stderr)
    if arguments.command == "check":
        from ampc.cli.check import check

        return check(job, arguments.runs)
    if arguments.command == "write":
        from ampc.cli.write import write

        return write(job, arguments.folder, arguments.count)
    from ampc.cli.run import run

    return run(job)


def _store_of(path: Path) -> Path:
    """A job's store is found without reading the job, which may be slow, or be in the midst of an edit."""
    if (results := results_for(path)) is None:
        return path
    if not (results / STORE).exists():
        raise FileNotFoundError(
            f"{path} has made no runs yet: `ampc run {quoted(path.as_posix())}` starts it"
        )
    return results / STORE


def _without_own_frames(message: str) -> str:
    """A model's traceback, less the frames in ampc. Of an external program's there is then nothing left."""
    package = re.escape(str(Path(__file__).parents[1]) + os.sep)
    message = re.sub(rf'^  File "{package}.*\n(?:    .*\n)*', "", message, flags=re.MULTILINE)
    return re.sub(r"Traceback \(most recent call last\):\n(?!  )(?:RuntimeError: )?", "", message)
