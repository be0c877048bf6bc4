"""What the user must be told about how the default sampler ended."""

from collections.abc import Iterator

import numpy as np

from ampc._support.arrays import Array
from ampc.evaluation.runs import OutOfRuns
from ampc.samplers.checking import tail_level
from ampc.samplers.default.refine.modes import Modes
from ampc.samplers.default.scored_runs import ScoredRuns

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
RUGGED = (
    "The outputs change erratically across the prior, so the search may have missed a mode. "
    "If you expect another, as from a symmetry, give a start= in it."
)
ROUGH = (
    "More runs stopped improving the surrogate. The model may jump or kink inside the posterior, or have too "
    "many parameters that matter. Use exact=True, which does not depend on the surrogate's accuracy."
)


def bordering_failures(scored: ScoredRuns, modes: Modes, draws: Array) -> tuple[bool, bool]:
    """Whether failures border the posterior, and whether timeouts do."""
    failed = np.flatnonzero(~scored.usable)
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


def mode_notes(modes: Modes) -> Iterator[str]:
    if len(modes.each) > 1:
        shares = ", ".join(f"{share:.0%}" for share in sorted(modes.shares, reverse=True))
        yield f"The posterior has {len(modes.each)} separate parts, which hold {shares} of its mass."
