"""What a running job can already tell its user. None of it changes what the job does."""

from collections.abc import Sequence

import numpy as np
from attrs import define

from ampc._support.arrays import Array
from ampc.evaluation.progress import Progress
from ampc.problem import Problem
from ampc.store.attempt import Attempt

# A descent renews its slopes about this many times before it gives up, and never in fewer runs than these.
RENEWALS, FEWEST_RUNS = 3, 12
# A fit that is not better by this share is no progress.
GAIN = 0.02
# Rounds are worth giving up once waiting has taken this share of their time, and these seconds.
IDLE_SHARE, IDLE_SECONDS = 0.3, 2.0
# The phases that need not wait for their slowest run.
UNHURRIED = ("search", "multistart", "refine")


@define(eq=False)
class BestFit:
    """Shows the best fit so far, and warns once it has stopped improving while it is still implausible."""

    problem: Problem
    progress: Progress
    _log_likelihood: float = -np.inf
    _record: float = np.inf  # the misfit at the last real gain
    _stalled: int = 0
    _complaint: str | None = None
    _warned: bool = False

    def see(self, attempt: Attempt) -> None:
        # An offline design seeks no fit, and for a sensitivity analysis has no data.
        if attempt.output is None or not attempt.output.size or attempt.first_phase == "offline":
            return
        self._stalled += attempt.phase != "stored"
        with np.errstate(all="ignore"):
            self._score(attempt.output)
        if self._warned and not self._complaint:
            self.progress.say("a plausible fit has now been found.")
            self._warned = False
        if self._complaint and not self._warned and self._stalled >= self._patience:
            stall = f"the fit has not improved in {self._stalled} runs, and the search goes on."
            self.progress.say(f"{stall} {self._complaint}")
            self._warned = True

    def _score(self, output: Array) -> None:
        likelihood = self.problem.likelihood
        residual = likelihood.residuals(output[None])[0]
        if not np.isfinite(residual @ residual):
            return
        if not (log_likelihood := likelihood.log_density(residual[None])[0]) > self._log_likelihood:
            return
        self._log_likelihood, self._complaint = log_likelihood, likelihood.misfit(residual)
        if likelihood.level_names:  # An inferred noise grows to suit any fit, and so is no measure of it.
            gaps, unit = output[likelihood.observed] - likelihood.observations, ""
        else:
            gaps, unit = residual / likelihood.scales(residual), " sds"
        misfit = float(np.sqrt(np.mean(gaps**2)))
        self.progress.fit = f"best fit off by {misfit:.3g}{unit}"
        if misfit < (1 - GAIN) * self._record:
            self._record, self._stalled = misfit, 0

    @property
    def _patience(self) -> int:
        slopes = 1 if self.problem._jacobian else self.problem.prior.size + 1
        return max(FEWEST_RUNS, RENEWALS * max(slopes, self.progress.workers))


@define(eq=False)
class Idleness:
    """The time that rounds have spent in waiting for their slowest runs."""

    progress: Progress
    _taken: float = 0.0
    _needed: float = 0.0  # if the work had been shared out evenly
    _said: bool = False

    def see(self, attempts: Sequence[Attempt]) -> None:
        """Take note of one round."""
        workers, seconds = self.progress.workers, [each.seconds for each in attempts]
        if workers < 2 or attempts[0].phase not in UNHURRIED:
            return
        needed = sum(seconds) / min(workers, len(seconds))
        self._needed, self._taken = self._needed + needed, self._taken + max(needed, *seconds)
        if not self._said and (notes := self.notes()):
            self._said = True
            self.progress.say(*notes)

    def notes(self) -> tuple[str, ...]:
        """Sentences for the summary."""
        if (idle := self._taken - self._needed) < max(IDLE_SECONDS, IDLE_SHARE * self._taken):
            return ()
        return (
            f"Run times vary, so workers spent {idle / self._taken:.0%} of their time in waiting for the "
            "slowest run of each round. Pass asynchronous=True, or in a job file set asynchronous = true "
            "under [run], to give each its next run at once.",
        )
