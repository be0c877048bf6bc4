"""An external program as a model."""

import copy
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from attrs import field, frozen, validators
from numpy.typing import ArrayLike

from ampc._support.arrays import Array
from ampc._support.validators import whole
from ampc.models.adapter import Adapter
from ampc.models.external import template as placeholders
from ampc.models.external.output import read_numbers
from ampc.models.external.program import STDERR, STDOUT, last_words, run_program
from ampc.models.external.text import encoding_of

PathLike = str | os.PathLike[str]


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


def _as_path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path).absolute()


def _as_files(files: PathLike | Iterable[PathLike]) -> tuple[Path, ...]:
    paths = [files] if isinstance(files, str | os.PathLike) else files
    return tuple(Path(os.path.abspath(path)) for path in paths)  # noqa: PTH100 (a link keeps its name)


def _as_names(names: Iterable[str] | None) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = tuple(names)
    if (
        isinstance(names, str)
        or not all(isinstance(name, str) for name in listed)
        or len(set(listed)) < len(listed)
    ):
        raise ValueError(f"names must be a list of different strings, such as ['k', 'c'], not {names!r}")
    return listed


@frozen
class CommandModel(Adapter):
    """An external program, started afresh in a directory of its own for each run, without a shell.

    Each `{{name}}` in the command or the template becomes that parameter's value, at full precision.
    With neither placeholders nor a template, the values follow the command as its last arguments. The
    directory is removed after a good run and kept after a failed one.

    Args:
        command: The program and its arguments, as a list.
        template: The path of an input file with placeholders. The filled copy goes in the run's
            directory, and is also the program's standard input.
        input_file: The name of that copy, if it is not the template's own.
        output_file: The file that the program writes in its directory. By default stdout is read.
        parse: A function from the output's `pathlib.Path` to the outputs, for formats other than plain
            numbers.
        files: Files and folders to copy into each run's directory.
        directory: Where the runs' directories are made. By default, the system's temporary directory.
        names: The parameters' names, in order. A `Problem` supplies its prior's.
        outputs: How many numbers a run gives. A `Problem` supplies its data's size.
    """

    command: tuple[str, ...] = field(converter=_as_command)
    template: Path | None = field(default=None, kw_only=True, converter=_as_path)
    input_file: PathLike | None = field(default=None, kw_only=True)
    output_file: PathLike | None = field(default=None, kw_only=True)
    parse: Callable[[Path], ArrayLike] | None = field(default=None, kw_only=True)
    files: tuple[Path, ...] = field(default=(), kw_only=True, converter=_as_files)
    directory: Path | None = field(default=None, kw_only=True, converter=_as_path)
    names: tuple[str, ...] | None = field(default=None, kw_only=True, converter=_as_names)
    outputs: int | None = field(default=None, kw_only=True, validator=validators.optional(whole(1)))
    # The template is read once, so that an edit cannot change the model in mid-job.
    _text: str = field(init=False, default="", repr=False)
    _encoding: str = field(init=False, default="utf-8", repr=False)

    def __attrs_post_init__(self) -> None:
        if self.parse is not None and not callable(self.parse):
            raise TypeError(f"parse must be a function of the output's path, not {self.parse!r}")
        self._check_paths()
        if self.template is not None:
            raw = self.template.read_bytes()
            object.__setattr__(self, "_encoding", encoding_of(raw))
            object.__setattr__(self, "_text", raw.decode(self._encoding, errors="surrogateescape"))
        if self.names is not None:
            self._check_names(self.names)

    def solve(self, parameters: ArrayLike) -> ArrayLike:
        values = np.atleast_1d(np.asarray(parameters, dtype=float))
        if self.names is None and self._is_filled(()):
            raise ValueError(
                "placeholders need the parameters' names: pass names=, or use the model in a Problem"
            )
        if values.ndim != 1 or (self.names is not None and len(values) != len(self.names)):
            raise ValueError(
                f"parameters must be one value for each name in {self.names}, not {parameters!r}"
            )
        if self.directory is not None:
            self.directory.mkdir(parents=True, exist_ok=True)
        directory = Path(tempfile.mkdtemp(prefix="ampc-run-", dir=self.directory))
        try:
            run_program(self._arguments(values), directory, self._write_inputs(directory, values))
            outputs = self._read_outputs(directory)
        except (RuntimeError, OSError) as error:
            what = error if isinstance(error, RuntimeError) else f"could not be run: {error}"
            raise RuntimeError(
                f"{Path(self.command[0]).name} {what}\nIts directory is kept: {directory}"
                f"{self._absent_files(directory)}{last_words(directory)}"
            ) from error.__cause__
        # The caller judges an output that is partly NaN, since the data may be missing there.
        if np.isfinite(outputs).all():
            shutil.rmtree(directory, ignore_errors=True)
        return outputs

    def _bind(self, names: tuple[str, ...], outputs: int | None) -> "CommandModel":
        outputs = outputs or self.outputs
        if self.outputs not in (None, outputs):
            raise ValueError(f"the model has outputs={self.outputs}, but the data have {outputs} entries")
        if self.names is not None and len(self.names) != len(names):
            raise ValueError(f"the model has names={list(self.names)}, but the prior has {list(names)}")
        if self.names not in (None, names) and set(self.names or ()) == set(names):
            raise ValueError(
                f"names={list(self.names or ())} is not in the prior's order, {list(names)}: leave it out"
            )
        self._check_names(self.names or names)
        bound = copy.copy(self)
        object.__setattr__(bound, "names", self.names or names)
        object.__setattr__(bound, "outputs", outputs)
        return bound

    def _check_paths(self) -> None:
        if self.template is None and self.input_file is not None:
            raise ValueError(f"input_file={self.input_file!r} names the filled template: pass template= too")
        if self.template is not None and not self.template.is_file():
            raise FileNotFoundError(f"template must be the path of a file, and {self.template} is none")
        for path in self.files:
            if not path.exists():
                raise FileNotFoundError(f"files lists {path}, which does not exist")
            if Path(self.directory or tempfile.gettempdir()).resolve().is_relative_to(path.resolve()):
                raise ValueError(f"files lists {path}, which holds the runs: choose a directory= outside it")
        for argument, name in (("input_file", self.input_file), ("output_file", self.output_file)):
            if name is not None and (Path(name).anchor or ".." in Path(name).parts or not Path(name).name):
                raise ValueError(
                    f"{argument}={name!r} must be a name inside the run's directory, such as 'run.txt'"
                )
        if self._input_name() in (Path(STDOUT), Path(STDERR)):
            raise ValueError(f"{self._input_name()} takes the program's messages: choose another input_file=")

    def _check_names(self, names: tuple[str, ...]) -> None:
        if self._is_filled(names):
            placeholders.check("\0".join([*self.command[1:], self._text]), names)
            return
        for name in names:
            if any(word.rpartition("=")[2] == f"{{{name}}}" for word in self.command[1:]):
                raise ValueError(
                    f"command has {{{name}}}, but a placeholder takes two braces: {{{{{name}}}}}"
                )

    def _is_filled(self, names: tuple[str, ...]) -> bool:
        return self.template is not None or placeholders.has_placeholders("\0".join(self.command[1:]), names)

    def _input_name(self) -> Path | None:
        return None if self.template is None else Path(self.input_file or self.template.name)

    def _arguments(self, values: Array) -> list[str]:
        program, *words = self.command
        if self.names is not None and self._is_filled(self.names):
            return [program, *(placeholders.fill(word, self.names, values) for word in words)]
        return [program, *words, *map(placeholders.spell, values)]

    def _write_inputs(self, directory: Path, values: Array) -> Path | None:
        for path in self.files:
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, directory / path.name)
        if self.output_file is not None:
            # An output that came in with a copied folder must not pass for this run's.
            (directory / self.output_file).unlink(missing_ok=True)
        if (name := self._input_name()) is None:
            return None
        path = directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        text = placeholders.fill(self._text, self.names or (), values)
        path.write_bytes(text.encode(self._encoding, errors="surrogateescape"))
        return path

    def _read_outputs(self, directory: Path) -> Array:
        path, label = directory / (self.output_file or STDOUT), self.output_file or "stdout"
        if not path.exists():
            raise RuntimeError(f"wrote no {label}")
        if self.parse is None:
            try:
                outputs = read_numbers(path.read_bytes(), self.outputs)
            except ValueError as error:
                raise RuntimeError(f"left {label} unreadable: {error}") from None
        else:
            try:
                outputs = np.array(self.parse(path), dtype=float)
            except Exception as error:
                raise RuntimeError(f"left {label} unreadable: parse raised {error!r}") from error
            if self.outputs not in (None, outputs.size):
                raise RuntimeError(f"gave {outputs.size} numbers through parse, not {self.outputs}")
        if not np.isfinite(outputs).any():
            raise RuntimeError("gave no finite number")
        return outputs

    def _absent_files(self, directory: Path) -> str:
        """A hint for the commonest mistake: a relative path that the run's directory does not have."""
        for word in self.command[1:]:
            if word != self.output_file and os.path.isfile(word) and not (directory / word).exists():  # noqa: PTH113
                return f"\n{word} is not in that directory: give its absolute path, or list it in files="
        return ""
