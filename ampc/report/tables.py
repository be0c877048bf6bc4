"""The draws and their summary as CSV files."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ampc._support.arrays import Array
from ampc._support.words import printable
from ampc.report.files import write_whole
from ampc.result.record import Record

_HEADER = ("name", "kind", "mean", "sd", "2.5%", "50%", "97.5%", "r_hat", "effective_size", "trusted")


def write_tables(result: Record, folder: Path) -> None:
    write_draws(result, folder / "draws.csv")
    write_summary(result, folder / "summary.csv")


def write_draws(result: Record, path: Path) -> None:
    write_csv(path, [result.names, *result.draws.reshape(-1, len(result.names)).tolist()])


def write_summary(result: Record, path: Path) -> None:
    write_csv(path, [_HEADER, *_summary_rows(result)])


def forecast_entries(name: str, draws: Array) -> Iterator[tuple[str, Array]]:
    """The draws of each number in a forecast, under a name such as flow[3], counted from 0."""
    for index in np.ndindex(draws.shape[1:]):
        yield f"{name}[{', '.join(map(str, index))}]" if index else name, draws[:, *index]


def _summary_rows(result: Record) -> Iterator[Sequence[object]]:
    for name, r_hat, size in zip(
        result.names, result.r_hat.tolist(), result.effective_size.tolist(), strict=True
    ):
        yield name, "parameter", *_statistics(result[name]), r_hat, size, result.converged
    for name, value in result.fixed.items():
        yield name, "fixed", value, 0, value, value, value, "", "", ""
    sets = result.split(result.data)
    for key, forecast in result.forecasts.items():
        for name, draws in () if key in sets else forecast_entries(key, forecast.draws):
            yield name, "forecast", *_statistics(draws), "", "", forecast.trusted


def _statistics(draws: Array) -> list[float]:
    with np.errstate(all="ignore"):
        return [float(draws.mean()), float(draws.std()), *np.quantile(draws, [0.025, 0.5, 0.975]).tolist()]


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(
        [_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    write_whole(path, text.getvalue())


def _as_text(name: str) -> str:
    """A spreadsheet computes a cell that starts like a formula, unless an apostrophe comes first."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@＝＋－＠")) else name
