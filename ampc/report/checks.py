"""The checks behind a verdict, each with what it means for the answer."""

import math

from ampc._support.words import counted
from ampc.diagnostics.check import KL_LIMIT
from ampc.diagnostics.mixing import FEWEST_EFFECTIVE, R_HAT_LIMIT
from ampc.result.record import Record
from ampc.result.summary import facts


def checks(result: Record) -> list[tuple[str, str]]:
    known = dict(facts(result))
    rows = [
        ("Model runs", known["Model runs"] + "."),
        ("Cheaper models", known.get("Low fidelity", "")),
        ("The surrogate", _surrogate(result)),
        ("The draws", _draws(result, known["Draws"])),
        ("The search", _search(known.get("Search"))),
        ("Log evidence", _evidence(known.get("Log evidence"))),
    ]
    return [(name, text) for name, text in rows if text]


def _surrogate(result: Record) -> str:
    check = result.check
    if check is None:
        return "None stands between the model and the draws." * (result.predictive.source == "model")
    opening = "To save runs, the draws were made with a fast imitation of the model, called the surrogate."
    if math.isnan(result.kl_divergence):
        return f"{opening} Too few fresh runs of the model tested it to tell how good it is."
    # Pinsker's inequality turns the divergence into the largest change of any probability.
    points = 100 * min(1.0, math.sqrt(result.kl_divergence / 2))
    effect = (
        "less than 1 percentage point"
        if points < 1
        else f"up to {counted(round(points), 'percentage point')}"
    )
    return (
        f"{opening} It {'passed' if check.passed else 'failed'} its test on {check.runs} fresh runs"
        f" of the model. They suggest that its errors change a probability by {effect}. "
        f"(The measure behind this, the KL divergence, is about {result.kl_divergence:.2g}, and must be "
        f"safely under {KL_LIMIT}.)"
    )


def _draws(result: Record, count: str) -> str:
    opening = f"The answer is a sample of plausible parameter values: {count}."
    if result._approximate:
        return (
            f"{opening} Each member is a run of the model, and nothing tests whether their spread is right."
        )
    if not result.names or not math.isfinite(worst := result.r_hat.max()):
        return opening
    return (
        f"{opening} The chains {'agree' if worst < R_HAT_LIMIT else 'disagree'} with each other: R-hat is at "
        f"most {worst:.3f}, and must be under {R_HAT_LIMIT}. They are worth at least "
        f"{result.effective_size.min():,.0f} independent draws, where {FEWEST_EFFECTIVE} are needed."
    )


def _search(ends: str | None) -> str:
    if ends is None:
        return "This result has no record of a search for other parameter values that fit as well."
    return (
        "Quite different parameter values may fit the data equally well, and each such answer is called a "
        f"mode. To look for them, the search went downhill from separate starts. It made {ends}."
    )


def _evidence(value: str | None) -> str:
    if value is None:
        return ""
    return (
        f"{value}. Alone it says nothing. Of two models of the same data, one whose log evidence is higher "
        "by 3 is favoured by 20 to 1."
    )
