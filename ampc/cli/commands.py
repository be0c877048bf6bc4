"""The `ampc` command."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from ampc._support.version import __version__
from ampc._support.words import printable
from ampc.evaluation.failures import ModelError
from ampc.store.database import StoreError
from ampc.store.store import Store

INTERRUPTED = 130  # the shell's code for Ctrl-C
_JOB_COMMANDS = {
    "check": "read a job's files, run its model once, and show the outputs beside the data",
    "run": "run or resume a job, and write its results and report beside the job file",
}
_EXIT_CODES = {"run": "It exits with 0 if converged, 3 if not, 4 while it waits for runs, and 1 on an error."}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    parser = argparse.ArgumentParser(prog="ampc", description="Bayesian calibration of slow simulators.")
    parser.add_argument("--version", action="version", version=f"ampc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="write a small job that runs as it is")
    init.add_argument("path", metavar="DIR", type=Path, help="the folder to write it in")
    for name, purpose in _JOB_COMMANDS.items():
        job = commands.add_parser(name, help=purpose, description=purpose, epilog=_EXIT_CODES.get(name))
        job.add_argument("path", metavar="JOB", type=Path, help="a job file, or a folder with job.toml")
    status = commands.add_parser("status", help="show how the jobs in a store stand, even while they run")
    status.add_argument("store", metavar="STORE", help="the file given to sample(store=...)")
    demo = commands.add_parser("demo", help="calibrate a predator-prey model on the lynx and hare counts")
    demo.add_argument("--plot", metavar="PATH", type=Path, help="save a picture of the result")
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A terminal may lack the letters of a name.
    try:
        return _dispatch(arguments)
    except (StoreError, ModelError, OSError, ValueError, TypeError, ImportError) as error:
        lines = _without_own_frames(str(error)).splitlines()
        print("ampc:", "\n".join(map(printable, lines)), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        if arguments.command == "run":
            print("ampc: stopped. The finished runs are kept, and the same command resumes.", file=sys.stderr)
        return INTERRUPTED


def _dispatch(arguments: argparse.Namespace) -> int:
    """Each command imports what it needs, so that the light ones start at once."""
    if arguments.command == "status":
        print(Store(arguments.store).status())
        return 0
    if arguments.command == "init":
        from ampc.cli.init import init

        return init(arguments.path)
    if arguments.command == "check":
        from ampc.cli.check import check

        return check(arguments.path)
    if arguments.command == "run":
        from ampc.cli.run import run

        return run(arguments.path)
    from ampc.cli import demo

    return 0 if demo.run(arguments.plot).converged else 1


def _without_own_frames(message: str) -> str:
    """A model's traceback, less the frames in ampc. Of an external program's there is then nothing left."""
    package = re.escape(str(Path(__file__).parents[1]) + os.sep)
    message = re.sub(rf'^  File "{package}.*\n(?:    .*\n)*', "", message, flags=re.MULTILINE)
    return re.sub(r"Traceback \(most recent call last\):\n(?!  )(?:RuntimeError: )?", "", message)
