"""Ending a process with all that it started: SIGTERM, time to clean up, and then SIGKILL.

The watchdog runs this file as a script, so it imports nothing from ampc.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

# Time for a wrapper to cancel its job on a cluster, or for a solver to give its licence back.
GRACE_SECONDS = 5.0
LOOK_SECONDS = 0.02
# Where there are no process groups, a group's members have this and its number in their environment.
MARK = "AMPC_GROUP_"


def handle(pid: int) -> list[Any]:
    """The process, if it still exists, in a form that is never taken for a later one with its number."""
    import psutil

    with suppress(psutil.Error):
        return [psutil.Process(pid)]
    return []


def family(processes: Iterable[Any]) -> list[Any]:
    """Those of these processes and their descendants that have not ended, parents first."""
    import psutil

    found: dict[Any, None] = {}
    for process in filter(_lives, processes):
        if process not in found:
            with suppress(psutil.Error):
                found |= dict.fromkeys([process, *process.children(recursive=True)])
    return [process for process in found if process.pid != os.getpid() and _lives(process)]


def _lives(process: Any) -> bool:
    import psutil

    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _is_member(pid: int, group: int) -> bool:
    import psutil

    with suppress(OSError, psutil.Error):
        if hasattr(os, "getpgid"):
            return os.getpgid(pid) == group
        return f"{MARK}{group}" in psutil.Process(pid).environ()
    return False


class Ending:
    """Asks some processes, their descendants and the members of a process group to end."""

    def __init__(self, processes: Iterable[Any], group: int) -> None:
        self._left, self._group = list(processes), group
        self._deadline = time.monotonic() + GRACE_SECONDS
        self._signal("terminate")

    @property
    def is_over(self) -> bool:
        """Whether all have ended, or their time is up."""
        return time.monotonic() > self._deadline or not (any(map(_lives, self._left)) or self._find())

    def finish(self) -> None:
        """Wait for that, and kill whatever is left."""
        try:
            while not self.is_over:
                time.sleep(LOOK_SECONDS)
        finally:
            self._signal("kill")

    def _signal(self, method: str) -> None:
        import psutil

        # A parent goes first, or it might answer a child's death by starting another.
        for process in self._find():
            with suppress(psutil.Error):
                getattr(process, method)()

    def _find(self) -> list[Any]:
        import psutil

        members = [each for pid in psutil.pids() if _is_member(pid, self._group) for each in handle(pid)]
        self._left = family([*self._left, *members])
        return self._left


class Watchdog:
    """Ends a process's family if we die first. Unlike a thread, it outlives us and needs no GIL."""

    def __init__(self, pid: int) -> None:
        self._process = None
        # A run is worth more than its watchdog, which cannot start at a limit on processes.
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", __file__, str(pid), *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def dismiss(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            with process:
                process.kill()


if __name__ == "__main__":
    sys.stdin.read()  # Nothing is ever written: this returns when the other end's process has died.
    sys.path += sys.argv[2:]
    Ending(handle(int(sys.argv[1])), int(sys.argv[1])).finish()
