"""What the stage has shown, and what it has not."""

from collections.abc import Iterator

import numpy as np

from ampc._support.words import counted
from ampc.diagnostics.check import DISTANCE_LIMIT, KL_LIMIT, Check
from ampc.samplers.default.informed.stage import InformedStage


def shown(check: Check | None) -> str:
    if check is None:
        return "their target was the true posterior"
    if check.kl_upper < KL_LIMIT:
        return f"{check.runs} fresh runs of the model confirm the surrogate"
    return (
        f"{check.runs} fresh runs of the model put the cumulative probabilities of each single quantity "
        f"within {check.distance_upper:.3f} of the true ones. The joint distribution of all the unknowns is "
        f"less exact, with a KL divergence of {check.kl_divergence:.2g}"
    )


def searched(stage: InformedStage) -> str:
    descents = stage.descents
    if not descents.each:
        return "The runs closed in from the whole prior, but no search was made for other modes"
    if len(descents.each) == 1:
        return "No search was made for other modes"
    same = sum(map(descents.best.reaches, descents.each))
    return (
        f"The only search for other modes was {len(descents.each)} descents, of which {same} reached this one"
    )


def rivals(stage: InformedStage) -> Iterator[str]:
    if count := stage.descents.rivals:
        yield (
            f"{counted(count, 'descent')} ended in another mode that fits about as well, and the draws may "
            "lack it. Narrow the prior to the mode that you mean, or add data that tell them apart."
        )


def unconfirmed(stage: InformedStage, out_of_runs: bool) -> Iterator[str]:
    if stage.finished:
        return
    if stage.posterior and stage.posterior.power < 1:
        yield (
            f"The surrogate's errors exceed the noise, so the data were given only "
            f"{stage.posterior.power:.2g} of their weight, and the draws are too wide."
        )
    elif stage.check.passed:
        yield "Too few fresh runs have tested the final draws."
    elif np.isfinite(stage.check.distance_upper):
        yield (
            f"A single quantity's cumulative probabilities may be off by {stage.check.distance_upper:.2g}, "
            f"where the limit is {DISTANCE_LIMIT}."
        )
    if not out_of_runs:
        slopes = (
            ""
            if stage.has_slopes
            else "A Jacobian, if the model can give one, teaches far more in each run. "
        )
        yield (
            f"More runs had stopped helping. {slopes}A smoother field or a narrower prior is easier to "
            "learn, and exact=True corrects the draws by true runs."
        )


def notes(stage: InformedStage) -> tuple[str, ...]:
    assert stage.walkers is not None
    count = int(np.count_nonzero(np.square(stage.walkers.linearised.root).sum(axis=1) > 1))
    informed = (
        f"The data say more than the prior about {counted(count, 'combination')} of the "
        f"{stage.prior.size:,} unknowns."
    )
    set_aside = "The low-fidelity model was set aside: a problem with this many unknowns does not use one."
    return (informed, set_aside) if stage.job.low_fidelity else (informed,)
