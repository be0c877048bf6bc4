"""The syntax of a control file: its sections, its settings, and tables that stand in it or in other files."""

import contextlib
import csv
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Self

from attrs import evolve, frozen

from ampc._support.text import decode, suggestion
from ampc._support.words import printable
from ampc.jobs.section import JobError
from ampc.models.external.pest.syntax import number, split_lines

_COMMENT = re.compile(r"(?:^|\s|(?<=\)))#.*")
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|([^\s,]+)""")
_SETTING = re.compile(r"(\w+)\s*\(([^)]*)\)")
_BLANK_CELLS = ("", "nan")


@frozen
class Line:
    """A line of a file, which every message about it names. `number` is 0 for the file as a whole."""

    path: Path
    number: int = 0
    text: str = ""

    @property
    def words(self) -> list[str]:
        """Its words up to any comment. Blanks or commas part them, except within quotes."""
        return ["".join(each) for each in _WORD.findall(_COMMENT.sub("", self.text))]

    def say(self, message: str) -> str:
        return printable(f"{self.path}{f', line {self.number}' if self.number else ''}: {message}")

    def error(self, message: str) -> JobError:
        return JobError(self.say(message))

    def as_number(self, text: str, what: str) -> float:
        value = number(text)
        if value is None or not abs(value) < 1e300:
            raise self.error(f"expected a number for {what}, not {text[:40]!r}")
        return value

    @staticmethod
    def has_file(name: str, folder: Path) -> bool:
        # pathlib would raise for a name that is too long.
        return os.path.isfile(folder / local_path(name, folder))  # noqa: PTH113

    def file(self, name: str, folder: Path) -> Path:
        """The file that this line names."""
        path = folder / local_path(name, folder)
        if not self.has_file(name, folder):
            beside = [each.name for each in folder.iterdir()]
            raise self.error(f"there is no file {name[:200]!r}{suggestion(path.name, beside)}")
        return path


@contextlib.contextmanager
def blaming(line: Line | None) -> Iterator[None]:
    """Turn a refusal into a `JobError` about this line, or with None into one that names its own place."""
    try:
        yield
    except JobError:
        raise
    except (ValueError, OSError) as error:
        raise (line.error(str(error)) if line else JobError(printable(str(error)))) from None


def local_path(name: str, folder: Path) -> Path:
    """A path as this system spells it. Many cases come from Windows, with backslashes and in any case."""
    path = Path()
    for part in Path(PureWindowsPath(name).as_posix()).parts:
        if os.path.isdir(folder / path) and not os.path.lexists(folder / path / part):  # noqa: PTH112
            alike = [each.name for each in (folder / path).iterdir() if each.name.lower() == part.lower()]
            part = alike[0] if len(alike) == 1 else part
        path /= part
    return path


def read_lines(path: Path) -> list[Line]:
    """Those that are neither blank nor comments."""
    try:
        texts = split_lines(decode(path.read_bytes()))
    except OSError as error:
        raise Line(path).error(f"it cannot be read: {error.strerror}") from None
    lines = (Line(path, place, text.strip("\x1a").strip()) for place, text in enumerate(texts, 1))
    return [line for line in lines if line.text and not line.text.startswith("#")]


@frozen
class Row:
    """A row of a table. It has no entry for a blank cell."""

    line: Line
    cells: Mapping[str, str]

    def text(self, column: str, default: str | None = None) -> str:
        if (cell := self.cells.get(column, default)) is None:
            raise self.line.error(f"{column.upper()} is missing")
        return cell

    def name(self, column: str, default: str | None = None) -> str:
        if not (name := self.text(column, default).lower()).isprintable():
            raise self.line.error(f"{column.upper()} has a control character")
        return name

    def number(self, column: str, default: float | None = None) -> float:
        if default is not None and column not in self.cells:
            return default
        return self.line.as_number(self.text(column), column.upper())

    def optional(self, column: str) -> float | None:
        return self.number(column) if column in self.cells else None


@frozen
class Section:
    """`form` is the word that may end its heading: "external" or "keyword"."""

    heading: Line
    form: str
    lines: list[Line]

    def rows(self, columns: Sequence[str], aliases: Mapping[str, str]) -> Iterator[Row]:
        """`columns` is their order in the control file itself. An external table has a header."""
        for line in self.lines:
            if self.form == "external":
                yield from _external_rows(line, aliases)
            else:
                yield Row(line, dict(zip(columns, line.words, strict=False)))


@frozen
class Sections:
    """A control file's sections by name, and its settings, each as a line whose text is the value."""

    path: Path
    named: dict[str, Section]
    settings: dict[str, Line]

    @classmethod
    def read(cls, path: Path) -> Self:
        first, *lines = read_lines(path) or [Line(path)]
        if not re.match(r"pcf\b", first.text, re.I):
            raise first.error("a PEST control file starts with the word pcf")
        read, section = cls(path, {}, {}), None
        for line in lines:
            if line.text.startswith("++"):
                read._add_settings(line)
            elif line.text.startswith("*"):
                section = read._add_section(line)
            elif section is None:
                raise line.error("expected a section's heading, such as * control data")
            elif section.form == "keyword":
                key, value = [*_COMMENT.sub("", line.text).split(None, 1), ""][:2]
                read._set(key, value, line)
            else:
                section.lines.append(line)
        return read

    def required(self, name: str) -> Section:
        if not (name in self.named and self.named[name].lines):
            where = self.named[name].heading if name in self.named else Line(self.path)
            raise where.error(f"the section * {name} is missing or empty")
        return self.named[name]

    def optional(self, name: str) -> Section:
        return self.named.get(name, Section(Line(self.path), "", []))

    def _add_section(self, heading: Line) -> Section:
        words = _COMMENT.sub("", heading.text[1:]).lower().split()
        form = words.pop() if words and words[-1] in ("external", "keyword") else ""
        if (name := " ".join(words)) in self.named:
            raise heading.error(
                f"the section * {name} began already, on line {self.named[name].heading.number}"
            )
        return self.named.setdefault(name, Section(heading, form, []))

    def _add_settings(self, line: Line) -> None:
        text = _COMMENT.sub("", line.text[2:])
        if _SETTING.sub("", text).strip("+,; \t"):
            raise line.error("expected settings such as ++par_sigma_range(6), or a comment after ++#")
        for key, value in _SETTING.findall(text):
            self._set(key, value, line)

    def _set(self, key: str, value: str, line: Line) -> None:
        self.settings[key.lower()] = evolve(line, text=value.strip().strip("\"'"))


def _external_rows(line: Line, aliases: Mapping[str, str]) -> Iterator[Row]:
    name = "".join(line.words[:1])
    rest = _COMMENT.sub("", line.text).partition(name)[2].lstrip("\"'") if name else ""
    words = [word.strip("\"'") for word in rest.replace("=", " ").split()]
    options = {
        key.lower().removesuffix("s"): value for key, value in zip(words[::2], words[1::2], strict=False)
    }
    separator = options.get("sep", ",").replace("\\t", "\t")
    if len(words) % 2 or set(options) - {"sep", "missing_value"} or len(separator) != 1:
        raise line.error("expected a file's name, and then at most sep=CHARACTER and missing_values=TEXT")
    blank = (*_BLANK_CELLS, options.get("missing_value", "").lower())
    path = line.file(name, line.path.parent)
    header, *lines = read_lines(path) or [Line(path)]
    columns = [aliases.get(cell.lower(), cell.lower()) for cell in _cells(header, separator)]
    if len(columns) < 2 and "sep" not in options:
        raise header.error(
            f"expected columns with commas between them, or sep= on line {line.number} of {line.path}"
        )
    if twice := [column for column in columns if column and columns.count(column) > 1]:
        raise header.error(f"two columns both give {twice[0].upper()}")
    for each in lines:
        cells = _cells(each, separator)
        # With blanks between them, a missing cell would shift the others.
        if any(cells[len(columns) :]) or (separator in "wW" and len(cells) < len(columns)):
            raise each.error(f"it has {len(cells)} cells, and the header has {len(columns)}")
        given = {key: cell for key, cell in zip(columns, cells, strict=False) if cell.lower() not in blank}
        if given:
            yield Row(each, given)


def _cells(line: Line, separator: str) -> list[str]:
    if separator in "wW":
        return line.words
    try:
        return [
            cell.strip() for cell in next(csv.reader([line.text], delimiter=separator, skipinitialspace=True))
        ]
    except (csv.Error, ValueError) as error:
        raise line.error(f"it is no row of a table: {error}") from None
