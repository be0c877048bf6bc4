"""The paper's tables in Markdown, with the distance from the true posterior added."""

import re

import numpy as np


def table(rows, cache):
    cells = [_cells(row, cache.seeds(row)) for row in rows]
    columns = [name for name in max(cells, key=len) if any(each.get(name) for each in cells)]
    lines = [
        columns,
        ["---"] + ["--:"] * (len(columns) - 1),
        *([each.get(name, "") for name in columns] for each in cells),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def inserted(page, name, text):
    """The page with `text` between the markers of this table, which are added if it has none."""
    opening, closing = f"<!-- table {name} -->", "<!-- end of table -->"
    block = f"{opening}\n\n{text}\n\n{closing}"
    page, found = re.subn(
        f"{re.escape(opening)}.*?{closing}", lambda _: block, page, count=1, flags=re.DOTALL
    )
    return page if found else f"{page}\n{block}\n"


def _cells(row, seeds):
    if not seeds:
        return {"Method": row.label, "Paper's runs": row.paper, "Distance": "not run"}

    def values(key):
        return np.array([seed.get(key, np.nan) for seed in seeds], dtype=float)

    offline, online, check = (f"{np.median(values(key)):,.0f}" for key in ("offline", "online", "check"))
    return {
        "Method": row.label,
        "Paper's runs": row.paper,
        "Offline": offline,
        "Online": online,
        "Check": check,
        "Distance": _spread(values("distance")),
        "Literal chain's": _spread(values("literal_distance")),
        "Error of mean κ": _spread(values("field_error")),
        "Converged": f"{values('converged').sum():.0f} of {len(seeds)}",
        "CPU s": f"{np.median(values('seconds')):.1f}",
    }


def _spread(values):
    """The median, and the range if there are several."""
    if np.isnan(values).any():
        return ""
    low, middle, high = (f"{x:.2f}" if x < 10 else f"{x:.2g}" for x in np.quantile(values, [0, 0.5, 1]))
    return middle if low == high else f"{middle} ({low}–{high})"
