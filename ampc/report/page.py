"""The report: one HTML file that needs no network and runs no script."""

from collections import defaultdict
from importlib import resources
from pathlib import Path
from typing import Any

from attrs import frozen

from ampc._support.arrays import own_arithmetic
from ampc._support.shell import quoted
from ampc._support.words import counted, printable
from ampc.evaluation.failures import kind_of
from ampc.report import checks, figures, sections
from ampc.report.files import write_whole
from ampc.result.record import Failure, Record

# Longer lists would not be read. The result file has all of their rows.
_MOST_POINTS, _MOST_KINDS, _MOST_VALUES = 5, 10, 12


@frozen
class JobDetails:
    """What a job file adds to a report."""

    name: str
    text: str


@own_arithmetic
def write_report(result: Record, path: Path, job: JobDetails | None = None) -> None:
    import jinja2

    if path.is_dir() or not path.parent.is_dir():
        raise FileNotFoundError(f"path must name a file in a folder that exists, not {str(path)!r}")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"printable": printable, "counted": counted, "quoted": quoted}
    template = environment.from_string(
        resources.files("ampc.report").joinpath("page.html").read_text("utf-8")
    )
    with figures.unseen():
        page = template.render(
            result=result,
            approximate=result._approximate,
            job=job,
            forecasts=sections.forecasts(result),
            fit=sections.fit(result),
            learned=sections.parameters(result),
            checks=checks.checks(result),
            search=figures.search(result),
            failures=_failures(result),
        )
    write_whole(path, page)


def _failures(result: Record) -> list[dict[str, Any]]:
    """The failed runs by kind of cause, the commonest first."""
    kinds = defaultdict(list)
    for failure in result.failures:
        kinds[tuple(kind_of(failure.cause))].append(failure)
    return [_alike(failures) for failures in sorted(kinds.values(), key=len, reverse=True)[:_MOST_KINDS]]


def _alike(failures: list[Failure]) -> dict[str, Any]:
    # A retry reads as the same point.
    points = list(dict.fromkeys(map(_point, failures)))
    return {
        "count": len(failures),
        "cause": failures[0].cause,
        "points": points[:_MOST_POINTS],
        "more": len(points[_MOST_POINTS:]),
    }


def _point(failure: Failure) -> str:
    values = [f"{name} = {value:.6g}" for name, value in list(failure.parameters.items())[:_MOST_VALUES]]
    return ", ".join(values + ["…"] * (len(failure.parameters) > _MOST_VALUES)) or "a draw of the fields"
