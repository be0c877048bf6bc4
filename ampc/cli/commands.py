"""The `ampc` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from ampc._support.version import __version__
from ampc.store.database import StoreError
from ampc.store.store import Store

INTERRUPTED = 130  # the shell's code for Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    parser = argparse.ArgumentParser(prog="ampc", description="Bayesian calibration of slow simulators.")
    parser.add_argument("--version", action="version", version=f"ampc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    status = commands.add_parser("status", help="show how the jobs in a store stand, even while they run")
    status.add_argument("store", metavar="STORE", help="the file given to sample(store=...)")
    demo = commands.add_parser("demo", help="calibrate a predator-prey model on the lynx and hare counts")
    demo.add_argument("--plot", metavar="PATH", type=Path, help="save a picture of the result")
    arguments = parser.parse_args(argv)
    try:
        if arguments.command == "status":
            print(Store(arguments.store).status())
            return 0
        from ampc.cli.demo import run

        return 0 if run(arguments.plot).converged else 1
    except (StoreError, OSError, ValueError, ImportError) as error:
        print(f"ampc: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED
