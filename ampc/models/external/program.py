"""Run a program, and leave none of its processes behind when it is interrupted or fails."""

import os
import shutil
import signal
import subprocess
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ampc._support.text import decode
from ampc._support.words import printable_lines
from ampc.models.external.processes.ending import MARK, Ending, Watchdog, family, handle
from ampc.models.external.processes.withdrawal import raise_if_withdrawn

STDOUT, STDERR = "stdout.txt", "stderr.txt"
CENSUS_SECONDS = 0.2  # between two looks at the program's children: each look reads the process table
TAIL_LINES, TAIL_CHARACTERS = 15, 2000  # enough for a traceback, and still one screen
_WINDOWS_CTRL_C = 0xC000013A  # the exit status of a program that it ended


def run_program(arguments: Sequence[str], directory: Path, stdin: Path | None, first: bool = True) -> None:
    """Run it in `directory`, with its two streams in files there. Raise unless its exit status is 0."""
    mode = "wb" if first else "ab"
    # Where there are no process groups, all that the program starts is known by a number that it inherits.
    group = None if hasattr(os, "getpgid") else uuid.uuid4().int
    with (
        (stdin or Path(os.devnull)).open("rb") as source,
        (directory / STDOUT).open(mode) as out,
        (directory / STDERR).open(mode) as err,
    ):
        # It stays in our process group, so that a terminal's or a scheduler's signal reaches it too.
        process = subprocess.Popen(
            [_located(arguments[0], directory), *arguments[1:]],
            cwd=directory,
            env={**os.environ, "PWD": str(directory), **({f"{MARK}{group}": "1"} if group else {})},
            stdin=source,
            stdout=out,
            stderr=err,
        )
    _see_out(process, group or process.pid)
    if process.returncode in (-signal.SIGINT, _WINDOWS_CTRL_C):
        raise KeyboardInterrupt  # the user stopped it, which is no failure of the model
    if process.returncode < 0:
        raise RuntimeError(
            f"was killed by signal {-process.returncode} ({signal.strsignal(-process.returncode)})"
        )
    if process.returncode > 0:
        raise RuntimeError(f"exited with status {process.returncode}")


def _located(program: str, directory: Path) -> str:
    """Its full path. Windows would look in other folders than PATH's first, and would find no `run.bat`."""
    found = shutil.which(program if program == Path(program).name else directory / program)
    return os.path.abspath(found) if found else program  # noqa: PTH100 (a link keeps its name)


def _see_out(process: subprocess.Popen, group: int) -> None:
    # Ctrl-C may end a wrapper script first, and its children cannot be found once it has gone.
    known, watchdog = [], None
    try:
        known = handle(process.pid)
        while process.returncode is None:
            try:
                process.wait(CENSUS_SECONDS)
            except subprocess.TimeoutExpired:
                known = family(known)
                watchdog = watchdog or Watchdog(process.pid)
                raise_if_withdrawn()
    finally:
        try:
            if process.returncode != 0:
                Ending(known, group).finish()
        finally:
            process.kill()
            process.wait()
            if watchdog is not None:
                watchdog.dismiss()


def last_words(directory: Path) -> str:
    """The end of the program's stderr, or of its stdout if stderr is empty, as a paragraph of an error."""
    for stream, name in (("stderr", STDERR), ("stdout", STDOUT)):
        with suppress(OSError), (directory / name).open("rb") as file:
            # Starting at a multiple of four keeps UTF-16 in step.
            file.seek(max(0, file.seek(0, os.SEEK_END) // 4 - TAIL_CHARACTERS) * 4)
            if text := decode(file.read()).strip()[-TAIL_CHARACTERS:]:
                return f"\nIts {stream} ends:\n" + printable_lines("\n".join(text.splitlines()[-TAIL_LINES:]))
    return ""
