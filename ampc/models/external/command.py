"""An external program as a model."""

import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from ampc._support.arrays import Array
from ampc.models.external.folder import FolderModel, PathLike
from ampc.models.external.program import last_words, run_program
from ampc.models.external.template import Template, spell_argument


def _as_command(command: PathLike | Iterable[PathLike | float]) -> tuple[str, ...]:
    words = [command] if isinstance(command, str | os.PathLike) else command
    if not isinstance(words, list | tuple) or not words:
        raise TypeError(f"command must be a list, such as ['./solver', '--fast'], not {command!r}")
    program, *arguments = (os.fspath(word) if isinstance(word, os.PathLike) else str(word) for word in words)
    if isinstance(words[0], os.PathLike) and Path(program).is_file():
        program = str(Path(program).absolute())  # Path("./solver") has lost its "./"
    if (found := shutil.which(program)) is None:
        remedy = "check its path, and that it may be executed"
        if " " in program:
            remedy += f". No shell splits the command, so give a list: {program.split()}"
        raise FileNotFoundError(f"command starts with {program!r}, which is no program here: {remedy}")
    # A path must outlast the move to the run's directory. A bare name is left for each worker to look up.
    return (str(Path(found).absolute()) if found == program else program, *arguments)


@frozen
class CommandModel(FolderModel):
    """An external program, started afresh in a directory of its own for each run, without a shell.

    Each `{{name}}` in the command or a template becomes that parameter's value, at full precision, and
    `{{name:12.5e}}` gives it a fixed width. With neither placeholders nor a template, the values follow the
    command as its last arguments. The directory is removed after a good run and kept after a failed one.

    Args:
        command: The program and its arguments, as a list.
        template: The path of an input file with placeholders. The filled copy goes in the run's
            directory, and is also the program's standard input.
        input_file: The name of that copy, if it is not the template's own.
        templates: Several such files: a list of paths, or a dict from each copy's name to its path.
            The first is the standard input.
        output_file: The file that the program writes in its directory. By default stdout is read.
        read: An `OutputColumn` or an `OutputKey` that picks the outputs, or a dict of them with an
            entry for each data set and forecast. By default every number is an output.
        parse: A function from the output's `pathlib.Path` to the outputs, for any other format.
        files: Files and folders to copy into each run's directory.
        directory: Where the runs' directories are made. By default, the system's temporary directory.
        names: The parameters' names, in order. A `Problem` supplies its prior's.
        outputs: How many numbers a run gives. A `Problem` supplies its data's size.
    """

    command: tuple[str, ...] = field(converter=_as_command)

    def solve(self, parameters: ArrayLike) -> Any:
        values = np.atleast_1d(np.asarray(parameters, dtype=float))
        if self.names is None and self._is_filled(()):
            raise ValueError(
                "placeholders need the parameters' names: pass names=, or use the model in a Problem"
            )
        if values.ndim != 1 or (self.names is not None and len(values) != len(self.names)):
            raise ValueError(
                f"parameters must be one value for each name in {self.names}, not {parameters!r}"
            )
        arguments, filled = self._arguments(values), self._filled(values)
        if self.directory is not None:
            self.directory.mkdir(parents=True, exist_ok=True)
        directory = Path(tempfile.mkdtemp(prefix="ampc-run-", dir=self.directory))
        try:
            self._write_inputs(directory, filled)
            run_program(arguments, directory, next((directory / name for name in filled), None))
            outputs = self._read_outputs(directory)
            # A reader has already refused each gap that matters.
            finite = np.isfinite(0.0 if self.read or isinstance(outputs, dict) else outputs)
            if not finite.any():
                raise RuntimeError("gave no finite number")
        except (RuntimeError, OSError) as error:
            what = error if isinstance(error, RuntimeError) else f"could not be run: {error}"
            raise RuntimeError(
                f"{Path(self.command[0]).name} {what}\nIts directory is kept: {directory}"
                f"{self._absent_files(directory)}{last_words(directory)}"
            ) from error.__cause__
        # The caller judges an output that is partly NaN, since the data may be missing there.
        if finite.all():
            shutil.rmtree(directory, ignore_errors=True)
        return outputs

    def _words(self) -> list[Template]:
        return [Template(word, "the command") for word in self.command[1:]]

    def _texts(self) -> list[Template]:
        return self._words() + super()._texts()

    def _check_names(self, names: tuple[str, ...]) -> None:
        if self._is_filled(names):
            super()._check_names(names)
            return
        for name in names:
            if any(word.rpartition("=")[2] == f"{{{name}}}" for word in self.command[1:]):
                raise ValueError(
                    f"command has {{{name}}}, but a placeholder takes two braces: {{{{{name}}}}}"
                )

    def _is_filled(self, names: tuple[str, ...]) -> bool:
        return bool(self._inputs) or any(word.has_placeholders(names) for word in self._words())

    def _arguments(self, values: Array) -> list[str]:
        if self.names is not None and self._is_filled(self.names):
            return [
                self.command[0],
                *(word.fill(self.names, values, argument=True) for word in self._words()),
            ]
        return [*self.command, *map(spell_argument, values)]

    def _absent_files(self, directory: Path) -> str:
        """A hint for the commonest mistake: a relative path that the run's directory does not have."""
        for word in self.command[1:]:
            absent = os.path.isfile(word) and not (directory / word).exists()  # noqa: PTH113
            if absent and Path(word) not in self._output_files():
                return f"\n{word} is not in that directory: give its absolute path, or list it in files="
        return ""
