"""Markdown tables and a figure, from the measurements."""

import math
from statistics import geometric_mean

from benchmarks.harness import print_table
from benchmarks.peers.tools import TOOLS
from benchmarks.reference import RIGHT

COMPARED = [
    "growth",
    "heat2",
    "heat3",
    "darcy9-1pct",
    "lynx-hare",
    "banana",
    "dose-response",
    "rate-and-lifetime",
    "two-pools",
]


def runs_ratios(rows):
    """ampc's runs over the fewer of GPry's and PyVBMC's, on each case where one of those is right."""
    ratios = {}
    for case in COMPARED:
        rivals = [row.runs for tool in ("gpry", "pyvbmc") if (row := rows.get((tool, case))) and row.is_right]
        if rivals and (ours := rows.get(("ampc", case))):
            ratios[case] = ours.runs / min(rivals) if ours.is_right else math.inf
    return ratios


def seconds_ratios(rows):
    """PyVBMC's time outside the model over ampc's."""
    both = [case for case in COMPARED if ("ampc", case) in rows and ("pyvbmc", case) in rows]
    return {case: rows["pyvbmc", case].seconds / rows["ampc", case].seconds for case in both}


def print_tables(rows):
    print_table(_totals(rows))
    for title, entry in {
        "Runs": lambda row: _marked(row, f"{row.runs:,.0f}"),
        "Rounds": lambda row: _marked(row, f"{row.rounds:,.0f}"),
        "Distance (jobs right)": _distance,
        "CPU seconds outside the model": lambda row: f"{row.seconds:.1f}{'†' * _cut_short(row)}",
    }.items():
        print_table(
            {title: tool.label}
            | {case: entry(rows[name, case]) if (name, case) in rows else "" for case in COMPARED}
            for name, tool in _measured(rows).items()
        )
    print_table(
        {"Ratio": title}
        | {case: format(ratios[case], form) if case in ratios else "" for case in COMPARED}
        | {"Geometric mean": f"**{geometric_mean(ratios.values()):{form}}**"}
        for title, ratios, form in [
            ("Runs: ampc / the better of GPry and PyVBMC", runs_ratios(rows), ".2f"),
            ("Time: PyVBMC / ampc", seconds_ratios(rows), ".0f"),
        ]
        if ratios
    )
    versions = {f"{TOOLS[row.tool].package} {row.version}" for row in rows.values()}
    print(f"Versions: {', '.join(sorted(versions))}.")


def plot(rows):
    """For each case, a bar of runs for each tool, which is hollow if its answer was not right."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    tools = _measured(rows)
    figure = Figure((10, 8), layout="constrained")
    for axes, case in zip(figure.subplots(3, 3, sharex=True, sharey=True).flat, COMPARED, strict=True):
        axes.set(title=case, xscale="log", xlim=(5, 1e7), ylim=(len(tools) - 0.4, -0.6))
        axes.set_yticks(range(len(tools)), [tool.label for tool in tools.values()])
        for place, name in enumerate(tools):
            if row := rows.get((name, case)):
                colour = "C1" if name in ("ampc", "ampc32") else "C0"
                bar = axes.barh(place, row.runs, 0.7, color=colour, edgecolor=colour, fill=row.is_right)
                axes.bar_label(bar, [f"{row.runs:,.0f}{'†' * _cut_short(row)}"], padding=3, fontsize=8)
    figure.supxlabel("Runs of the true model, median over seeds. † Stopped at a limit.", fontsize="medium")
    keys = [
        Patch(color="grey", label=f"Within {RIGHT} of the true posterior on at least half the seeds"),
        Patch(color="grey", fill=False, label="Further off"),
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _measured(rows):
    return {name: tool for name, tool in TOOLS.items() if any(name == row.tool for row in rows.values())}


def _totals(rows):
    for name, tool in _measured(rows).items():
        own = [row for row in rows.values() if row.tool == name]
        judged = [row for row in own if row.false_successes is not None]
        yield {
            "Tool": tool.label,
            "Cases right": f"{sum(row.is_right for row in own)} of {len(own)}",
            "Jobs right": f"{sum(row.right for row in own)} of {_jobs(own)}",
            "Wrong but reports success": f"{sum(row.false_successes for row in judged)} of {_jobs(judged)}",
            "Stopped at a limit": sum(row.capped for row in own),
        }


def _jobs(rows):
    return sum(row.jobs for row in rows)


def _cut_short(row):
    return 2 * row.capped >= row.jobs


def _marked(row, text):
    """In brackets if the answer was not right."""
    return (text if row.is_right else f"({text})") + "†" * _cut_short(row)


def _distance(row):
    return f"{f'≤ {RIGHT}' if row.distance is None else f'{row.distance:.2f}'} ({row.right}/{row.jobs})"
