"""How a control file reaches its simulator: templates, commands and instructions."""

import os
import re
import shlex
import shutil
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import NamedTuple, Self

from attrs import evolve, frozen

from ampc._support.text import decode
from ampc._support.words import listed
from ampc.jobs.pest.control import Control
from ampc.jobs.pest.sections import Line, blaming, local_path
from ampc.jobs.section import nearest
from ampc.models.external.pest.instructions import Instructions
from ampc.models.external.pest.template import PestTemplate
from ampc.models.external.program import STDERR, STDOUT
from ampc.models.external.run_folder import is_inside
from ampc.models.external.templates.names import Names
from ampc.models.external.templates.template import placeholders

_PLAIN_WORD = re.compile(r"[\w./\\+-]+(?=\s|$)")
# A path that leaves the folder, unless output is sent there.
_OUTSIDE = re.compile(r"(?<!\S)(?<!> )\.\.[/\\][\w./\\+-]+")
_SHELLS_OWN = {
    ".",
    "case",
    "cd",
    "command",
    "eval",
    "exec",
    "exit",
    "export",
    "for",
    "if",
    "set",
    "ulimit",
    "umask",
    "unset",
    "while",
}


class _Pair(NamedTuple):
    """A template and the input that it writes, or instructions and the output that they read."""

    line: Line
    pest_file: Path
    model_file: Path


@frozen(eq=False)
class Wiring:
    """Templates and instructions stand with the name of their file in a run's folder.

    Attributes:
        files: What is copied into that folder.
        definitions: The names there of the control file, its tables and its instructions.
    """

    templates: dict[Path, PestTemplate]
    commands: list[str]
    instructions: list[tuple[Path, Instructions]]
    files: list[Path]
    definitions: frozenset[str]

    @classmethod
    def of(cls, control: Control, results: Path) -> Self:
        inputs, outputs = _pairs(control)
        separators = re.sub(r"\s", "", control.settings.text("additional_ins_delimiters"))
        templates: dict[Path, PestTemplate] = {}
        with blaming(None):
            for line, path, name in inputs:
                if name in templates:
                    raise line.error(f"{templates[name].source} writes {name} too")
                templates[name] = evolve(PestTemplate.read(path), source=str(path))
            instructions = [
                (name, Instructions.read(path, str(path), separators)) for _, path, name in outputs
            ]
            _check_parameters(control, list(templates.values()))
        _check_observations(control, [each for _, each in instructions])
        lines = control.sections.required("model command line").lines
        commands = [_command(line, control.folder) for line in lines]
        tables = [
            "".join(line.words[:1])
            for each in control.sections.named.values()
            if each.form == "external"
            for line in each.lines
        ]
        paths = [control.sections.path, *(pair.pest_file for pair in outputs)]
        names = [
            *(local_path(name, control.folder) for name in tables),
            *(Path(os.path.relpath(path, control.folder)) for path in paths),
        ]
        return cls(
            templates,
            commands,
            instructions,
            _files(results),
            frozenset(name.as_posix() for name in names),
        )


def _pairs(control: Control) -> tuple[list[_Pair], list[_Pair]]:
    def pairs(name: str) -> Iterator[_Pair]:
        for row in control.sections.optional(name).rows(("pest_file", "model_file"), {}):
            written = row.text("model_file")
            if not is_inside(inner := local_path(written, control.folder)) or PureWindowsPath(written).anchor:
                raise row.line.error(
                    f"{written} is outside the control file's folder, of which each run gets a copy: move "
                    "the control file up to a folder that holds the whole model"
                )
            if inner in (Path(STDOUT), Path(STDERR)) or not written.isprintable():
                raise row.line.error(f"{written} cannot be a file of the model's: choose another name")
            yield _Pair(row.line, row.line.file(row.text("pest_file"), control.folder), inner)

    inputs, outputs = list(pairs("model input")), list(pairs("model output"))
    for pair in pairs("model input/output"):
        with blaming(None), pair.pest_file.open("rb") as file:
            kind = decode(file.read(64)).lstrip()[1:3].lower()
        if kind not in ("tf", "if"):
            raise Line(pair.pest_file, 1).error("expected ptf or pif, and then a delimiter, as in 'ptf ~'")
        (inputs if kind == "tf" else outputs).append(pair)
    return inputs, outputs


def _check_parameters(control: Control, templates: list[PestTemplate]) -> None:
    names = Names.of(list(control.parameters))
    written = {
        names.all[each.indices.start] for text in templates for each in placeholders(text.split(names))
    }
    written |= {control.parameters[name].parent for name in written}
    if unused := [each for each in control.free if each.name not in written]:
        raise unused[0].line.error(f"no template has a field for {listed([each.name for each in unused])}")


def _check_observations(control: Control, instructions: list[Instructions]) -> None:
    wanted = {name: each for name, each in control.observations.items() if not each.terms}
    found: dict[str, str] = {}
    for each in instructions:
        for name, number in each.lines.items():
            line = Line(Path(each.source), number)
            if name in found:
                raise line.error(f"{name} is read by {found[name]} too")
            if name not in wanted and control.settings.flag("check_tplins", True):
                raise line.error(f"{name} is no observation of the control file{nearest(name, wanted)}")
            found[name] = each.source
    if unread := [name for name in wanted if name not in found]:
        raise wanted[unread[0]].line.error(f"no instruction reads {listed(unread)}")


def _command(line: Line, folder: Path) -> str:
    """The line for a shell in a run's folder."""

    def anchored(match: re.Match[str]) -> str:
        path = (folder / local_path(match[0], folder)).absolute()
        return shlex.quote(str(path)) if line.has_file(match[0], folder) else match[0]

    text = line.text[1:-1] if re.fullmatch(r""""[^"]*"|'[^']*'""", line.text) else line.text
    if "\0" in text:
        raise line.error("the command has a control character")
    if os.name == "nt":
        return text
    text = _OUTSIDE.sub(anchored, text)
    if (word := _PLAIN_WORD.match(text)) and not (beside := local_path(word[0], folder)).is_absolute():
        # Windows looks for a program in the current folder first, and so do pyEMU's scripts.
        return (
            shlex.quote(f"./{beside}") + text[word.end() :]
            if shutil.which(folder.absolute() / beside)
            else text
        )
    return text


def absent_programs(control: Control) -> Iterator[str]:
    """A warning if the first command cannot start here. It may on a cluster, or a later one be made."""
    line, folder = control.sections.required("model command line").lines[0], control.folder
    word = _PLAIN_WORD.match(_command(line, folder))
    if os.name == "nt" or not word or word[0] in _SHELLS_OWN:
        return
    if not shutil.which(folder.absolute() / word[0] if "/" in word[0] else word[0]):
        beside = line.has_file(word[0], folder)
        fault = "may not be executed (see chmod +x)" if beside else "is neither on PATH nor beside this file"
        yield line.say(f"the program {word[0]} {fault}, so runs on this machine will fail.")


def _files(results: Path) -> list[Path]:
    """All that the control file's folder holds, but for what ampc wrote and a repository's history."""

    def is_left_out(folder: Path) -> bool:
        has_results = folder.suffix == results.suffix or results.resolve().is_relative_to(folder.resolve())
        has_decks = (folder / "best").is_dir() and (folder / "parameters.csv").is_file()  # of `ampc write`
        return has_results or has_decks or folder.name == ".git"

    paths = sorted(results.parent.iterdir())
    return [path for path in paths if path.is_file() or (path.is_dir() and not is_left_out(path))]
