"""A scheduler's signal stops a job as Ctrl-C does."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOPPING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]

_received: list[int] = []


@contextmanager
def stopping_as_interrupt() -> Iterator[None]:
    """Meanwhile these signals raise KeyboardInterrupt, unless the user handles or ignores them."""
    owner = os.getpid()

    def interrupt(number: int, _: object) -> None:
        if (
            os.getpid() != owner
        ):  # A forked child has inherited this, and whoever signals it expects it to die.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        elif (
            not _received
        ):  # One often comes twice, to the process and to its group: let the clean-up finish.
            _received.append(number)
            raise KeyboardInterrupt

    taken = [
        number for number in STOPPING if _in_main_thread() and signal.getsignal(number) == signal.SIG_DFL
    ]
    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in taken:
            if signal.getsignal(number) is interrupt:
                signal.signal(number, signal.SIG_DFL)
            _received.clear()


def raise_if_stopped() -> None:
    """Interrupt again, in case a model's bare `except` has caught the first."""
    if _received:
        raise KeyboardInterrupt


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
