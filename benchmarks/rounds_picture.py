"""Draw docs/images/rounds.png: where one job ran its model, step by step."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

from benchmarks import harness
from benchmarks.cases import CASES

PATH = Path(__file__).parents[1] / "docs" / "images" / "rounds.png"


def main():
    case = CASES["banana"]()
    result, _ = harness.timed(case.problem)
    points, phases, rounds = result.runs.parameters, np.array(result.runs.phases), result.history.rounds
    in_rounds = np.concatenate([each.points for each in rounds])
    is_late = (points[:, None] == in_rounds).all(axis=2).any(axis=1)
    steps = {
        "Survey, and descend to a mode": points[np.isin(phases, ["survey", "search"])],
        "Search for other modes": points[phases == "multistart"],
        "First runs around the mode": points[(phases == "refine") & ~is_late],
        f"Test and refine, in {len(rounds)} rounds": in_rounds,
    }
    figure, panels = plt.subplots(1, 4, figsize=(12, 3.3), sharex=True, sharey=True, layout="constrained")
    earlier = points[:0]
    for panel, (title, new) in zip(panels, steps.items(), strict=True):
        panel.scatter(*case.reference[::8].T, s=2, color="#9ecae1", linewidths=0, label="true posterior")
        panel.scatter(*earlier.T, s=9, color="0.65", linewidths=0, label="earlier runs")
        panel.scatter(*new.T, s=22, color="#d95f02", linewidths=0, label="new runs")
        panel.set(title=f"{title}\n{len(new)} runs", xlabel="first parameter")
        earlier = np.r_[earlier, new]
    panels[0].set_ylabel("second parameter")
    panels[0].legend(loc="lower left", fontsize="small")
    figure.savefig(PATH, dpi=100)


if __name__ == "__main__":
    main()
