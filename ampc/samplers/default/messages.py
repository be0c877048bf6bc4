"""What the user must be told about how the default sampler ended."""

from collections.abc import Iterator

import numpy as np

from ampc._support.arrays import Array
from ampc._support.words import counted
from ampc.diagnostics.history import History
from ampc.evaluation.runs import OutOfRuns
from ampc.samplers.checking import tail_level
from ampc.samplers.default.refine.modes import Modes
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.multistart import Multistart

# Two runs at one point that differ by this much, in units of the noise, keep any check from passing.
UNREPEATABLE = 0.05

CUT = (
    "The model fails in a region that cuts through the posterior. That region has zero likelihood here: "
    "if those parameters are possible, mend the model."
)
UNFINISHED = "The surrogate was still changing, or another mode was still to be weighed."
DOUBTFUL = (
    "No fit was plausible, and the search could not show that there is no better one. "
    "Give a start= near a good fit, or narrow the priors."
)
UNSEARCHED = "The search for other modes was not finished, so one may be missing."
ROUGH = (
    "More runs stopped improving the surrogate. The model may jump or kink inside the posterior, or have too "
    "many parameters that matter. Use exact=True, which does not depend on the surrogate's accuracy."
)


def bordering_failures(scored: ScoredRuns, modes: Modes, draws: Array) -> tuple[bool, bool]:
    """Whether failures border the posterior, and whether timeouts do."""
    failed = np.flatnonzero(scored.failed)
    if not len(failed):
        return False, False
    posterior = modes.posterior.unbounded()
    near = posterior.log_density(scored.points[failed]) > tail_level(
        posterior.log_density, draws.reshape(-1, scored.space.size)
    )
    return bool((near & ~scored.timed_out[failed]).any()), bool((near & scored.timed_out[failed]).any())


def why_stalled(scored: ScoredRuns) -> str:
    """Repeats the best run, to tell a stochastic model from a rough one."""
    best, likelihood = int(scored.costs.argmin()), scored.likelihood
    try:
        again = likelihood.residuals(
            scored.evaluator.run(scored.points[[best]], "check", repeat=True).outputs
        )
    except OutOfRuns:
        return ROUGH
    change = np.linalg.norm((again[0] - scored.residual(best)) / likelihood.scales(scored.residual(best)))
    if not change > UNREPEATABLE:
        return ROUGH
    return (
        f"The model is stochastic: two runs at one point differ by {change:.2g} in units of the noise. "
        "Fix its random seed, or average repeats inside it."
    )


def search_faults(search: Multistart) -> Iterator[str]:
    if search.hopeless:
        yield DOUBTFUL
    elif not search.settled:
        evidence = search.evidence
        yield (
            f"A mode may be missing: of {evidence.descents} descents from new starts, only "
            f"{evidence.arrivals} reached the best fits. Narrow the priors, or go on with "
            'search="thorough". If you know where the modes are, give a start= in each, and search="quick".'
        )


def notes(scored: ScoredRuns, history: History) -> Iterator[str]:
    if history.search and len(masses := history.search.masses) > 1:
        shares = ", ".join(f"{share:.0%}" for share in masses)
        yield f"The posterior has {len(masses)} separate parts, which hold {shares} of its mass."
    if filled := int(scored.filled.sum()):
        yield (
            f"In {counted(filled, 'run')} the model gave extreme values, such as {scored.fill_value:.6g}, "
            "which were taken to stand for a failure. That region has no likelihood."
        )
