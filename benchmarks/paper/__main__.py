"""Rerun the paper's experiments, and write their tables and figures into the manual.

    python -m benchmarks.paper                   everything that is not cached yet
    python -m benchmarks.paper --rerun Default   the default sampler's rows again
    python -m benchmarks.paper --skip N=7        without the largest expansion, which takes minutes

Needs matplotlib, and 5 GB of memory for the largest expansion.
"""

import argparse
from pathlib import Path

from benchmarks.paper import experiments, figures
from benchmarks.paper.rows import Cache
from benchmarks.paper.tables import inserted, table

BENCHMARKS = Path(__file__).parents[1]


def drawn(tables, cache):
    """Each figure's name, and the figure."""

    def rows(name, *beginnings):
        return [row for row in tables[name] if row.label.startswith(beginnings) and cache.seeds(row)]

    heat = {}
    for sd in (0.2, 0.05):
        heat[f"σ = {sd}, prior-based"] = rows(f"heat-{sd}", "PC")
        heat[f"σ = {sd}, adaptive"] = [
            row for row in rows(f"heat-{sd}", "AMPC", "Default") if "ε" not in row.label
        ]
    fractional = {
        "prior-based": rows("fractional", "PC"),
        "adaptive": [row for row in rows("fractional", "AMPC", "Default") if "ε" not in row.label],
        "thresholds": rows("fractional", "AMPC, N=2"),
    }
    rounds = {
        "α known, σ = 0.05": rows("heat-0.05", "AMPC"),
        "α unknown": rows("fractional", "AMPC, N=2"),
        "Example 2, δ = 0.05": rows("darcy-0.05", "AMPC"),
    }
    shown = "Direct", "PC, N=7", "PC, N=6", "PC, N=2", "AMPC", "Default"
    yield "points", figures.design_points(rows("heat-0.2", "AMPC, N=3")[0], cache)
    yield "heat", figures.marginals(heat, cache)
    yield "fractional", figures.marginals(fractional, cache)
    yield "errors", figures.errors(rounds, cache)
    yield "darcy-setup", figures.setup(tables["darcy-0.05"][0].example)
    yield (
        "darcy",
        figures.permeability(
            {f"δ = {level}": rows(f"darcy-{level}", *shown) for level in (0.01, 0.05)}, cache
        ),
    )


def write(tables, cache, docs):
    page = docs / "paper.md"
    (docs / "images").mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        text = table(rows, cache)
        print(f"\n{name}\n\n{text}\n")
        page.write_text(inserted(page.read_text("utf-8") if page.exists() else "", name, text), "utf-8")
    for name, figure in drawn(tables, cache):
        figures.save(figure, docs / "images" / f"paper-{name}.png")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rerun", metavar="PATTERN", help="renew the rows whose method matches; . is all")
    parser.add_argument("--skip", metavar="PATTERN", help="compute no row whose method matches")
    parser.add_argument("--cache", type=Path, default=BENCHMARKS / "results" / "paper")
    parser.add_argument(
        "--docs", type=Path, default=BENCHMARKS.parent / "docs", help="holds paper.md and images/"
    )
    arguments = parser.parse_args()
    write(experiments.tables(), Cache(arguments.cache, arguments.rerun, arguments.skip), arguments.docs)


if __name__ == "__main__":
    main()
