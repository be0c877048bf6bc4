"""Noticing a changed model, by repeating one stored run."""

import math

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array
from ampc.evaluation.failures import MOST_TRIES_UNPROVEN, nudged
from ampc.evaluation.journal import Journal
from ampc.evaluation.judge import Judge
from ampc.evaluation.runners.base import Runner
from ampc.problem import Problem
from ampc.store.attempt import Attempt
from ampc.store.database import Row

# Gaps in units of the noise that pass for solver noise: over all outputs, and in any one of them.
SAME_RMS, SAME_LARGEST = 0.05, 0.3
# A stochastic model may differ from its stored run by this many times the gap between two fresh runs.
SCATTERS = 4.0
# With few outputs, one gap says little about the scatter. Repeats go on until it rests on this many numbers.
SCATTER_SAMPLE = 8
# Forecasts have no noise to go by. They may differ by this share if the outputs are the same to the last
# bit, and by the second if the solver is noisy.
SAME_EXTRA, SAME_NOISY_EXTRA = 1e-9, 1e-3

UNCHECKED = (
    "The model was not compared with its stored runs, since max_runs or timeout left no room to repeat one."
)


def change(problem: Problem, runner: Runner, stored: list[Attempt], journal: Journal) -> str:
    """How the model differs from the best-fitting of these successful runs, or "" if it does not seem to.

    One run settles it, unless that run fails or differs. The journal pays for each, and may run out.
    A change in the extra outputs alone is no other model, and goes in the journal's `changed_extras`.
    """
    likelihood = problem.likelihood
    original = max(
        stored, key=lambda each: (len(each.extras), likelihood.log_density(_residual(problem, each)[None])[0])
    )
    first = _repeat(problem, runner, original.parameters, journal)
    if first is None or first.timed_out:
        journal.notes.append(UNCHECKED)
        return ""
    if first.cause:
        return f"this one fails where that one worked ({first.cause})"
    old, new = _residual(problem, original), _residual(problem, first)
    share = SAME_EXTRA if np.array_equal(old, new) else SAME_NOISY_EXTRA
    journal.extra_keys = tuple(first.extras)
    journal.changed_extras |= {
        key for each in stored for key in each.extras if not _same(original, first, key, share)
    }
    possible = np.isfinite(old)
    if (possible != np.isfinite(new)).any():
        return "a repeated run differs in which of its outputs are possible under the noise"
    scales = likelihood.scales(np.where(possible, old, 0.0))[possible]
    gaps = abs(new[possible] - old[possible]) / scales
    if not gaps.size or (_rms(gaps) <= SAME_RMS and gaps.max() <= SAME_LARGEST):
        return ""
    for _ in range(math.ceil(SCATTER_SAMPLE / gaps.size)):
        other = _repeat(problem, runner, original.parameters, journal)
        scatter = (
            0.0
            if other is None or other.cause
            else _rms((_residual(problem, other)[possible] - new[possible]) / scales)
        )
        if _rms(gaps) <= SCATTERS * scatter:
            return ""
        if scatter == 0:
            break
    return f"a repeated run differs by up to {gaps.max():.3g} times the noise"


def _same(one: Attempt, other: Attempt, key: str, share: float) -> bool:
    if key not in one.extras or key not in other.extras or one.extras[key].shape != other.extras[key].shape:
        return False
    return np.allclose(one.extras[key], other.extras[key], rtol=share, atol=0, equal_nan=True)


def without_stale_extras(rows: list[Row], stale: dict[str, int]) -> list[Row]:
    """`stale` has, for each extra output that has changed, the last run from before the change."""

    def cleaned(row: Row) -> Row:
        extras = {key: each for key, each in row.attempt.extras.items() if row.id > stale.get(key, 0)}
        return evolve(row, attempt=evolve(row.attempt, extras=extras))

    return list(map(cleaned, rows)) if stale else rows


def works_now(problem: Problem, runner: Runner, failed: Attempt, journal: Journal) -> bool:
    """Whether the model has been mended since this attempt."""
    again = _repeat(problem, runner, failed.parameters, journal, tries=1)
    return again is not None and not again.cause


def _repeat(
    problem: Problem, runner: Runner, parameters: Array, journal: Journal, tries: int = MOST_TRIES_UNPROVEN
) -> Attempt | None:
    """Run a point again, outside the job's steps. None if the journal cannot pay for enough tries."""
    judge, point = Judge(problem), problem.prior.to_standard(parameters)
    for retry in range(tries):
        if journal.allowance < 1 and not runner.by_hand:
            return None
        row = nudged(problem.prior, point, parameters, retry)
        attempt = judge(runner.run_one(row), row, "repeat", retry)
        if runner.by_hand:
            break
        journal.record(attempt, None)
        if not attempt.cause or attempt.timed_out:
            break
    return attempt


def _residual(problem: Problem, attempt: Attempt) -> Array:
    assert attempt.output is not None
    return problem.likelihood.residuals(attempt.output[None])[0]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
