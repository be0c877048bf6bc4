"""The search's progress in the store, from which a later job goes on, even after an edit of the problem."""

from typing import Any, Self

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array, Mask
from ampc.priors.prior import Prior
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.evidence import Descent
from ampc.samplers.default.search.symmetries.twins import Twins

# The first format is in standard coordinates, so it serves only the very same problem.
KEY, FIRST_FORMAT = "search-2", "search-1"
# A prior's range is so many sds to each side. Starts from it speak for a prior with this much mass there.
RANGE, COVERED = 2.5, 0.85


@frozen(eq=False)
class StoredDescent:
    start: int
    end: int
    afresh: Mask
    runs: int


@frozen(eq=False)
class Memo:
    """An earlier job's descents, and the peaks whose images it ran, if their runs are still at hand."""

    descents: list[StoredDescent]
    imaged: list[int]
    unscanned: int

    @classmethod
    def recalled(cls, scored: ScoredRuns, prior: Prior) -> Self:
        memo = scored.evaluator.recalled(KEY, lasting=True) or _first_format(scored, prior)
        if not memo or sorted(memo["names"]) != sorted(prior.names):
            return cls([], [], 0)
        order = [memo["names"].index(name) for name in prior.names]

        def points(values: Any) -> Array:
            return prior.to_standard(np.array(values)[..., order])

        def runs(*values: list[float]) -> list[int]:
            found = scored.find(scored.snapped(points(values)))
            return found[scored.usable[found]].tolist()

        low, high = prior.space.to_scores(points(memo["range"]))  # NaN beyond the prior's bounds
        covered = special.ndtr(np.nan_to_num(high, nan=np.inf)) - special.ndtr(
            np.nan_to_num(low, nan=-np.inf)
        )
        descents = [
            StoredDescent(both[0], both[1], np.array(afresh)[order] & (covered > COVERED), count)
            for start, end, afresh, count in memo["descents"]
            if len(both := runs(start, end)) == 2
        ]
        return cls(descents, [run for peak in memo["imaged"] for run in runs(peak)], memo["unscanned"])


def remember(scored: ScoredRuns, descents: list[Descent], twins: Twins) -> None:
    prior = twins.prior

    def values(run: int) -> list[float]:
        return prior.to_user(scored.points[run]).tolist()

    memo = {
        "names": prior.names,
        "range": _range(prior),
        "descents": [[values(e.start), values(e.peak.index), e.afresh.tolist(), e.runs] for e in descents],
        "imaged": [values(peak.index) for peak in twins.imaged],
        "unscanned": len(twins.unscanned) if twins.imaged else prior.size,
    }
    scored.evaluator.remember(KEY, memo)


def _range(prior: Prior) -> list[list[float]]:
    return prior.to_user(prior.space.from_scores(np.outer([-RANGE, RANGE], np.ones(prior.size)))).tolist()


def _first_format(scored: ScoredRuns, prior: Prior) -> dict[str, Any] | None:
    if not (old := scored.evaluator.recalled(FIRST_FORMAT)):
        return None
    return {
        "names": prior.names,
        "range": _range(prior),
        "descents": [[*prior.to_user([start, end]), *rest] for start, end, *rest in old["descents"]],
        "imaged": [prior.to_user(point) for point in old["imaged"]],
        "unscanned": len(old["unscanned"]),
    }
