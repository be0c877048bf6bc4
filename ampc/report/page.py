"""The report: one HTML file that needs no network and runs no script."""

import shlex
from collections import defaultdict
from collections.abc import Mapping
from importlib import resources
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from ampc._support.words import counted, printable
from ampc.evaluation.failures import kind_of
from ampc.report import figures
from ampc.report.figures import Places
from ampc.report.files import write_whole
from ampc.result import summary
from ampc.result.record import Failure, Record
from ampc.result.statistics import forecast_columns

# Longer tables would not be read. The result file has all of their rows.
_MOST_FORECAST_ROWS, _MOST_POINTS, _MOST_KINDS = 12, 5, 10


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
    with figures.unseen():
        page = template.render(
            result=result,
            job=job,
            facts=summary.facts(result),
            parameters=[
                (printable(name), *summary.cells(result[name]), *summary.mixing_cells(result, i))
                for i, name in enumerate(result.names)
            ],
            fits=[_fit(result, key, places.get(key)) for key in sets],
            forecasts=[_forecast(result, key, places.get(key)) for key in _beyond_data(result)],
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


def _beyond_data(result: Record) -> list[str]:
    """The forecasts that the data lack, wholly or in part."""
    sets = result.split(result.data)
    return [
        key
        for key, forecast in result.forecasts.items()
        if key not in sets or np.isfinite(forecast.draws[:, np.isnan(sets[key])]).any()
    ]


def _forecast(result: Record, key: str, places: Places | None) -> dict[str, Any]:
    forecast = result.forecasts[key]
    data = result.split(result.data).get(key, np.full(forecast.draws.shape[1:], np.nan))
    finite = np.isfinite(forecast.draws).reshape(len(forecast.draws), -1)
    known = finite.any(axis=0)
    wanted = known & np.isnan(data).ravel()
    rows = []
    if wanted.sum() <= _MOST_FORECAST_ROWS:
        for entry, (name, draws) in compress(
            enumerate(
                zip(forecast_columns(result, key), forecast.draws.reshape(len(finite), -1).T, strict=True)
            ),
            wanted,
        ):
            label = printable(name)
            rows.append((label, *summary.cells(draws[finite[:, entry]])))
    return {
        "name": key,
        "trusted": forecast.trusted,
        "error": forecast.error if np.isfinite(forecast.error) else None,
        "gaps": 1 - finite[:, known].all(axis=1).mean(),
        "rows": rows,
        "image": figures.forecast(result, key, places) if known.any() else None,
    }


def _failures(result: Record) -> list[dict[str, Any]]:
    """The failed runs by kind of cause, the commonest first."""
    kinds = defaultdict(list)
    for failure in result.failures:
        kinds[tuple(kind_of(failure.cause))].append(failure)
    return [_alike(failures) for failures in sorted(kinds.values(), key=len, reverse=True)[:_MOST_KINDS]]


def _alike(failures: list[Failure]) -> dict[str, Any]:
    # A retry reads as the same point.
    texts = (
        ", ".join(f"{name} = {value:.6g}" for name, value in each.parameters.items()) for each in failures
    )
    points = list(dict.fromkeys(texts))
    return {
        "count": len(failures),
        "cause": failures[0].cause,
        "points": points[:_MOST_POINTS],
        "more": len(points[_MOST_POINTS:]),
    }
