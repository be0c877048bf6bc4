"""A job file's data sets and forecasts, each with the output that stands for it."""

from typing import Any

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array
from ampc.jobs.section import Section, is_number
from ampc.jobs.sections import data_file, noise
from ampc.jobs.sections.data_file import DataFile, read_names, read_spelling
from ampc.models.external.arguments import as_columns, as_places
from ampc.models.external.column import OutputColumn
from ampc.models.external.key import OutputKey
from ampc.models.external.pest.instructions import Instructions
from ampc.models.external.pest.reader import InstructedOutput
from ampc.models.external.readers import Reader
from ampc.models.external.run_folder import is_inside
from ampc.noise.base import Noise
from ampc.tables.places import Places
from ampc.tables.times.periods import AGGREGATES, PERIODS

# These mean something only where rows are matched.
_MATCH_KEYS = ("output_match", "at", "interpolate", "aggregate", "period", "output_dates", "output_zone")
# These pick a column of the output, and its rows.
_COLUMN_KEYS = ("column", "output_column", "match", *_MATCH_KEYS)
_KEYS = ("output", "key", "instructions", *_COLUMN_KEYS, "output_decimal")


@frozen(eq=False)
class Output:
    """A data set, or a forecast if it has no data. `account` says how its data file was read."""

    section: Section
    reader: Reader
    data: Array | None = None
    noise: Noise | None = None
    account: str = ""

    @property
    def labels(self) -> Places | None:
        """Where each entry lies."""
        return self.reader._places()


def read_data_set(section: Section) -> Output:
    section.allow("value", *data_file.KEYS, *_KEYS, "noise")
    name, file, at = section.place[-1], None, None
    if "value" in section:
        section.refuse(data_file.KEYS, "value already gives the data")
        if not (section.items("value") and all(map(is_number, section.items("value")))):
            raise section.expected("value", "a number, or a list of numbers")
        data = np.array(section.content["value"], dtype=float)
        at = _listed_places(section)
    elif "file" not in section:
        raise section.expected("file", 'a data file such as "heads.csv", or else value = 1.5')
    else:
        section.refuse(["at"], "the data file's rows say where the data lie")
        column, match = section.name("column", name), read_names(section, "match")
        file = DataFile.open(section, {column: "column", **dict.fromkeys(match, "match")})
        data = file.numbers(section, "column", column)
        if np.isnan(data).all():
            raise section.error("column", f"expected numbers, but all of {column!r} is missing")
        at = file.places(section, "match", match, data) if match else None
    if data.size > 1:
        section.refuse(["key"], f"it reads one number, and the data have {data.size}")
    if at is not None and len(at) != data.size:
        raise section.expected("at", f"one place for each of the {data.size} values")
    reader = _reader(section, at, np.isnan(data).ravel(), data.size == 1 and file is None)
    errors = noise.read_noise(section.section("noise", noise.EXAMPLE), data, file, at)
    return Output(section, reader, data, errors, file.table.account() if file else "")


def read_forecast(section: Section) -> Output:
    section.allow(*_KEYS)
    return Output(section, _reader(section, _listed_places(section), True, True))


def _listed_places(section: Section) -> Places | None:
    """Those that the key `at` gives."""
    if "at" not in section or not (match := read_names(section, "match")):
        return None
    with section.blaming("at"):
        at = section.items("at")
        # One place in several columns needs no brackets of its own.
        lone = len(match) == len(at) > 1 and not any(isinstance(each, list) for each in at)
        lone = lone and len({type(each) for each in at}) > 1
        return as_places(match, as_columns([at] if lone else at, match))


def _reader(section: Section, at: Places | None, optional: Any, single: bool) -> Reader:
    """`single` says whether an output that names no column is a line `name = value`."""
    name, file = section.place[-1], section.text("output", None)
    if file is not None and not (is_inside(file) and file.isprintable()):
        raise section.expected("output", 'a file inside the run\'s folder, such as "results/out.csv"')
    if "instructions" in section:
        return _instructed(section, file, at, optional)
    if "key" in section or (single and not any(key in section for key in _COLUMN_KEYS)):
        # A data file of one row still needs its column.
        unused = [
            key for key in (*_COLUMN_KEYS, "output_decimal") if key != "column" or "file" not in section
        ]
        section.refuse(unused, "it is for a table, and this output is a line 'name = value'")
        with section.blaming("key"):
            return OutputKey(section.text("key", name), file=file, optional=bool(np.all(optional)))
    if "match" not in section:
        for key in _MATCH_KEYS:
            if section.content.get(key, False) is not False:
                raise section.expected("match", f"the column of times, dates or labels that {key} needs")
    elif at is None:
        raise section.expected("at", "the times, dates or labels to look up, such as [10, 20]")
    interpolate, aggregate = section.flag("interpolate"), section.choice("aggregate", AGGREGATES, None)
    if interpolate and at is not None and at.axis is None:
        odd = next((key for key in at.columns[-1] if _is_label(key)), at.label(0))
        raise section.error("interpolate", f"expected numbers or dates to match, not labels such as {odd!r}")
    if interpolate:
        section.refuse(["aggregate"], "it does not go with interpolate")
    if not aggregate:
        section.refuse(["period"], "it says what to aggregate over, and there is no aggregate")
    spelling = read_spelling(section, "output_")
    with section.blaming(None):
        return OutputColumn(
            section.name("output_column", section.name("column", name)),
            file=file,
            match=read_names(section, "output_match") or read_names(section, "match") or None,
            at=at,
            interpolate=interpolate,
            aggregate=aggregate,
            period=section.choice("period", PERIODS, None),
            optional=optional,
            dates=spelling.dates,
            decimal=spelling.decimal,
            zone=spelling.zone,
        )


def _instructed(section: Section, file: str | None, at: Places | None, optional: Any) -> Reader:
    """The observations that a PEST instruction file reads: those that are named, or else all."""
    unused = [key for key in (*_MATCH_KEYS, "output_column", "output_decimal") if key != "at"]
    section.refuse(unused, "the instructions say where each observation is")
    names = [str(each) for each in section.items("key") or section.items("at")] or (at.labels if at else None)
    with section.blaming("instructions"):
        instructions = Instructions.read(section.path("instructions", section.text("instructions")))
        reader = InstructedOutput(instructions, file=file, at=names)
    if np.size(optional) not in (1, len(reader.names)):
        counts = f"{len(reader.names)} observations, and the data have {np.size(optional)}"
        raise section.error("instructions", f"they read {counts}: name the data's with match")
    gaps = np.flatnonzero(np.broadcast_to(optional, len(reader.names))).tolist()
    blank: Any = [reader.names[row] for row in gaps]
    return evolve(reader, optional=blank)


def _is_label(key: Any) -> bool:
    return isinstance(key, str) and not key.lstrip("-").replace(".", "").isdigit()
