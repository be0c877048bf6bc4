"""What the user must be told about how the default sampler ended."""

from collections.abc import Iterator

import numpy as np

from ampc._support.arrays import Array
from ampc._support.words import counted
from ampc.diagnostics.check import Check
from ampc.diagnostics.history import History
from ampc.evaluation.runs import OutOfRuns
from ampc.samplers.checking import tail_level
from ampc.samplers.default.local_posterior import CombinedPosterior
from ampc.samplers.default.roughness import jump
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.multistart import Multistart

# Solver noise that gives a cost this sd, in nats, can fail a check.
HARMFUL = 0.2
# A surrogate is right at a draw if its log likelihood is off by under this.
SMALL = 0.15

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
REPLACED = (
    "With this many parameters, a quadratic model predicted new runs better than the surrogate given, "
    "and took its place."
)


def set_aside(place: int, levels: int, reason: str) -> str:
    which = "The low-fidelity model" if levels == 1 else f"Low-fidelity model {place + 1} of {levels}"
    return f"{which} was set aside: {reason}."


def bordering_failures(scored: ScoredRuns, posterior: CombinedPosterior, draws: Array) -> tuple[bool, bool]:
    """Whether failures border the posterior, and whether timeouts do."""
    failed = np.flatnonzero(scored.failed)
    if not len(failed):
        return False, False
    log_density = posterior.unbounded().log_density
    near = log_density(scored.points[failed]) > tail_level(log_density, draws)
    return bool((near & ~scored.timed_out[failed]).any()), bool((near & scored.timed_out[failed]).any())


def why_stalled(scored: ScoredRuns, check: Check, draws: Array, lag: float) -> str:
    """The cause that a few more runs show, and what to do about it."""
    stalled = "More runs stopped improving the surrogate"
    try:
        if scored.cost_jitter > HARMFUL:
            return _noise_in_model(scored)
        if lag:
            return lagging(lag)
        if size := jump(scored, draws):
            return (
                f"{stalled}: the model jumps inside the posterior, by {size:.2g} in units of the noise. "
                "Smooth it there, or pass exact=True, which does not depend on the surrogate's accuracy."
            )
    except OutOfRuns:
        return f"{stalled}. Raise max_runs to learn why."
    if scored.complaint():
        return f"{stalled}, and the best fit is poor. Give a start= near a good fit, or check the model."
    errors = abs(check.differences - np.median(check.differences)) if check.runs else np.ones(1)
    if np.median(errors) < SMALL:
        return (
            f"{stalled}: it is right at most draws, but does not yet cover an arm of the posterior. "
            "Pass exact=True, or narrow the priors of the parameters that the data hardly inform."
        )
    return (
        f"{stalled}, as the model bends in too many directions across the posterior. "
        "Fix the parameters that matter least, or narrow their priors."
    )


def lagging(lag: float) -> str:
    factor = f"{lag:.2g} times" if lag < 100 else "over a hundred times"
    return (
        f"The surrogate given holds the job back: on the same runs, its errors are {factor} those of the "
        "default one. Leave out surrogate=, or pass exact=True."
    )


def _noise_in_model(scored: ScoredRuns) -> str:
    best = int(scored.costs.argmin())
    again = scored.evaluator.run(scored.points[[best]], "check", repeat=True).outputs
    size = f"noise in the model, of about {_jitter(scored)}, keeps the surrogate from passing."
    if np.allclose(scored.likelihood.residuals(again)[0], scored.residual(best), rtol=1e-9, atol=0):
        return f"Solver {size} Tighten the solver's tolerances."
    return f"The model is stochastic: {size} Average repeats inside it."


def _jitter(scored: ScoredRuns) -> str:
    return f"{scored.jitter / np.sqrt(scored.likelihood.size):.2g} times the data's noise in each output"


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
    if scored.jitter:
        yield f"The runs show solver noise of about {_jitter(scored)}. The surrogate averages over it."
    if filled := sum(not scored.usable[index] for index in scored.filled):
        example = min(scored.fill_values.known, key=abs)
        yield (
            f"In {counted(filled, 'run')} the model gave extreme values, such as {example:.6g}, "
            "which were taken to stand for a failure. That region has no likelihood."
        )
