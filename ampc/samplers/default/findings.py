"""What the user must be told about how the default sampler ended."""

from collections.abc import Iterator

import numpy as np

from ampc._arrays import Array
from ampc.evaluation.runs import OutOfRuns
from ampc.samplers.checking import tail_level
from ampc.samplers.default.atlas import Atlas
from ampc.samplers.default.ledger import Ledger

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


def bordering_failures(ledger: Ledger, atlas: Atlas, draws: Array) -> tuple[bool, bool]:
    """Whether failures border the posterior, and whether timeouts do."""
    failed = np.flatnonzero(~ledger.usable)
    if not len(failed):
        return False, False
    quilt = atlas.quilt.unbounded()
    near = quilt.log_density(ledger.points[failed]) > tail_level(
        quilt.log_density, draws.reshape(-1, ledger.space.size)
    )
    return bool((near & ~ledger.timed_out[failed]).any()), bool((near & ledger.timed_out[failed]).any())


def why_stalled(ledger: Ledger) -> str:
    """Repeats the best run, to tell a stochastic model from a rough one."""
    best, likelihood = int(ledger.costs.argmin()), ledger.likelihood
    try:
        again = likelihood.residuals(
            ledger.evaluator.run(ledger.points[[best]], "check", repeat=True).outputs
        )
    except OutOfRuns:
        return ROUGH
    change = np.linalg.norm((again[0] - ledger.residual(best)) / likelihood.scales(ledger.residual(best)))
    if not change > UNREPEATABLE:
        return ROUGH
    return (
        f"The model is stochastic: two runs at one point differ by {change:.2g} in units of the noise. "
        "Fix its random seed, or average repeats inside it."
    )


def mode_notes(atlas: Atlas) -> Iterator[str]:
    if len(atlas.modes) > 1:
        shares = ", ".join(f"{share:.0%}" for share in sorted(atlas.shares, reverse=True))
        yield f"The posterior has {len(atlas.modes)} separate parts, which hold {shares} of its mass."
