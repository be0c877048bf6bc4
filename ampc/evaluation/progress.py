"""What the user sees while a job runs."""

import os
import sys
import time
from datetime import timedelta
from typing import Any

from ampc._support.words import counted

# A log gets a line for each phase, and otherwise no more than one in this many seconds.
LOG_INTERVAL = 30.0
# A bar is redrawn no faster than the eye can follow.
BAR_INTERVAL = 0.1
# A bar saves up this many seconds' redraws while it waits, so that it shows the end of a burst of runs.
BAR_CREDIT = 60.0


class Progress:
    """The phase, the runs so far and the current error: a bar for people, plain lines for logs."""

    def __init__(self, shown: bool = False, max_runs: int | None = None) -> None:
        self._shown = shown and sys.stderr is not None
        self._bar = _bar(max_runs) if self._shown and _is_watched() else None
        self._phase, self._runs = "start", 0
        self.error = float("nan")
        self._phases_seen: set[str] = set()
        self._began = self._due = time.monotonic()

    def update(self, phase: str | None = None, runs: int | None = None, error: float | None = None) -> None:
        """Take note of whatever is given, and show it if that is due."""
        self.error = self.error if error is None else float(error)
        if not self._shown:
            return
        self._phase = self._phase if phase is None else phase
        self._runs = self._runs if runs is None else runs
        if self._phase not in self._phases_seen or time.monotonic() >= self._due:
            self._show(self._phase)

    def close(self, word: str = "done") -> None:
        """Show the final figures, and then nothing more."""
        if self._shown:
            self._show(word)
            if self._bar is not None:
                self._bar.close()
        self._shown = False

    def _show(self, phase: str) -> None:
        self._phases_seen.add(phase)
        now = time.monotonic()
        error = f"surrogate error {self.error:.2g}" if self.error >= 0 else ""
        if self._bar is None:
            self._due = now + LOG_INTERVAL
            runs, elapsed = counted(self._runs, "run"), timedelta(seconds=int(now - self._began))
            print(f"ampc {phase}: {runs} [{elapsed}{error and ', '}{error}]", file=sys.stderr, flush=True)
        else:
            self._due = max(self._due, now - BAR_CREDIT) + BAR_INTERVAL
            self._bar.n = self._runs
            self._bar.set_description_str(f"ampc {phase}", refresh=False)
            self._bar.set_postfix_str(error)


def _is_watched() -> bool:
    if "ipykernel" in sys.modules:
        return True
    try:
        # A terminal of no size, as some containers have, gets lines: tqdm would draw nothing on it.
        return min(os.get_terminal_size(sys.stderr.fileno())) > 0
    except (AttributeError, OSError, ValueError):
        return bool(getattr(sys.stderr, "isatty", bool)())


def _bar(total: int | None) -> Any:
    # The text bar serves notebooks too: the widget needs an extension that many lack.
    from tqdm import tqdm

    count = "{n} runs" if total is None else "|{bar}| {n} of at most {total} runs"
    return tqdm(total=total, desc="ampc", bar_format="{desc}: " + count + " [{elapsed}{postfix}]")
