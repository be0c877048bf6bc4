"""A job file's data sets and forecasts, each with the output that stands for it."""

from typing import Any

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.jobs import data_file, noise
from ampc.jobs.data_file import DataFile
from ampc.jobs.section import Section, is_number
from ampc.models.external.folder import is_inside
from ampc.models.external.readers import OutputColumn, OutputKey, Reader
from ampc.models.external.tables.dates import ORDERS
from ampc.models.external.tables.table import Key
from ampc.noise.base import Noise

# These pick a column of the output, and its rows.
_COLUMN_KEYS = ("column", "output_column", "match", "output_match", "at", "interpolate")
_SPELLING_KEYS = ("output_dates", "output_decimal")
_KEYS = ("output", "key", *_COLUMN_KEYS, *_SPELLING_KEYS)


@frozen(eq=False)
class Output:
    """A data set, or a forecast if it has no data."""

    section: Section
    reader: Reader
    data: Array | None = None
    noise: Noise | None = None

    @property
    def places(self) -> tuple[str, tuple[Key, ...]] | None:
        """The name of the column that is matched, and each row's entry in it."""
        if not isinstance(self.reader, OutputColumn) or self.reader.at is None:
            return None
        name = self.section.content["match"]
        return name if isinstance(name, str) else f"column {name}", self.reader.at


def read_data_set(section: Section) -> Output:
    section.allow("value", *data_file.KEYS, *_KEYS, "noise")
    name, file, at = section.place[-1], None, None
    if "value" in section:
        section.refuse(data_file.KEYS, "value already gives the data")
        if not (section.items("value") and all(map(is_number, section.items("value")))):
            raise section.expected("value", "a number, or a list of numbers")
        data = np.array(section.content["value"], dtype=float)
    elif "file" not in section:
        raise section.expected("file", 'a data file such as "heads.csv", or else value = 1.5')
    else:
        section.refuse(["at"], "the data file's rows say where the data lie")
        columns = {"column": section.name("column", name)}
        columns |= {"match": section.name("match")} if "match" in section else {}
        file = DataFile.open(section, columns)
        data = file.numbers(section, "column", columns["column"])
        if np.isnan(data).all():
            raise section.error("column", f"expected numbers, but all of {columns['column']!r} is missing")
        at = file.keys(section, "match", columns["match"], data) if "match" in section else None
    if data.size > 1:
        section.refuse(["key"], f"it reads one number, and the data have {data.size}")
    reader = _reader(section, at, np.isnan(data).ravel(), data.size == 1 and file is None)
    if isinstance(reader, OutputColumn) and reader.at is not None and len(reader.at) != data.size:
        raise section.expected("at", f"one place for each of the {data.size} values")
    return Output(
        section, reader, data, noise.read_noise(section.section("noise", noise.EXAMPLE), data, file)
    )


def read_forecast(section: Section) -> Output:
    section.allow(*_KEYS)
    return Output(section, _reader(section, None, True, True))


def _reader(section: Section, at: Any, optional: Any, single: bool) -> Reader:
    """`single` says whether an output that names no column is a line `name = value`."""
    name, file = section.place[-1], section.text("output", None)
    if file is not None and not (is_inside(file) and file.isprintable()):
        raise section.expected("output", 'a file inside the run\'s folder, such as "results/out.csv"')
    if "key" in section or (single and not any(key in section for key in _COLUMN_KEYS)):
        # A data file of one row still needs its column.
        unused = [key for key in (*_COLUMN_KEYS, *_SPELLING_KEYS) if key != "column" or "file" not in section]
        section.refuse(unused, "it is for a table, and this output is a line 'name = value'")
        with section.blaming("key"):
            return OutputKey(section.text("key", name), file=file, optional=bool(np.all(optional)))
    if "match" not in section:
        for key in ("output_match", "at", "interpolate", "output_dates"):
            if section.content.get(key, False) is not False:
                raise section.expected("match", f"the column of times, dates or labels that {key} needs")
    elif at is None and "at" not in section:
        raise section.expected("at", "the times, dates or labels to look up, such as [10, 20]")
    interpolate = section.flag("interpolate")
    if interpolate and at is not None and (odd := [each for each in at if _is_label(each)]):
        raise section.error(
            "interpolate", f"expected numbers or dates to match, not labels such as {odd[0]!r}"
        )
    with section.blaming("at" if "at" in section else None):
        return OutputColumn(
            section.name("output_column", section.name("column", name)),
            file=file,
            match=section.name("output_match", section.name("match", None)),
            at=section.items("at") if "at" in section else at,
            interpolate=interpolate,
            optional=optional if at is not None or "at" not in section else bool(np.all(optional)),
            dates=section.choice("output_dates", ORDERS, None),
            decimal=section.choice("output_decimal", (".", ","), None),
        )


def _is_label(key: Any) -> bool:
    return isinstance(key, str) and not key.lstrip("-").replace(".", "").isdigit()
