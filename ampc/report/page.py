"""The report: one HTML file that needs no network and runs no script."""

import shlex
from collections import defaultdict
from collections.abc import Mapping
from importlib import resources
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from ampc._support.words import counted, printable
from ampc.evaluation.failures import kind_of
from ampc.models.external.tables.table import shown
from ampc.report import figures
from ampc.report.figures import Places
from ampc.report.files import write_whole
from ampc.report.tables import forecast_entries
from ampc.result import summary
from ampc.result.record import Record

# Longer tables would not be read. The result file has all of their rows.
_MOST_FORECAST_ROWS, _MOST_FAILURES_OF_A_KIND, _MOST_KINDS = 12, 5, 10


@frozen
class JobDetails:
    """What a job file adds to a report."""

    name: str
    text: str
    places: Mapping[str, Places]


def write_report(result: Record, path: Path, job: JobDetails | None = None) -> None:
    import jinja2

    if path.is_dir() or not path.parent.is_dir():
        raise FileNotFoundError(f"path must name a file in a folder that exists, not {str(path)!r}")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"printable": printable, "counted": counted, "quoted": shlex.quote}
    template = environment.from_string(
        resources.files("ampc.report").joinpath("page.html").read_text("utf-8")
    )
    places, sets = job.places if job else {}, result.split(result.data)
    columns = zip(result.names, result.r_hat, result.effective_size, strict=True)
    with figures.unseen():
        page = template.render(
            result=result,
            job=job,
            facts=summary.facts(result),
            parameters=[summary.row(name, result[name], r_hat, size) for name, r_hat, size in columns],
            fits=[_fit(result, key, places.get(key)) for key in sets],
            forecasts=[
                _forecast(result, key, places.get(key)) for key in result.forecasts if key not in sets
            ],
            corner=figures.corner(result),
            search=figures.search(result),
            failures=_failures(result),
        )
    write_whole(path, page)


def _fit(result: Record, key: str, places: Places | None) -> dict[str, Any]:
    data, inside = result.split(result.data)[key], None
    if (observations := result.predictive.observations) is not None:
        with np.errstate(all="ignore"):
            low, high = np.quantile(result.split(observations)[key], [0.025, 0.975], axis=(0, 1))
        inside = int(((low <= data) & (data <= high)).sum())
    missing = int(np.isnan(data).sum())
    return {
        "name": key,
        "observed": data.size - missing,
        "missing": missing,
        "inside": inside,
        "image": figures.fit(result, key, places),
    }


def _forecast(result: Record, key: str, places: Places | None) -> dict[str, Any]:
    forecast = result.forecasts[key]
    entries = list(islice(forecast_entries(key, forecast.draws), _MOST_FORECAST_ROWS + 1))
    if places is not None:
        entries = [
            (f"{places[0]} {shown(at)}", draws) for at, (_, draws) in zip(places[1], entries, strict=False)
        ]
    known = np.isfinite(forecast.draws).any()
    return {
        "name": key,
        "trusted": forecast.trusted,
        "error": forecast.error if np.isfinite(forecast.error) else None,
        "rows": [summary.row(name, draws, 1.0, 0.0)[:5] for name, draws in entries]
        if known and len(entries) <= _MOST_FORECAST_ROWS
        else [],
        "image": figures.forecast(result, key, places) if known else None,
    }


def _failures(result: Record) -> list[dict[str, Any]]:
    """The failed runs by kind of cause, the commonest first."""
    kinds = defaultdict(list)
    for failure in result.failures:
        kinds[tuple(kind_of(failure.cause))].append(failure)
    return [
        {"count": len(alike), "cause": alike[0].cause, "examples": alike[:_MOST_FAILURES_OF_A_KIND]}
        for alike in sorted(kinds.values(), key=len, reverse=True)[:_MOST_KINDS]
    ]
