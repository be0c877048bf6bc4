"""The tables and pictures of each section of the report, cut to what a reader can take in."""

from itertools import compress, islice
from typing import Any

import numpy as np
from scipy import stats

from ampc._support.arrays import Indices
from ampc._support.words import printable, rounded
from ampc.report import figures
from ampc.result import statistics, summary
from ampc.result.comparison import RARE
from ampc.result.misfit import Table, misfit_table, residuals
from ampc.result.record import Record
from ampc.result.summary import Row, brief, percent, titled, without_blank_columns
from ampc.result.worth import is_doubtful, worth

# The CSV files and the result have every row. The page has at most so many of each kind.
_FORECASTS, _ENTRIES, _WORST, _SETS, _SITES, _PAIRS, _PAIRED, _FIXED = 20, 12, 10, 12, 60, 8, 6, 30
# Of more parameters than the first number, it has the second number that the data narrowed most.
_ALL_PARAMETERS, _SOME_PARAMETERS = 144, 36
# A weaker correlation changes little.
_CORRELATED = 0.5

Section = dict[str, Any]


def forecasts(result: Record) -> Section:
    keys = statistics.asked_forecasts(result)
    keys += [key for key in result._layout.shapes if key not in keys and _goes_past_its_data(result, key)]
    return {"each": [_forecast(result, key) for key in keys[:_FORECASTS]], "others": len(keys[_FORECASTS:])}


def _goes_past_its_data(result: Record, key: str) -> bool:
    blank = np.isnan(result._comparisons[key].data).ravel()
    if key not in result.forecasts or not blank.any():
        return False
    last = np.array([rows[-1] for rows in result._entries(key).sites.values()])
    known = np.concatenate([np.isfinite(block).any(axis=0) for block in result.forecasts[key]._blocks()])
    return bool((blank & known)[last].any())


def _forecast(result: Record, key: str) -> Section:
    forecast, limit = result.forecasts[key], result._annotations.limits.get(key)
    known, whole = np.empty(0, bool), np.ones(forecast._count, bool)
    for finite in map(np.isfinite, forecast._blocks()):
        known = np.r_[known, finite.any(axis=0)]
        whole &= finite[:, finite.any(axis=0)].all(axis=1)
    wanted = known & (
        np.isnan(result._comparisons[key].data).ravel()
        if key in result._comparisons and limit is None
        else True
    )
    rows: list[Row] = [("", *summary.FIGURES, "chance above the limit")]
    if wanted.sum() <= _ENTRIES:
        columns = (column for block in forecast._blocks() for column in block.T)
        for name, draws in compress(
            zip(statistics.forecast_columns(result, key), columns, strict=True), wanted
        ):
            draws = draws[np.isfinite(draws)]
            chance = "" if limit is None else percent(np.mean(draws > limit))
            rows.append((printable(name), *summary.cells(draws), chance))
    return {
        "name": titled(result, key),
        "key": key,
        "scenario": result._annotations.scenarios.get(key),
        "trusted": forecast.trusted,
        "error": forecast.error if np.isfinite(forecast.error) else None,
        "gaps": 1 - whole.mean(),
        "single": forecast._size == 1,
        "limit": None if limit is None else f"{limit:.6g} {result._annotations.units.get(key, '')}".strip(),
        "chance": "" if limit is None else percent(statistics.chance_of_any(forecast, limit)),
        "table": without_blank_columns(rows) if len(rows) > 1 else None,
        "image": figures.forecast(result, key) if known.any() else None,
        "worth": _worth(result, key) if key not in result._comparisons else None,
    }


def _worth(result: Record, key: str) -> Section | None:
    found, candidates = [], [each for each in result._annotations.candidates if each in result.forecasts]
    for candidate in candidates:
        shares, names = worth(result, key, candidate).ravel(), statistics.forecast_columns(result, candidate)
        found += [(-share, name, candidate) for share, name in zip(shares, names, strict=True) if share >= 0]
    rows: list[Row] = [("measurement", "its noise (sd)", "variance removed", "sd left")]
    for share, name, candidate in sorted(found)[:_WORST]:
        sd = f"{result._annotations.candidates[candidate]:g} {result._annotations.units.get(candidate, '')}"
        rows.append((printable(name), printable(sd.strip()), f"{-share:z.0%}", f"{np.sqrt(1 + share):.0%}"))
    doubtful = any(is_doubtful(result, key, each) for each in candidates)
    return {"table": rows, "count": len(found), "doubtful": doubtful} if found else None


def fit(result: Record) -> Section:
    sets, sites = misfit_table(result), misfit_table(result, by_site=True)
    drawn = [sets["set"][row] for row in _worst_of(sets, _SETS) if sets["count"][row] > 1]
    scattered = [key for key in drawn if np.isfinite(result._comparisons[key].outputs).sum() > 6]
    shares = {}
    for fitted in (True, False):
        if len(rows := np.flatnonzero((sets["fitted"] == fitted) & ~np.isnan(sets["inside"]))):
            count = sets["count"][rows].sum()
            shares[fitted] = f"{sets['inside'][rows] @ sets['count'][rows]:,.0f}", f"{count:,}"
    return {
        "fitted": shares.get(True),
        "held_out": shares.get(False),
        "table": _misfits(result, sets, _worst_of(sets, _SITES), "set"),
        "count": len(sets["set"]),
        "drawn": len(drawn) < (sets["count"] > 1).sum() and len(drawn),
        "scatter": figures.measured_against_simulated(result, scattered) if scattered else None,
        "worst": _worst_rows(result),
        "sets": [_data_set(result, key, sites) for key in drawn],
        "ringed": RARE,
    }


def _worst_of(table: Table, count: int, rows: Indices | None = None) -> Indices:
    """The rows of a table of misfits that have the greatest surprise, in their own order."""
    rows = np.arange(len(table["set"])) if rows is None else rows
    return np.sort(rows[np.argsort(-np.nan_to_num(table["surprise"][rows]), kind="stable")[:count]])


def _misfits(result: Record, table: Table, rows: Indices, by: str) -> list[Row]:
    lines: list[Row] = [(by, "data", "typical miss", "mean miss", "in the 95% band", "typical surprise")]
    for row in rows:
        name, size, inside, surprise = (table[each][row] for each in (by, "rmse", "inside", "surprise"))
        name = (
            titled(result, name) + ", not fitted" * (not table["fitted"][row])
            if by == "set"
            else printable(name)
        )
        scores = "" if np.isnan(inside) else f"{inside:.0%}", _score(surprise, "")
        lines.append(
            (name, f"{table['count'][row]:,}", brief(size), rounded(table["bias"][row], size), *scores)
        )
    return without_blank_columns(lines)


def _score(value: float, sign: str = "+") -> str:
    return "" if np.isnan(value) else f"{value:{sign}.1f}" if abs(value) < 1000 else f"{value:{sign}.2g}"


def _worst_rows(result: Record) -> Section:
    table = residuals(result)
    sizes, pulls = np.nan_to_num(abs(table["surprise"])), np.nan_to_num(table["influence"])
    if not sizes.any():
        sizes = np.nan_to_num(abs(table["data"] - table["fit"]))
    order = np.argsort(-sizes, kind="stable")
    held_out = order[~table["fitted"][order]][: _WORST // 3]
    rows = [*order[table["fitted"][order]][: _WORST - len(held_out)], *held_out]
    # The data that move the answer most are worth a look too, however well they fit.
    pulling = [
        each for each in np.argsort(-pulls, kind="stable")[: _WORST // 3] if each not in rows and pulls[each]
    ]
    lines: list[Row] = [("datum", "measured", "simulated", "95% band", "surprise", "influence")]
    for row in [*rows, *pulling]:
        key, label, data, middle, low, high = (
            table[each][row] for each in ("set", "label", "data", "fit", "low", "high")
        )
        spread = (high - low) / 4 if high > low else abs(data - middle)
        name = key if result._comparisons[key].data.shape == () else f"{key}[{label}]"
        mark = "" if table["reliable"][row] else "*"
        influence = (
            "not fitted"
            if not table["fitted"][row]
            else ""
            if np.isnan(table["influence"][row])
            else f"{pulls[row]:.2f}{mark}"
        )
        band = "" if np.isnan(low) else f"{rounded(low, spread)} to {rounded(high, spread)}"
        surprise = _score(table["surprise"][row])
        lines.append(
            (
                printable(name),
                f"{data:.6g}",
                rounded(middle, spread),
                band,
                surprise and surprise + mark,
                influence,
            )
        )
    return {"table": without_blank_columns(lines), "rough": int((~table["reliable"]).sum())}


def _data_set(result: Record, key: str, sites: Table) -> Section:
    found, rows = result._comparisons[key], np.flatnonzero(sites["set"] == key)
    shown, entries = _worst_of(sites, _SITES, rows), result._entries(key)
    # A few unlabelled columns read well in one plot.
    by_site = len(rows) > (3 if entries.counted else 1) and sites["count"][rows].max() > 1
    panels = by_site and entries.has_series
    return {
        "name": titled(result, key),
        "fitted": found.fitted,
        "missing": int(np.isnan(found.data).sum()),
        "panels": panels,
        "images": figures.sites(result, key, list(sites["site"][shown]))
        if panels
        else [figures.fit(result, key)],
        "table": _misfits(result, sites, shown, "site") if by_site else None,
        "sites": (len(shown), len(rows)),
    }


def parameters(result: Record) -> Section:
    many = len(result.names) > _ALL_PARAMETERS
    shown = statistics.most_informed(result, _SOME_PARAMETERS if many else _ALL_PARAMETERS)
    table, left = statistics.parameter_table(result), statistics.narrowing(result)
    rows: list[Row] = [("", "best run", *summary.FIGURES, "prior sd", "range left")]
    for column in shown:
        name, best, sd, prior_sd = (table[each][column] for each in ("name", "best", "sd", "prior sd"))
        cells = summary.cells(result.draws[..., column])
        share = (
            ""
            if column >= len(left)
            else percent(left[column])
            if left[column] < 0.99
            else f"{left[column]:.0%}"
        )
        rows.append(
            (
                titled(result, name),
                "" if np.isnan(best) else rounded(best, sd),
                *cells,
                brief(prior_sd),
                share,
            )
        )
    pairs, paired = _correlations(result, shown)
    fields = summary.field_rows(result)
    return {
        "table": without_blank_columns(rows) if len(shown) else None,
        "shown": many and len(shown),
        "fixed": [f"{printable(name)} = {value}" for name, value in islice(result.fixed.items(), _FIXED)],
        "tied": [
            f"{printable(name)} = {factor:g} times {printable(leader)}"
            for name, (leader, factor) in islice(result._annotations.ties.items(), _FIXED)
        ],
        "bars": figures.prior_and_posterior(result, shown[shown < len(left)]),
        "pairs": pairs if len(pairs) > 1 else None,
        "corner": figures.corner(result, paired) if paired else None,
        "paired": len(paired),
        "field_table": fields if len(fields) > 1 else None,
        "fields": [(titled(result, name), figures.field(result, name)) for name in result._fields],
    }


def _correlations(result: Record, shown: Indices) -> tuple[list[Row], list[str]]:
    """The strongest correlations of ranks, and the few names for a corner plot, which start with those."""
    rows: list[Row] = [("parameters", "correlation")]
    first, second = np.triu_indices(len(shown), 1)
    chosen: list[int] = []
    if len(first):
        with np.errstate(all="ignore"):
            values = np.nan_to_num(
                np.corrcoef(stats.rankdata(result._rows[:, shown], axis=0).T)[first, second]
            )
        for pair in np.argsort(-abs(values), kind="stable")[:_PAIRS]:
            if abs(values[pair]) >= _CORRELATED:
                chosen += [shown[first[pair]], shown[second[pair]]]
                names = (printable(result.names[each]) for each in chosen[-2:])
                rows.append(
                    (" and ".join(names), f"{values[pair]:+.{2 if abs(values[pair]) < 0.99 else 4}f}")
                )
    paired = list(dict.fromkeys([*chosen, *statistics.most_informed(result, _PAIRED)]))[:_PAIRED]
    return rows, [result.names[each] for each in sorted(paired)]
