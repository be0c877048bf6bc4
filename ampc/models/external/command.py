"""An external program as a model."""

import os
import shutil
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from ampc._support.arrays import Array
from ampc.models.external import digests, run_folder
from ampc.models.external.folder import FolderModel
from ampc.models.external.program import last_words, run_program
from ampc.models.external.run_folder import PathLike, is_inside
from ampc.models.external.templates import template as templating
from ampc.models.external.templates.placeholder import Placeholder, as_argument
from ampc.models.external.templates.template import Template

Command = tuple[str, ...]

_SHELLS = ("sh", "bash", "cmd")


def _as_command(command: PathLike | Iterable[PathLike | float] | None, first: bool = True) -> Command:
    if command is None:
        return ()
    words = [command] if isinstance(command, str | os.PathLike) else command
    if not isinstance(words, list | tuple) or not words:
        raise TypeError(f"command must be a list, such as ['./solver', '--fast'], not {command!r}")
    program, *arguments = (os.fspath(word) if isinstance(word, os.PathLike) else str(word) for word in words)
    if isinstance(words[0], os.PathLike) and Path(program).is_file():
        program = str(Path(program).absolute())  # Path("./solver") has lost its "./"
    if (found := shutil.which(program)) is None:
        if not first and program != Path(program).name and is_inside(program):
            return (program, *arguments)  # An earlier command may make it, in the run's directory.
        remedy = "check its path, and that it may be executed"
        if " " in program:
            remedy += f". No shell splits the command, so give a list: {program.split()}"
        raise FileNotFoundError(f"command starts with {program!r}, which is no program here: {remedy}")
    # A path must outlast the move to the run's directory. A bare name is left for each worker to look up.
    return (str(Path(found).absolute()) if found == program else program, *arguments)


def _as_commands(commands: Any) -> tuple[Command, ...]:
    if not (isinstance(commands, list | tuple) and all(isinstance(each, list | tuple) for each in commands)):
        raise TypeError(
            f"commands must be a list of lists, such as [['./mesh'], ['./solve']], not {commands!r}"
        )
    return tuple(_as_command(each, first=not place) for place, each in enumerate(commands))


@frozen
class CommandModel(FolderModel):
    """An external program, started afresh in a directory of its own for each run, without a shell.

    Each `{{name}}` in the command or a template becomes that parameter's value, at full precision, and
    `{{name:12.5e}}` gives it a fixed width. With neither placeholders nor a template, the values follow the
    command as its last arguments. The directory is removed after a good run and kept after a failed one.

    Args:
        command: The program and its arguments, as a list.
        commands: In place of `command`, a list of them. They run in turn, in one directory.
        template: The path of an input file with placeholders. The filled copy goes in the run's
            directory, and is also the program's standard input.
        input_file: The name of that copy, if it is not the template's own.
        templates: Several such files: a list of paths, or a dict from each copy's name to its path.
            The first is the standard input.
        output_file: The file that the program writes in its directory. By default stdout is read.
        read: An `OutputColumn` or an `OutputKey` that picks the outputs, or a dict of them with an
            entry for each data set and forecast. By default every number is an output.
        parse: A function from the output's `pathlib.Path` to the outputs, for any other format.
        files: Files, folders and patterns such as `deck/*`, to copy into each run's directory.
        directory: Where the runs' directories are made. By default, the system's temporary directory.
        names: The parameters' names, in order. A `Problem` supplies its prior's.
        outputs: How many numbers a run gives. A `Problem` supplies its data's size.

    Examples:
        >>> import sys
        >>> import ampc
        >>> script = "print({{k}} + {{c}}, {{k}} * {{c}})"
        >>> model = ampc.CommandModel([sys.executable, "-c", script], names=["k", "c"])
        >>> print(model([2.0, 3.0]))
        [5. 6.]
    """

    command: Command = field(default=None, converter=_as_command)
    commands: tuple[Command, ...] = field(default=(), converter=_as_commands, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if bool(self.command) == bool(self.commands):
            raise TypeError(
                "give either command, such as ['./solver', '--fast'], or a list of them as commands"
            )
        super().__attrs_post_init__()

    @property
    def _steps(self) -> tuple[Command, ...]:
        return self.commands or (self.command,)

    def solve(self, parameters: ArrayLike) -> Any:
        values = np.atleast_1d(np.asarray(parameters, dtype=float))
        if self.names is None and (self._inputs or any(word.seems_filled() for word in self._words())):
            raise ValueError(
                "placeholders need the parameters' names: pass names=, or use the model in a Problem"
            )
        if values.ndim != 1 or (self.names is not None and len(values) != len(self.names)):
            raise ValueError(
                f"parameters must be one value for each name in {self.names}, not {parameters!r}"
            )
        commands, filled = self._arguments(values), self._filled(values)
        with run_folder.new_folder(self.directory) as directory:
            outputs = self._run_in(directory, commands, filled)
        # The caller judges plain numbers that are partly NaN, since the data may be missing there.
        if self._finite(outputs).all():
            run_folder.remove(directory)
        return outputs

    def _run_in(self, directory: Path, commands: list[list[str]], filled: dict[Path, bytes]) -> Any:
        command, stdin = commands[0], self._stdin()
        try:
            self._write_inputs(directory, filled)
            for command in commands:
                run_program(command, directory, directory / stdin if stdin else None, command is commands[0])
                stdin = None
            outputs = self._read_outputs(directory)
            if not self._finite(outputs).any():
                raise RuntimeError("gave no finite number")
        except (RuntimeError, OSError) as error:
            what = error if isinstance(error, RuntimeError) else f"could not be run: {error}"
            place = next(place for place, each in enumerate(commands, 1) if each is command)
            which = f" (command {place} of {len(commands)})" if len(commands) > 1 else ""
            raise RuntimeError(
                f"{_title(command)}{which} {what}\nIts directory is kept: {directory}"
                f"{self._absent_files(command, directory)}{last_words(directory)}"
            ) from error.__cause__
        return outputs

    def _finite(self, outputs: Any) -> Any:
        # A reader has already refused each gap that matters.
        return np.isfinite(0.0 if self.read or isinstance(outputs, dict) else outputs)

    def _stdin(self) -> Path | None:
        """The filled template that the first command reads."""
        return next((name if each.is_piped else None for name, each in self._inputs.items()), None)

    def _words(self) -> list[Template]:
        return [_as_text(word) for command in self._steps for word in command[1:]]

    def _texts(self) -> list[Template]:
        return self._words() + super()._texts()

    def _made_of(self) -> dict[str, str]:
        return digests.of_commands(self._steps) | super()._made_of()

    def _check_names(self, names: tuple[str, ...]) -> None:
        if self._is_filled():
            super()._check_names(names)
            return
        for last in (word.text.rpartition("=")[2] for word in self._words()):
            if last == f"{{{last[1:-1]}}}" and self._names.find(last[1:-1]):
                raise ValueError(f"command has {last}, but a placeholder takes two braces: {{{last}}}")

    def _is_filled(self) -> bool:
        return bool(self._inputs) or any(len(pieces) > 1 for pieces in self._pieces.values())

    def _arguments(self, values: Array) -> list[list[str]]:
        if not self._is_filled():
            first, *others = map(list, self._steps)
            every = Placeholder("", range(len(values)), "", "the command")
            return [[*first, *map(as_argument, every.texts(values, self._names.spellings))], *others]
        return [
            [program, *(each for word in words for each in self._filled_word(word, values))]
            for program, *words in self._steps
        ]

    def _filled_word(self, word: str, values: Array) -> list[str]:
        """One argument, or one for each value of a field that is the whole word."""
        before, *rest = pieces = self._pieces[_as_text(word)]
        if before or not rest:
            return [templating.fill(pieces, self._names, values)]
        first, after = rest[0], templating.fill(rest[1:], self._names, values)
        assert isinstance(first, Placeholder)
        texts = first.texts(values, self._names.spellings)
        texts = texts if first.format else list(map(as_argument, texts))
        return [" ".join(texts) + after] if after else texts

    def _absent_files(self, command: list[str], directory: Path) -> str:
        """A hint for the commonest mistake: a relative path that the run's directory does not have."""
        for word in command[1:]:
            absent = os.path.isfile(word) and not (directory / word).exists()  # noqa: PTH113
            if absent and Path(word) not in self._output_files():
                return f"\n{word} is not in that directory: give its absolute path, or list it in files="
        return ""


def _title(command: list[str]) -> str:
    """The program's name, and the start of its line if it is a shell."""
    name = Path(command[0]).name
    if name.removesuffix(".exe") in _SHELLS and command[1:2] in (["-c"], ["/c"]) and command[2:]:
        return f"`{textwrap.shorten(command[2], 40, placeholder=' ...')}`"
    return name


def _as_text(word: str) -> Template:
    return Template(word, "the command")
