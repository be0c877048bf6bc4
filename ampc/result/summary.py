"""A result in words and a table, as text and as HTML."""

import textwrap
import unicodedata
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from ampc._support.arrays import Array, own_arithmetic
from ampc._support.words import counted, printable, rounded
from ampc.diagnostics.history import Search

if TYPE_CHECKING:
    from ampc.result.record import Record

_HEADINGS = ("", "mean", "sd", "2.5%", "97.5%", "R-hat", "eff. size")
FORECAST_HEADINGS = ("forecast", *_HEADINGS[1:5], "error", "trusted")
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
def summarise(result: "Record") -> Summary:
    verdict = result.message.splitlines()
    lines = facts(result)
    columns = zip(result.names, result.r_hat, result.effective_size, strict=True)
    rows = [row(name, result[name], r_hat, size) for name, r_hat, size in columns]
    remarks = [f"Warning: {text}" for text in result.warnings] + [f"Note: {text}" for text in result.notes]
    forecasts = forecast_rows(result)
    tables = [[_HEADINGS, *rows], *([[FORECAST_HEADINGS, *forecasts]] if forecasts else [])]

    blocks = [
        [_wrapped(line) for line in verdict],
        [_wrapped(f"{label + ':':<14}{text}", indent=14) for label, text in lines],
        *map(_aligned, tables),
        [_wrapped(remark) for remark in remarks],
    ]
    summary = Summary("\n\n".join("\n".join(block) for block in blocks if block))
    summary._html = _html(verdict, lines, tables, remarks)
    return summary


def facts(result: "Record") -> list[tuple[str, str]]:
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
    facts.append(("Draws", f"{counted(chains, 'chain')} of {draws:,}"))
    if result.fixed:
        facts.append(
            ("Fixed", ", ".join(f"{printable(name)} = {value:.15g}" for name, value in result.fixed.items()))
        )
    return facts


def forecast_rows(result: "Record") -> list[Row]:
    """The forecasts that the data lack, and any other that is not trusted in a job that converged."""
    rows: list[Row] = []
    for key, forecast in result.forecasts.items():
        if key in result._layout.shapes and (forecast.trusted or not result.converged):
            continue
        draws, shape = forecast.draws, forecast.draws.shape[1:]
        verdict = (
            f"{forecast.error:.2g}" if forecast.error >= 1e-3 else f"{forecast.error:.3f}",
            "yes" if forecast.trusted else "NO",
        )
        if 0 < draws[0].size <= _MOST_ENTRIES:
            for index in np.ndindex(shape):
                name = f"{key}[{', '.join(map(str, index))}]" if index else key
                rows.append((*row(name, draws[:, *index], 1, 1)[:5], *verdict))
        else:
            rows.append((f"{printable(key)} ({draws[0].size:,} entries)", "", "", "", "", *verdict))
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


def _runs(result: "Record") -> str:
    phases = ", ".join(f"{phase} {count:,}" for phase, count in result.runs_by_phase.items())
    total = len(result.runs.phases)
    earlier = f" in this call, {total:,} in all" if total > result.model_runs else ""
    return f"{result.model_runs:,}{earlier}" + (f" ({phases})" if phases else "")


def row(name: str, draws: Array, r_hat: float, effective_size: float) -> Row:
    with np.errstate(all="ignore"):
        mean, sd = float(draws.mean()), float(draws.std())
        low, high = np.quantile(draws, [0.025, 0.975]).tolist()
    spread = sd if high > low else 0.0  # The sd of equal draws is rounding error.
    # Under heavy tails the sd dwarfs the interval, and would round its ends, or the one near zero, away.
    inner = min(spread, (high - low) / 2)
    largest = max(abs(low), abs(high))
    return (
        printable(name),
        *(rounded(moment, spread, largest) for moment in (mean, sd)),
        rounded(low, min(inner, low) if low > 0 else inner, largest),
        rounded(high, min(inner, -high) if high < 0 else inner, largest),
        f"{r_hat:.3f}" if r_hat < 100 else f"{r_hat:.0e}",
        f"{np.floor(effective_size):,.0f}",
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
        "  ".join([name + " " * (first - _columns(name)), *map(str.rjust, cells, widths)])
        for name, *cells in rows
    ]


def _html(
    verdict: list[str], lines: list[tuple[str, str]], tables: list[list[Row]], remarks: list[str]
) -> str:
    def cells(tag: str, texts: Row) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    def table(headings: Row, *rows: Row) -> str:
        body = "".join(f"<tr>{cells('th', each[:1])}{cells('td', each[1:])}</tr>" for each in rows)
        return f"<table><thead><tr>{cells('th', headings)}</tr></thead><tbody>{body}</tbody></table>"

    # These classes stop a notebook from typesetting a name between dollar signs.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{'<br>'.join(map(escape, verdict))}</strong></p>"
        f"<p>{'<br>'.join(escape(f'{label}: {text}') for label, text in lines)}</p>"
        f"{''.join(table(*each) for each in tables)}{cells('p', tuple(remarks))}</div>"
    )
