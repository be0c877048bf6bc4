"""The table of measurements that is kept with the code: a row for each tool and case."""

import csv
from pathlib import Path
from statistics import median

import attrs

from benchmarks.reference import RIGHT, WRONG

PATH = Path(__file__).with_name("measured.csv")


def _optional(kind):
    return attrs.field(converter=lambda text: None if text == "" else kind(text))


@attrs.frozen
class Row:
    """Counts of jobs, and medians over them. None was not recorded."""

    tool: str
    case: str
    version: str
    jobs: int = attrs.field(converter=int)
    right: int = attrs.field(converter=int)
    false_successes: int | None = _optional(int)
    capped: int = attrs.field(converter=int)
    runs: float = attrs.field(converter=float)
    rounds: float = attrs.field(converter=float)
    distance: float | None = _optional(float)
    seconds: float = attrs.field(converter=float)

    @classmethod
    def of(cls, tool, case, jobs):
        def middle(key):
            return round(median(job[key] for job in jobs), 3)

        return cls(
            tool,
            case,
            jobs[-1]["version"],
            jobs=len(jobs),
            right=sum(job["distance"] <= RIGHT for job in jobs),
            false_successes=sum(job["success"] and job["distance"] > WRONG for job in jobs),
            capped=sum(job["capped"] for job in jobs),
            **{key: middle(key) for key in ("runs", "rounds", "distance", "seconds")},
        )

    @property
    def is_right(self):
        """On at least half of its jobs."""
        return 2 * self.right >= self.jobs


def read(path=PATH):
    """The rows, by tool and case."""
    with path.open(newline="", encoding="utf-8") as file:
        return {(row["tool"], row["case"]): Row(**row) for row in csv.DictReader(file)}


def replace(row, path=PATH):
    rows = read(path) | {(row.tool, row.case): row}
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([attrs.fields_dict(Row), *(attrs.astuple(rows[key]) for key in sorted(rows))])
