"""A result in words and a table, as text and as HTML."""

import math
import textwrap
import unicodedata
from html import escape
from itertools import islice

import numpy as np

from ampc._support.arrays import Array, Indices, own_arithmetic
from ampc._support.words import counted, printable, rounded
from ampc.diagnostics.history import Search
from ampc.result.misfit import misfit_table
from ampc.result.record import Record
from ampc.result.statistics import (
    asked_forecasts,
    chance_of_any,
    forecast_columns,
    most_informed,
    parameter_table,
)

FIGURES = ("mean", "sd", "2.5%", "97.5%")
# Past this many parameters, the table has only the few that the data narrowed most. So have fixed ones.
_MOST_LISTED, _FEW = 500, 30
# A forecast with more entries than this gets one row, without figures.
_MOST_ENTRIES = 6
# Sentences wrap to fit an ordinary terminal.
_WIDTH = 88

Row = tuple[str, ...]


class Summary(str):
    """A string that shows itself without quotes at a prompt, and as a table in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


@own_arithmetic
def summarise(result: Record) -> Summary:
    verdict = result.message.splitlines()
    lines = facts(result)
    remarks = [f"Warning: {text}" for text in result.warnings] + [f"Note: {text}" for text in result.notes]
    shown = most_informed(result, len(result.names) if len(result.names) <= _MOST_LISTED else _FEW)
    if len(shown) < len(result.names):
        remarks.append(f"Note: Of the {len(result.names):,} parameters, these {len(shown)} narrowed most.")
    every = _parameters(result, shown), field_rows(result), _forecasts(result), _validation(result)
    tables = [without_blank_columns(each) for each in every if len(each) > 1]

    blocks = [
        [_wrapped(line) for line in verdict],
        [_wrapped(f"{label + ':':<14}{text}", indent=14) for label, text in lines],
        *map(_aligned, tables),
        [_wrapped(remark) for remark in remarks],
    ]
    summary = Summary("\n\n".join("\n".join(block) for block in blocks if block))
    summary._html = _html(verdict, lines, tables, remarks)
    return summary


def facts(result: Record) -> list[tuple[str, str]]:
    chains, draws, _ = result.draws.shape
    facts = [("Model runs", _runs(result))]
    if result.low_fidelity_runs:
        facts.append(("Low fidelity", counted(result.low_fidelity_runs, "run")))
    if (search := result.history.search) and search.costs:
        facts.append(("Search", _search(search)))
    if result.check is not None:
        estimates = f"KL divergence {result.kl_divergence:.2g}, "
        estimates += f"Hellinger distance {result.hellinger_distance:.2g} (estimates)"
        facts.append(("Error", "not estimated" if np.isnan(result.kl_divergence) else estimates))
    if np.isfinite(result.log_evidence):
        facts.append(("Log evidence", _evidence(result.log_evidence, result.log_evidence_error)))
    drawn = f"an ensemble of {draws:,}" if result._approximate else f"{counted(chains, 'chain')} of {draws:,}"
    facts.append(("Draws", drawn))
    if result.fixed:
        values = [f"{printable(name)} = {value:.15g}" for name, value in islice(result.fixed.items(), _FEW)]
        others = [f"and {counted(len(result.fixed) - _FEW, 'other')}"] * (len(result.fixed) > _FEW)
        facts.append(("Fixed", ", ".join(values + others)))
    return facts


def titled(result: Record, name: str) -> str:
    return printable(result._annotations.with_unit(name))


def without_blank_columns(rows: list[Row]) -> list[Row]:
    """Rows under their headings."""
    columns = [
        column for number, column in enumerate(zip(*rows, strict=True)) if not number or any(column[1:])
    ]
    return list(zip(*columns, strict=True))


def percent(chance: float | np.floating) -> str:
    """A few thousand draws cannot tell a small chance from none."""
    if math.isnan(chance):
        return ""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def brief(value: float) -> str:
    """To two digits, or nothing for NaN."""
    return "" if math.isnan(value) else rounded(value, abs(value))


def _parameters(result: Record, shown: Indices) -> list[Row]:
    rows: list[Row] = [("", *FIGURES, "R-hat", "eff. size", "prior sd")]
    prior_sds = parameter_table(result)["prior sd"]
    for column in shown:
        mixing = ("", "") if result._approximate else mixing_cells(result, column)
        name = titled(result, result.names[column])
        rows.append((name, *cells(result.draws[..., column]), *mixing, brief(prior_sds[column])))
    return rows


def field_rows(result: Record) -> list[Row]:
    """Each field's mean and sd, averaged over its points, and the range of its mean."""
    rows: list[Row] = [("field", "points", "mean", "lowest", "highest", "sd", "prior sd")]
    for name, field in result._fields.items():
        means, sds = field.moments
        sd, prior_sd = (float(np.sqrt(np.mean(each**2))) for each in (sds, field.prior_moments[1]))
        levels = (rounded(float(each), sd) for each in (means.mean(), means.min(), means.max()))
        title = "log " * field.source.log + titled(result, name)
        rows.append((title, f"{field.size:,}", *levels, brief(sd), brief(prior_sd)))
    return rows


def _forecasts(result: Record) -> list[Row]:
    rows: list[Row] = [("forecast", *FIGURES, "limit", "exceeds", "error", "trusted")]
    for key in asked_forecasts(result):
        forecast, limit = result.forecasts[key], result._annotations.limits.get(key)
        error = f"{forecast.error:.2g}" if forecast.error >= 1e-3 else f"{forecast.error:.3f}"
        verdict = ("", "") if result._approximate else (error, "yes" if forecast.trusted else "NO")
        bound = "" if limit is None else f"{limit:.6g}"
        if not 0 < forecast._size <= _MOST_ENTRIES:
            chance = "" if limit is None else percent(chance_of_any(forecast, limit))
            name = f"{printable(key)} ({'any of ' * bool(chance)}{forecast._size:,} entries)"
            rows.append((name, "", "", "", "", bound, chance, *verdict))
            continue
        unit = titled(result, key).removeprefix(printable(key))
        columns = forecast.draws.reshape(forecast._count, -1).T
        for name, draws in zip(forecast_columns(result, key), columns, strict=True):
            chance = "" if limit is None or np.isnan(draws).any() else percent(np.mean(draws > limit))
            rows.append((printable(name) + unit, *cells(draws), bound, chance, *verdict))
    return rows


def _validation(result: Record) -> list[Row]:
    rows: list[Row] = [("validation", "data", "rms miss", "mean miss", "in 95% band")]
    table = misfit_table(result)
    for row in np.flatnonzero(~table["fitted"]):
        key, count, size, bias, inside = (
            table[name][row] for name in ("set", "count", "rmse", "bias", "inside")
        )
        share = "" if np.isnan(inside) else f"{inside:.0%}"
        rows.append((titled(result, key), f"{count:,}", brief(size), rounded(bias, size), share))
    return rows


def _search(search: Search) -> str:
    ends = [
        f"{search.modes.count(mode):,} in a mode with {mass:.0%} of the mass"
        for mode, mass in enumerate(search.masses)
    ]
    if len(ends) == 1:
        ends = [f"{search.modes.count(0):,} in the one mode"]
    poorer = [f"{search.modes.count(-1):,} at poorer fits"] * (-1 in search.modes)
    return f"{counted(len(search.costs), 'descent')}, which ended: {', '.join(ends + poorer)}"


def _evidence(value: float, error: float) -> str:
    if not np.isfinite(error):
        return f"{rounded(value, 1.0)} (error not estimated)"
    return f"{rounded(value, error)} +/- {rounded(error, error)}"


def _runs(result: Record) -> str:
    counts = result.runs_by_phase | {f"scenario {name}": each for name, each in result._scenario_runs.items()}
    phases = ", ".join(f"{printable(phase)} {count:,}" for phase, count in counts.items())
    total = sum(counts.values())
    earlier = f" in this call, {total:,} in all" if total > result.model_runs else ""
    return f"{result.model_runs:,}{earlier}" + (f" ({phases})" if phases else "")


def mixing_cells(result: Record, column: int) -> Row:
    r_hat, size = result.r_hat[column], result.effective_size[column]
    return f"{r_hat:.3f}" if r_hat < 100 else f"{r_hat:.0e}", f"{np.floor(size):,.0f}"


def cells(draws: Array) -> Row:
    """The `FIGURES`, each to the digits that it deserves."""
    with np.errstate(all="ignore"):
        mean, sd = float(draws.mean()), float(draws.std())
        low, high = np.quantile(draws, [0.025, 0.975]).tolist()
    spread = sd if high > low else 0.0  # The sd of equal draws is rounding error.
    # Under heavy tails the sd dwarfs the interval, and would round its ends, or the one near zero, away.
    inner = min(spread, (high - low) / 2)
    largest = max(abs(low), abs(high))
    return (
        *(rounded(moment, spread, largest) for moment in (mean, sd)),
        rounded(low, min(inner, low) if low > 0 else inner, largest),
        rounded(high, min(inner, -high) if high < 0 else inner, largest),
    )


def _wrapped(text: str, indent: int = 2) -> str:
    options = {"subsequent_indent": " " * indent, "break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(text, _WIDTH, **options)  # type: ignore[arg-type]


def _columns(text: str) -> int:
    """How wide a terminal shows this text."""
    letters = [letter for letter in text if not unicodedata.combining(letter)]
    return len(letters) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in letters)


def _aligned(rows: list[Row]) -> list[str]:
    first, *widths = [max(map(_columns, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([name + " " * (first - _columns(name)), *map(str.rjust, others, widths)])
        for name, *others in rows
    ]


def _html(
    verdict: list[str], lines: list[tuple[str, str]], tables: list[list[Row]], remarks: list[str]
) -> str:
    def tagged(tag: str, texts: Row) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    def table(headings: Row, *rows: Row) -> str:
        body = "".join(f"<tr>{tagged('th', each[:1])}{tagged('td', each[1:])}</tr>" for each in rows)
        return f"<table><thead><tr>{tagged('th', headings)}</tr></thead><tbody>{body}</tbody></table>"

    # These classes stop a notebook from typesetting a name between dollar signs.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{'<br>'.join(map(escape, verdict))}</strong></p>"
        f"<p>{'<br>'.join(escape(f'{label}: {text}') for label, text in lines)}</p>"
        f"{''.join(table(*each) for each in tables)}{tagged('p', tuple(remarks))}</div>"
    )
