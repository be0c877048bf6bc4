"""Markdown tables and a figure, from the records of finished tasks."""

import math
from statistics import geometric_mean, median

from benchmarks.peers.tools import TOOLS
from benchmarks.reference import RIGHT


def by_case_and_tool(records):
    cells = {}
    for record in records:
        cells.setdefault(record["case"], {}).setdefault(record["tool"], []).append(record)
    return cells


def runs_to_right(cell):
    """The median over seeds, where a seed that never got there counts as infinitely many."""
    return median(record["runs"] if record["distance"] <= RIGHT else math.inf for record in cell)


def median_of(cell, key):
    return median(record[key] for record in cell)


def runs_entry(cell):
    right = f"{sum(record['distance'] <= RIGHT for record in cell)}/{len(cell)}"
    if capped := sum(record["capped"] for record in cell):
        right += f", {capped} cut short"
    if doubted := sum(not record.get("converged", True) for record in cell):
        right += f", {doubted} not converged"
    if math.isfinite(runs := runs_to_right(cell)):
        return f"{runs:,.0f} ({right})"
    return f"ends at {median_of(cell, 'runs'):,.0f}, off by {median_of(cell, 'distance'):.2f} ({right})"


def seconds_entry(cell):
    return f"{median_of(cell, 'cpu_seconds'):.1f} ({median_of(cell, 'seconds'):.1f})"


def runs_ratio(row):
    best = min((runs_to_right(cell) for tool, cell in row.items() if tool != "ampc"), default=math.inf)
    return runs_to_right(row["ampc"]) / best if "ampc" in row and math.isfinite(best) else None


def seconds_ratio(row):
    if "ampc" in row and "pyvbmc" in row:
        return median_of(row["pyvbmc"], "cpu_seconds") / median_of(row["ampc"], "cpu_seconds")
    return None


def table(cells, entry, ratio, heading):
    ratios = {case: value for case, row in cells.items() if (value := ratio(row)) is not None}
    lines = [
        ["Case", *(tool.label for tool in TOOLS.values()), heading],
        ["---"] + ["--:"] * (len(TOOLS) + 1),
    ]
    for case, row in cells.items():
        entries = [entry(row[tool]) if tool in row else "not run" for tool in TOOLS]
        lines.append([case, *entries, f"{ratios[case]:.2g}" if case in ratios else ""])
    if ratios:
        lines.append(["Geometric mean", *[""] * len(TOOLS), f"{geometric_mean(ratios.values()):.2g}"])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def tables(records):
    cells = by_case_and_tool(records)
    versions = sorted({f"{TOOLS[record['tool']].package} {record['version']}" for record in records})
    return "\n\n".join(
        [
            f"Median true runs to a distance of {RIGHT} or less (seeds that got there / seeds run):",
            table(cells, runs_entry, runs_ratio, "ampc / best peer"),
            "Median CPU seconds outside the model (wall seconds), on one thread:",
            table(cells, seconds_entry, seconds_ratio, "PyVBMC / ampc"),
            f"Versions: {', '.join(versions)}.",
        ]
    )


def plot(records):
    """Distance from the reference against true runs: a line for each seed, with a dot where it ended."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    cells = by_case_and_tool(records)
    colours = {tool: f"C{index}" for index, tool in enumerate(TOOLS)}
    rows = math.ceil(len(cells) / 3)
    figure = Figure((11, 0.6 + 3 * rows), layout="constrained")
    for index, (case, row) in enumerate(cells.items(), 1):
        axes = figure.add_subplot(rows, 3, index, title=case, xscale="log", yscale="log", ylim=(0.007, 1.1))
        axes.axhline(RIGHT, color="black", linestyle=":", linewidth=1)
        for tool, cell in row.items():
            for record in cell:
                runs, distances = zip(*record["curve"], strict=True)
                axes.plot(runs, distances, "o-", color=colours[tool], lw=1, alpha=0.7, ms=4, markevery=[-1])
    figure.supxlabel("Runs of the true model")
    figure.supylabel("Distance from the true posterior")
    shown = [tool for tool in TOOLS if any(tool in row for row in cells.values())]
    keys = [Line2D([], [], color=colours[tool], label=TOOLS[tool].label) for tool in shown]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    return figure
