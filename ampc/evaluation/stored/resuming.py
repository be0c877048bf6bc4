"""Filling a journal from the store: with a job to replay, or with the runs that a new one trains on."""

from collections.abc import Iterable
from itertools import compress

import numpy as np
from attrs import frozen

from ampc.evaluation.derivatives.jacobian_check import PHASE as DIFFERENCES
from ampc.evaluation.edits.group import compare
from ampc.evaluation.edits.repeats import Repeater
from ampc.evaluation.edits.review import Review
from ampc.evaluation.stored.history import MODEL_FAILED, StoredJob, is_overdue
from ampc.evaluation.stored.journal import Journal
from ampc.evaluation.stored.reuse import reusable
from ampc.priors.prior import Prior
from ampc.store.attempt import Attempt
from ampc.store.rows import Row

# So many failures at the end of a job may be an outage, which the user has mended since.
SUSPECT_ENDING = 8


def offer(journal: Journal, prior: Prior, rows: Iterable[Row], timeout: float | None) -> None:
    if attempts := reusable(rows):
        with np.errstate(all="ignore"):
            points = prior.to_standard(np.array([each.parameters for each in attempts]))
        attempts = list(compress(attempts, prior.space.contains(points)))
    journal.reused = [each for each in attempts if not is_overdue(each, timeout)]
    journal.overdue = [each.parameters for each in attempts if is_overdue(each, timeout)]


@frozen(eq=False)
class Resumer:
    """`cheap` repeats each low-fidelity model."""

    review: Review
    cheap: list[Repeater]
    timeout: float | None

    def resume(self, jobs: list[StoredJob]) -> StoredJob | None:
        """Load the latest of these jobs that was the present model's, unless its record no longer holds."""
        trusted, journal = self.review.trusted, self.review.repeater.journal
        for job in reversed(jobs):
            if not job.needs_the_same(self.review.present):
                continue
            earlier = (row for row in trusted.values() if row.id <= job["horizon"])
            offer(journal, self.review.repeater.problem.prior, earlier, job["timeout"])
            if all(row.id in trusted for row in job.steps) and job["offered"] in (None, len(journal.reused)):
                journal.steps = {row.step or 0: trusted[row.id].attempt for row in job.steps}
                return job if self._holds(job, journal) else None
        return None

    def _holds(self, job: StoredJob, journal: Journal) -> bool:
        own = [attempt for _, attempt in sorted(journal.steps.items())]
        attempts = [*journal.reused, *own]
        last = {each.parameters.tobytes(): each for each in attempts}  # A retry may have cured a timeout.
        if job["state"] == MODEL_FAILED or any(is_overdue(each, self.timeout) for each in last.values()):
            return False
        if any(each.phase == DIFFERENCES for each in own) and all(each.jacobian is None for each in own):
            return False  # Its Jacobians were wrong.
        if own and not self.review.repeater.runner.by_hand and self._was_outage(attempts):
            return False
        for level, repeater in enumerate(self.cheap, 1):
            repeater.journal.steps = dict(job.cheap_steps.get(level, {}))
        return not any(map(_has_changed, self.cheap))

    def _was_outage(self, attempts: list[Attempt]) -> bool:
        if all(each.cause for each in attempts):
            return True
        suspect = all(each.cause and not each.timed_out for each in attempts[-SUSPECT_ENDING:])
        return suspect and self.review.repeater.works_at([attempts[-1].parameters])


def _has_changed(cheap: Repeater) -> bool:
    """One repeat is enough here, as a stale cheap model can cost runs but cannot pass the check."""
    attempts = [attempt for _, attempt in sorted(cheap.journal.steps.items())]
    if worked := [each for each in attempts if not each.cause]:
        return bool(compare(worked, cheap, 1)[0].difference)
    return cheap.works_at([each.parameters for each in attempts[:1]])
