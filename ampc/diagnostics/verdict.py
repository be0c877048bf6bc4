"""One verdict on a job: whether its draws can be trusted and, if not, what to do."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.diagnostics.check import FEWEST_RUNS, KL_LIMIT, Check
from ampc.diagnostics.history import Search
from ampc.diagnostics.mixing import FEWEST_EFFECTIVE, R_HAT_LIMIT

_OUT_OF_RUNS = (
    "The job reached max_runs before it finished. Raise max_runs and call again; "
    "with store= the runs so far are kept, and the job goes on from them."
)
_EXACT = "their target was the true posterior"
_NO_SEARCH = "This sampler made no search for other modes, so the draws may lack one."
_VOUCHED = 'With search="quick" you vouched that there is no other mode, so none was looked for.'
_BETTER_SURROGATE = "Pass exact=True to sample the true posterior, or use a better surrogate or sampler."


@frozen
class Verdict:
    converged: bool
    message: str


def judge(
    names: Sequence[str],
    r_hat: Array,
    effective_size: Array,
    check: Check | None,
    faults: Sequence[str] = (),
    out_of_runs: bool = False,
    search: Search | None = None,
    *,
    basis: str = "",
    approximate: str = "",
) -> Verdict:
    """Converged only if the chains mixed, the check (if any) passed and the sampler saw no fault.

    A job that `max_runs` cut short is still converged if it passes all three. A sampler may give
    the `basis` of its own verdict, which then says what it searched too, or say why it is `approximate`.
    """
    if approximate:
        return Verdict(
            False, "Approximate. " + "\n".join([approximate, *faults, *[_OUT_OF_RUNS] * out_of_runs])
        )
    limits = [] if basis else _limits_of(search)
    # Where the runs ran out, or the default sampler has found the cause, any other remedy would mislead.
    explained = out_of_runs or bool(search and faults)
    symptoms = [*_check_symptoms(check), *_mixing_symptoms(names, r_hat, effective_size)]
    reasons = [*faults, *(what if explained else f"{what} {remedy}" for what, remedy in symptoms)]
    if reasons:
        reasons = [_OUT_OF_RUNS, *reasons] if out_of_runs else reasons
        return Verdict(False, "Not converged. " + "\n".join(dict.fromkeys([*reasons, *limits])))
    basis = basis or (_shown_by(check) if check else _EXACT)
    return Verdict(True, " ".join([f"Converged. The chains mixed, and {basis}.", *limits]))


def _shown_by(check: Check) -> str:
    confirmed = f"{check.runs} fresh runs of the model confirm the surrogate"
    if check.kl_upper < KL_LIMIT:
        return confirmed
    return (
        f"{confirmed}'s distribution functions to within {check.distance_upper:.2f}, though not its far tails"
    )


def _limits_of(search: Search | None) -> list[str]:
    if search is None:
        return [_NO_SEARCH]
    return [_VOUCHED] if search.depth == "quick" else []


def _check_symptoms(check: Check | None) -> Iterator[tuple[str, str]]:
    if check is None or check.passed:
        return
    failed = int(np.count_nonzero(~np.isfinite(check.differences)))
    if failed:
        yield (
            f"The model failed, or ruled the data out, at {failed} of the {check.runs} draws checked.",
            "See result.failures, and mend the model there or narrow the prior, or pass exact=True.",
        )
    elif check.runs < FEWEST_RUNS:
        yield (
            f"The surrogate is unchecked: that takes {FEWEST_RUNS} fresh runs, and it had {check.runs}.",
            "Allow more runs, or pass exact=True to sample the true posterior.",
        )
    else:
        yield (
            f"The surrogate failed its check: {check.runs} fresh runs put the KL divergence at "
            f"{check.kl_divergence:.2g}, and perhaps {check.kl_upper:.2g}, where the limit is {KL_LIMIT}.",
            _BETTER_SURROGATE,
        )


def _mixing_symptoms(names: Sequence[str], r_hat: Array, effective_size: Array) -> Iterator[tuple[str, str]]:
    if not len(names):
        return
    if not (np.isfinite(r_hat).all() and (effective_size > 0).all()):
        yield (
            "The chains are too short, or never moved, so their mixing cannot be judged.",
            "Raise draws, or leave draws, chains and proposal at their defaults.",
        )
        return
    worst, fewest = int(np.argmax(r_hat)), int(np.argmin(effective_size))
    if r_hat[worst] >= R_HAT_LIMIT:
        yield (
            f"The chains disagree: R-hat is {r_hat[worst]:.3f} for {names[worst]}, "
            f"and must be under {R_HAT_LIMIT}.",
            "Raise draws; if that does not help, look for separate modes with ampc.plotting.traces.",
        )
    if effective_size[fewest] < FEWEST_EFFECTIVE:
        yield (
            f"The effective size is {np.floor(effective_size[fewest]):.0f} for {names[fewest]}, "
            f"and must be at least {FEWEST_EFFECTIVE}.",
            "Raise draws.",
        )
