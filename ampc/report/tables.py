"""A result as CSV files, for a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ampc._support.words import printable
from ampc.report.files import write_whole
from ampc.result.misfit import Table, residuals
from ampc.result.record import Record
from ampc.result.statistics import asked_forecasts, forecast_columns, forecast_table, parameter_table
from ampc.result.worth import worth_table

Rows = Iterable[Sequence[object]]

# Scripts may count on the places of the first ten.
_SUMMARY = (
    *("name", "kind", "mean", "sd", "2.5%", "50%", "97.5%", "r_hat", "effective_size", "trusted"),
    *("prior mean", "prior sd", "best", "exceeds", "unit", "label"),
)
_OPTIONAL = frozenset(_SUMMARY[10:])
# A file of more numbers than this has about 100 MB.
_MOST_NUMBERS = 5_000_000


def write_tables(result: Record, folder: Path) -> None:
    """Write each table that has any rows."""
    if result.names:
        write_draws(result, folder / "draws.csv")
    write_summary(result, folder / "summary.csv")
    write_csv(folder / "residuals.csv", _rows(residuals(result)))
    if keys := asked_forecasts(result):
        write_csv(folder / "forecasts.csv", _forecast_rows(result, keys))
    if len((worth := worth_table(result))["label"]):
        write_csv(folder / "worth.csv", _rows(worth))
    if result.fields:
        write_csv(folder / "fields.csv", _field_rows(result))


def write_draws(result: Record, path: Path) -> None:
    write_csv(path, [result.names, *np.concatenate(result.draws).tolist()])


def write_summary(result: Record, path: Path) -> None:
    write_csv(path, [_SUMMARY, *([row.get(key, "") for key in _SUMMARY] for row in _summary_rows(result))])


def write_csv(path: Path, rows: Rows) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(
        [_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    # Excel garbles a letter such as µ without the mark. ASCII goes without it, as some readers trip on it.
    write_whole(path, "\ufeff" * (not (whole := text.getvalue()).isascii()) + whole)


def _rows(table: Table) -> Iterator[Sequence[object]]:
    yield list(table)
    yield from zip(*(column.tolist() for column in table.values()), strict=True)


def _named_rows(table: Table) -> Iterator[dict[str, object]]:
    """A figure that does not apply to a row is left blank."""
    headings, *rows = _rows(table)
    for row in rows:
        cells = zip(map(str, headings), row, strict=True)
        yield {key: cell for key, cell in cells if cell == cell or key not in _OPTIONAL}


def _summary_rows(result: Record) -> Iterator[dict[str, object]]:
    for row in _named_rows(parameter_table(result)):
        yield row | {"kind": "parameter", "trusted": result.converged}
    for name, field in result._fields.items():
        pairs = field.moments, field.prior_moments
        moments = (float(each) for means, sds in pairs for each in (means.mean(), np.sqrt(np.mean(sds**2))))
        yield dict(zip(("mean", "sd", "prior mean", "prior sd"), moments, strict=True)) | {
            "name": name,
            "kind": "log field" if field.source.log else "field",
            "trusted": result.converged,
            "unit": result._annotations.units.get(name, ""),
        }
    for name, value in result.fixed.items():
        row = dict.fromkeys(["mean", "2.5%", "50%", "97.5%", "best"], value)
        yield row | {"name": name, "kind": "fixed", "sd": 0, "unit": result._annotations.units.get(name, "")}
    for row in _named_rows(forecast_table(result)):
        yield row | {"kind": "forecast"}


def _forecast_rows(result: Record, keys: list[str]) -> Iterator[Sequence[object]]:
    """Each row is one draw of all the forecasts, so those that were thinned less are thinned further."""
    forecasts, (chains, length, _) = [result.forecasts[key] for key in keys], result.draws.shape
    thin = int(np.lcm.reduce([each.thin for each in forecasts]))
    while thin < length and chains * (length // thin) * sum(each._size for each in forecasts) > _MOST_NUMBERS:
        thin *= 2
    blocks = [
        block.reshape(chains, -1, block.shape[1])[:, :: thin // each.thin].copy()
        for each in forecasts
        for block in each._blocks()
    ]
    yield [name for key in keys for name in forecast_columns(result, key)]
    yield from (row.tolist() for chain in np.concatenate(blocks, axis=2) for row in chain)


def _field_rows(result: Record) -> Iterator[Sequence[object]]:
    yield "field", "point", "x", "y", "z", "log", "mean", "sd", "prior mean", "prior sd"
    for name, field in result._fields.items():
        places = [[]] * field.size if field.source.points is None else field.source.points.tolist()
        figures = np.transpose([*field.moments, *field.prior_moments]).tolist()
        for point, (place, row) in enumerate(zip(places, figures, strict=True), 1):
            yield name, point, *place, *[""] * (3 - len(place)), field.source.log, *row


def _as_text(name: str) -> str:
    """A spreadsheet computes a cell that starts like a formula, unless an apostrophe comes first."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@＝＋－＠")) and not _is_number(name) else name


def _is_number(text: str) -> bool:
    """A label such as -2.5 is no formula."""
    return text[1:].replace(".", "", 1).isdecimal() and text[0] == "-"
