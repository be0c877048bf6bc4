"""Telling the runs on an executor that their job has stopped, which no executor can do.

The sign is an empty file, since that reaches the threads and processes of a machine alike.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_JOB: ContextVar[str | None] = ContextVar("job", default=None)


class Withdrawn(BaseException):
    """Nobody waits for this run any more. Like an interrupt, it is no failure of the model."""


def _sign(job: str) -> Path:
    return Path(tempfile.gettempdir()) / f"ampc-stopped-{job}"


def withdraw(job: str) -> None:
    """Stop the job's runs on this machine."""
    with suppress(OSError):
        _sign(job).touch()


@contextmanager
def running_for(job: str) -> Iterator[None]:
    token = _JOB.set(job)
    try:
        raise_if_withdrawn()
        yield
    finally:
        _JOB.reset(token)


def raise_if_withdrawn() -> None:
    with suppress(OSError):  # There may be no temporary directory.
        if (job := _JOB.get()) is not None and os.access(_sign(job), os.F_OK):
            raise Withdrawn
