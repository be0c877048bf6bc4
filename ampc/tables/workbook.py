"""The sheets of an .xlsx workbook, as a person sees them."""

import io
import re
import warnings
import zipfile
from datetime import date, datetime, time
from typing import Any

from ampc._support.extras import require
from ampc._support.text import folded, suggestion
from ampc.tables.cells import Cell, Day, Merged, Month, Name
from ampc.tables.files import SAVE_AS, refuse_oversize
from ampc.tables.numbers import is_number, lone_number

Sheet = list[list[Cell]]

# A library that writes formulas cannot compute them. It stores 0, and asks the spreadsheet to do so.
_NOT_COMPUTED = re.compile(
    rb'<(?:\w+:)?calcPr\b[^>]*(?:fullCalcOnLoad="(?:1|true)"|calcOnSave="(?:0|false)")'
)
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\b[^>]*\bref="([A-Z]+\d+:[A-Z]+\d+)"')
_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|\\.')  # in a number format


def sheets_of(raw: bytes, wanted: Name | None) -> dict[str, Sheet]:
    """The wanted sheet, or all the visible ones. A hidden sheet is read only under its name."""
    openpyxl = require("openpyxl", "xlsx", "reading a workbook")
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError):
        raise ValueError("it is a damaged workbook: save it again") from None
    refuse_oversize(sum(member.file_size for member in archive.infolist()), "unpacked, it has")
    with archive, warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
        try:
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=each)
                for each in (True, False)
            )
            visible = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
            parts = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
            computed, sheets = not any(map(_NOT_COMPUTED.search, parts)), {}
            for name in _chosen([sheet.title for sheet in values.worksheets], visible, wanted):
                sheets[name] = _rows(values[name], formulas[name], computed)
                for merged in _MERGED.findall(archive.read(values[name]._worksheet_path)):
                    _fill_down(sheets[name], *openpyxl.utils.range_boundaries(merged.decode()))
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise ValueError(f"it is no readable .xlsx workbook ({error}): {SAVE_AS}") from None
    if not sheets:
        raise ValueError(f"it has no sheet {wanted!r}, only {visible}{suggestion(str(wanted), visible)}")
    return sheets


def _chosen(names: list[str], visible: list[str], wanted: Name | None) -> list[str]:
    if wanted is None:
        return visible
    exact = [name for name in names if name == wanted]
    loose = [
        name
        for name in (names if isinstance(wanted, str) else visible)
        if folded(name) == folded(str(wanted))
    ]
    return exact or loose or [name for place, name in enumerate(visible, 1) if place == wanted]


def _rows(values: Any, formulas: Any, computed: bool) -> Sheet:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs state a smaller extent than they fill.
    rows = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    return [[_cell(*pair, computed) for pair in zip(*pairs, strict=True)] for pairs in rows]


def _cell(saved: Any, written: Any, computed: bool) -> Cell:
    value = saved.value
    # A formula that no spreadsheet has computed must pass neither for an empty cell nor for 0.
    if written.data_type == "f" and (
        (value is None and saved.data_type != "str") or (value == 0 and not computed)
    ):
        return str(getattr(written.value, "text", written.value))
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if not isinstance(value, date):
        return "" if value is None else str(value).strip()
    shows = _LITERALS.sub("", saved.number_format).lower()
    if isinstance(value, datetime) and (value.time() != time() or "h" in shows):
        return value
    return (Month if value.day == 1 and "d" not in shows else Day)(value.year, value.month, value.day)


def _fill_down(rows: Sheet, left: int, top: int, right: int, bottom: int) -> None:
    """A cell that is merged over several rows stands in each of them."""
    if top > len(rows) or left > len(rows[top - 1]):
        return
    cell = rows[top - 1][left - 1]
    if is_number(cell):
        cell = Merged(cell if isinstance(cell, float) else lone_number(str(cell)))
    # Rows that hold nothing else make one tall row with the first.
    below = [row for row in rows[top:bottom] if any(each != "" for each in row)]
    for row in [rows[top - 1], *below] if below else ():
        row += [""] * (left - len(row))
        row[left - 1] = cell
