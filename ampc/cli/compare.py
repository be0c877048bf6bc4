"""`ampc compare`: finished jobs side by side."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ampc._support.shell import quoted
from ampc._support.words import listed, printable, rounded
from ampc.cli.columns import aligned, figure
from ampc.inference.result import Result, load
from ampc.jobs.results_folder import RESULT, results_for
from ampc.result.misfit import misfit_table
from ampc.result.statistics import forecast_table, parameter_table
from ampc.result.summary import percent

Results = Mapping[str, Result]
# One job's cells, by the title of their row.
Cells = dict[str, str]

# Kass and Raftery's (1995) words for a Bayes factor, from these natural logs up.
_STRENGTHS = ((5, "very strongly"), (3, "strongly"), (1, "somewhat"))
_MOST_ROWS, _WIDTH = 40, 100


def compare(paths: Sequence[Path]) -> int:
    results = {str(path): _load(path) for path in paths}
    if len(results) < 2:
        raise ValueError("compare takes two or more different jobs, as in `ampc compare a.toml b.toml`")
    blocks = [
        _table("Job", results, [_outline(each) for each in results.values()]),
        "\n".join(
            textwrap.fill(printable(each), _WIDTH, break_on_hyphens=False) for each in _evidence(results)
        ),
        _table("Fit", results, [_fit(each, True) for each in results.values()]),
        _table("Validation", results, [_fit(each, False) for each in results.values()]),
        _table("Parameters (mean +/- sd)", results, [_parameters(each) for each in results.values()]),
        _table("Forecasts (mean +/- sd)", results, [_forecasts(each) for each in results.values()]),
    ]
    print("\n\n".join(filter(None, blocks)))
    return 0


def _load(path: Path) -> Result:
    if (results := results_for(path)) is None:
        if not path.exists():
            raise FileNotFoundError(f"{path}: there is no such job, folder of results or result file")
        return load(path)
    if not (results / RESULT).exists():
        raise FileNotFoundError(f"{path} has no results yet: call `ampc run {quoted(path.as_posix())}` first")
    return load(results / RESULT)


def _table(title: str, results: Results, columns: list[Cells]) -> str:
    names = list(dict.fromkeys(name for column in columns for name in column))
    rows = [[name, *(column.get(name, "-") for column in columns)] for name in names[:_MOST_ROWS]]
    more = f"\n  and {len(names) - len(rows):,} more, in each job's CSV files" * (len(names) > len(rows))
    return f"{title}\n{aligned([['', *results], *rows], names=True)}{more}" if rows else ""


def _outline(result: Result) -> Cells:
    known = math.isfinite(result.log_evidence)
    return {
        "converged": "yes" if result.converged else "NO",
        "runs": f"{len(result.runs.phases):,}",
        "observations": f"{result.data.size - result.missing:,}",
        "warnings": str(len(result.warnings)),
        "log evidence": _spread(result.log_evidence, result.log_evidence_error) if known else "-",
    }


def _evidence(results: Results) -> Iterator[str]:
    """Which job the data favour, among those whose evidence can be compared."""
    usable = {
        name: each for name, each in results.items() if each.converged and math.isfinite(each.log_evidence)
    }
    if others := [name for name in results if name not in usable]:
        yield f"There is no evidence to trust for {listed(others)}, since only a job that converged has one."
    groups: dict[bytes, list[str]] = {}
    for name in sorted(usable, key=lambda name: -usable[name].log_evidence):
        data = usable[name].data
        groups.setdefault((np.sort(data[~np.isnan(data)]) + 0.0).tobytes(), []).append(name)
    if len(groups) > 1:
        firsts = listed([names[0] for names in groups.values()])
        yield f"{firsts} fit different data, so their evidence cannot be compared."
    for best, *rest in groups.values():
        yield from (_favoured(best, name, usable) for name in rest)
    if len(groups) < len(usable):
        yield "Evidence counts the priors too: a wider prior lowers it, even where the fit is as good."


def _favoured(best: str, other: str, results: Results) -> str:
    gap = results[best].log_evidence - results[other].log_evidence
    error = np.nan_to_num(math.hypot(results[best].log_evidence_error, results[other].log_evidence_error))
    # The words are those that hold even if the gap is two of its standard errors smaller.
    if not (words := [word for least, word in _STRENGTHS if gap - 2 * error >= least]):
        return f"The evidence does not tell {best} from {other}."
    factor = (
        f"about {float(f'{math.exp(gap):.2g}'):,g}" if gap < math.log(1e5) else f"10^{gap / math.log(10):.0f}"
    )
    return f"The data favour {best} over {other} {words[0]}: they are {factor} times as probable under it."


def _fit(result: Result, fitted: bool) -> Cells:
    table, cells = misfit_table(result), {}
    for row in np.flatnonzero(table["fitted"] == fitted):
        name, inside = table["set"][row], table["inside"][row]
        cells[f"{name}: root mean square miss"] = figure(table["rmse"][row], 3)
        cells[f"{name}: mean of data - fit"] = figure(table["bias"][row], 2)
        cells[f"{name}: inside the 95% band"] = "-" if np.isnan(inside) else f"{inside:.0%}"
    return cells


def _parameters(result: Result) -> Cells:
    table = parameter_table(result)
    cells = {
        name: _spread(*each) for name, *each in zip(table["name"], table["mean"], table["sd"], strict=True)
    }
    for name, field in result._fields.items():
        means, sds = field.moments
        cells[f"{'log ' * field.source.log}{name}, a typical point"] = _spread(
            means.mean(), np.sqrt(np.mean(sds**2))
        )
    return cells | {name: f"{value:.6g} (fixed)" for name, value in result.fixed.items()}


def _forecasts(result: Result) -> Cells:
    table, cells = forecast_table(result), {}
    for row, (key, label) in enumerate(zip(table["forecast"], table["label"], strict=True)):
        name = f"{key}[{label}]" if label else key
        cells[name] = _spread(table["mean"][row], table["sd"][row]) + " (not trusted)" * (
            not table["trusted"][row]
        )
        if not np.isnan(chance := table["exceeds"][row]):
            cells[f"{name}: chance of exceeding {result._annotations.limits[key]:g}"] = percent(chance)
    return cells


def _spread(mean: float, sd: float) -> str:
    return f"{rounded(mean, sd)} +/- {rounded(sd, sd, mean)}" if math.isfinite(sd) else figure(mean)
