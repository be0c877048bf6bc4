"""The search's progress in the store, from which a later job on the same problem goes on."""

import numpy as np

from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.default.search.evidence import Descent
from ampc.samplers.default.search.laplace import Peak
from ampc.samplers.default.search.twins import Hint, Twins

KEY = "search-1"
# A stored run comes back through the user's units, which changes no more than its last bits.
SAME = 1e-9


def remember(scored: ScoredRuns, descents: list[Descent], twins: Twins) -> None:
    def point(index: int) -> list[float]:
        return scored.points[index].tolist()

    scored.evaluator.remember(
        KEY,
        {
            "descents": [[point(e.start), point(e.peak.index), e.afresh.tolist(), e.runs] for e in descents],
            "depth": twins.depth,
            "imaged": [point(peak.index) for peak in twins.imaged],
            "hints": [point(hint.start) for hint in twins.promising],
            "fitting": [point(hint.start) for hint in twins.fitting],
            "unscanned": [[point(peak.index), axis] for peak, axis in twins.unscanned],
            "links": [[source.tolist(), end.tolist()] for source, end in twins.links],
        },
    )


def recalled(scored: ScoredRuns, twins: Twins) -> list[Descent]:
    """An earlier job's descents, if all their runs are still at hand. Its images go into `twins`."""
    if not (memo := scored.evaluator.recalled(KEY)) or not len(scored):
        return []
    peaks: dict[int, Peak] = {}

    def run(point: list[float]) -> int:
        (matches,) = np.nonzero((abs(scored.points - point).max(axis=1) < SAME) & scored.usable)
        return int(matches[0])

    def peak(point: list[float]) -> Peak:
        index = run(point)
        return peaks.get(index) or peaks.setdefault(index, Peak.at(scored, index))

    try:
        descents = [
            Descent(run(a), peak(b), np.array(afresh), runs) for a, b, afresh, runs in memo["descents"]
        ]
        imaged, unscanned = [*map(peak, memo["imaged"])], [(peak(p), axis) for p, axis in memo["unscanned"]]
        promising, fitting = ([Hint(run(point)) for point in memo[kind]] for kind in ("hints", "fitting"))
    except IndexError:  # the model has changed since, so those runs are set aside
        return []
    twins.promising, twins.fitting = promising, fitting
    twins.links = [(np.array(source), np.array(end)) for source, end in memo["links"]]
    if memo["depth"] >= twins.depth:  # a deeper search has more images
        twins.imaged, twins.unscanned = imaged, unscanned
    return descents
