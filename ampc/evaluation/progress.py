"""What the user sees while a job runs."""

import os
import sys
import threading
import time
from contextlib import suppress
from datetime import timedelta
from typing import Any

from ampc._support.words import counted, printable
from ampc.evaluation.runners.tracker import Tracker

# A log gets a line for each phase, and otherwise no more than one in this many seconds.
LOG_INTERVAL = 30.0
# A bar is redrawn no faster than the eye can follow.
BAR_INTERVAL = 0.1
# A bar saves up this many seconds' redraws while it waits, so that it shows the end of a burst of runs.
BAR_CREDIT = 60.0
# Between updates a bar is redrawn this often. A log first speaks up after this many seconds of silence, and
# then every LOG_INTERVAL. While nothing runs for want of a worker it thins out, down to once in so many.
TICK, FIRST_SILENCE, LONGEST_SILENCE = 1.0, 10.0, 600.0


class Progress:
    """The phase, the runs, the best fit and the current error: a bar for people, plain lines for logs."""

    def __init__(self, shown: bool = False, max_runs: int | None = None) -> None:
        self._shown = shown and sys.stderr is not None
        self._bar = _bar(max_runs) if self._shown and _is_watched() else None
        self._phase, self._runs = "start", 0
        self.error, self.fit = float("nan"), ""
        self._phases_seen: set[str] = set()
        self._began = self._due = self._last_shown = time.monotonic()
        self._tracker: Tracker | None = None
        self._silence = FIRST_SILENCE
        self._closed, self._showing = threading.Event(), threading.RLock()

    @property
    def shown(self) -> bool:
        return self._shown

    @property
    def workers(self) -> int:
        return self._tracker.activity.workers if self._tracker else 0

    def watch(self, tracker: Tracker) -> None:
        """Show the runs in flight too, and go on showing them while the job waits or computes."""
        self._tracker = tracker
        if self._shown:
            threading.Thread(target=self._tick, args=(tracker,), name="ampc-progress", daemon=True).start()

    def _tick(self, tracker: Tracker) -> None:
        while not self._closed.wait(TICK):
            with self._showing, suppress(OSError, ValueError):  # The stream may have been closed.
                due = self._bar is not None or time.monotonic() - self._last_shown >= self._silence
                if self._shown and due:
                    self._show(self._phase)
                    wait = 0 if tracker.activity.starts else tracker.activity.longest_wait(time.time())
                    self._silence = min(max(wait, LOG_INTERVAL), LONGEST_SILENCE)
                elif tracker.activity.starts:
                    self._silence = min(self._silence, LOG_INTERVAL)

    def say(self, sentence: str) -> None:
        """Show a line of its own, which stays."""
        with self._showing:
            if self._shown:
                write = print if self._bar is None else self._bar.write
                write(f"ampc: {printable(sentence)}", file=sys.stderr)

    def update(self, phase: str | None = None, runs: int | None = None, error: float | None = None) -> None:
        """Take note of whatever is given, and show it if that is due."""
        self.error = self.error if error is None else float(error)
        if not self._shown:
            return
        self._phase = self._phase if phase is None else phase
        self._runs = self._runs if runs is None else runs
        if self._phase not in self._phases_seen or time.monotonic() >= self._due:
            with self._showing:
                self._show(self._phase)
            self._silence = min(self._silence, LOG_INTERVAL)

    def close(self, word: str = "done") -> None:
        """Show the final figures, and then nothing more."""
        self._closed.set()
        with self._showing, suppress(OSError):  # After SIGHUP there is no terminal.
            if self._shown:
                self._shown = False
                self._show(word)
                if self._bar is not None:
                    self._bar.close()

    def _show(self, phase: str) -> None:
        self._phases_seen.add(phase)
        now = self._last_shown = time.monotonic()
        phase, details = (
            printable(phase),
            self._tracker.activity.phrases(time.time()) if self._tracker else [],
        )
        details += [self.fit] if self.fit else []
        details += [f"surrogate error {self.error:.2g}"] if self.error >= 0 else []
        if self._bar is None:
            self._due = now + LOG_INTERVAL
            runs, elapsed = counted(self._runs, "run"), timedelta(seconds=int(now - self._began))
            print(
                f"ampc {phase}: {runs} [{', '.join([str(elapsed), *details])}]", file=sys.stderr, flush=True
            )
        else:
            self._due = max(self._due, now - BAR_CREDIT) + BAR_INTERVAL
            self._bar.n = self._runs
            self._bar.set_description_str(f"ampc {phase}", refresh=False)
            self._bar.set_postfix_str(", ".join(details))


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

    count = "{n} runs" if total is None else "|{bar:10}| {n} of at most {total} runs"
    return tqdm(total=total, desc="ampc", bar_format="{desc}: " + count + " [{elapsed}{postfix}]")
