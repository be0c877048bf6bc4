"""What the `ampc` command takes."""

import argparse
from pathlib import Path
from typing import Any

from ampc._support.version import __version__

_JOB = "a job file, a folder with job.toml, or a PEST control file"
_EXIT_CODES = "It exits with 0 if converged, 3 if not, 4 while it waits for runs, and 1 on an error."
_COUNT: dict[str, Any] = {"type": int, "metavar": "N"}
_FLAG: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
# These are the keys of [run], which jobs/options.py checks.
OPTIONS: dict[str, tuple[dict[str, Any], str]] = {
    "workers": (_COUNT, "runs to make at the same time; give --batch too"),
    "batch": (_COUNT, "runs to ask for at once"),
    "seed": (_COUNT, "the same seed gives the same result"),
    "max_runs": (_COUNT, "the most runs that you can afford"),
    "timeout": ({"type": float, "metavar": "SECONDS"}, "end a run that takes longer, and count it as failed"),
    "search": ({"metavar": "DEPTH"}, "how hard to look for other good fits: quick, standard or thorough"),
    "draws": (_COUNT, "draws for each chain"),
    "chains": (_COUNT, "the number of chains"),
    "exact": (_FLAG, "test every step of the chains on the model itself, for many more runs"),
    "asynchronous": (_FLAG, "give a worker its next run as soon as it is free"),
    "sampler": ({"metavar": "NAME"}, "default, or ensemble: approximate, for thousands of parameters"),
    "members": (_COUNT, "the ensemble's runs in each round"),
    "rounds": (_COUNT, "the ensemble's rounds"),
    "progress": (_FLAG, "show the progress"),
    "infer_noise": (
        {"action": "store_const", "const": True},
        "for PEST: infer a noise factor for each group",
    ),
}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="ampc", description="Bayesian calibration of slow simulators.")
    top.add_argument("--version", action="version", version=f"ampc {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, epilog=epilog)

    init = command("init", "write a small job that runs as it is")
    init.add_argument("path", metavar="DIR", type=Path, help="the folder to write it in")

    check = command("check", "read a job's files, run its model once, and show the outputs beside the data")
    run = command("run", "run or resume a job, and write its results and report beside it", _EXIT_CODES)
    for each in (check, run):
        each.add_argument("path", metavar="JOB", type=Path, help=_JOB)
        options = each.add_argument_group("options that take the place of the job's own")
        for key, (settings, purpose) in OPTIONS.items():
            options.add_argument(f"--{key.replace('_', '-')}", help=purpose, **settings)

    check.add_argument(
        "--runs", help="run N draws of the prior, and see whether they reach the data", **_COUNT
    )

    status = command("status", "show how a job stands, even while it runs")
    status.add_argument("path", metavar="JOB", type=Path, help=f"{_JOB}, or a store of runs")

    write = command("write", "write the input files of a finished job's best fit, and of draws")
    write.add_argument("path", metavar="JOB", type=Path, help=_JOB)
    write.add_argument("folder", metavar="DIR", type=Path, help="the folder to write them in")
    write.add_argument("--draws", dest="count", default=0, help="write N posterior draws too", **_COUNT)

    compare = command("compare", "set finished jobs side by side")
    compare.add_argument("paths", metavar="JOB", type=Path, nargs="+", help=f"{_JOB}, or a folder of results")

    demo = command("demo", "calibrate a predator-prey model on the lynx and hare counts")
    demo.add_argument("--plot", metavar="PATH", type=Path, help="save a picture of the result")
    return top


def job_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, under their keys in a job file."""
    return {key: value for key, value in vars(arguments).items() if key in OPTIONS and value is not None}
