"""A simulator that takes its inputs from the files of a folder, and leaves its outputs there."""

import copy
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from attrs import field, frozen, validators

from ampc._support.arrays import Array
from ampc._support.validators import whole
from ampc.models.adapter import Adapter
from ampc.models.external import template as templating
from ampc.models.external.output import read_numbers
from ampc.models.external.program import STDERR, STDOUT
from ampc.models.external.readers import GaveNaN, OutputKey, Reader
from ampc.models.external.template import Placeholder, Template
from ampc.models.external.text import suggestion

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]


class FailedRun(RuntimeError):
    """The outputs themselves say that the run failed, so waiting for the rest of them would not help."""


def _as_path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path).absolute()


def _as_files(files: Paths) -> tuple[Path, ...]:
    paths = [files] if isinstance(files, str | os.PathLike) else files
    return tuple(Path(os.path.abspath(path)) for path in paths)  # noqa: PTH100 (a link keeps its name)


def _as_templates(templates: Paths | Mapping[Any, PathLike]) -> tuple[Path, ...] | dict[Any, Path]:
    if isinstance(templates, Mapping):
        return dict(zip(templates, _as_files(templates.values()), strict=True))
    return _as_files(templates)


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


@frozen(kw_only=True)
class FolderModel(Adapter):
    """What a model needs to fill a run's folder and to read it. `CommandModel` explains the arguments."""

    template: Path | None = field(default=None, converter=_as_path)
    input_file: PathLike | None = None
    templates: tuple[Path, ...] | dict[Any, Path] = field(default=(), converter=_as_templates, hash=False)
    output_file: PathLike | None = None
    read: Reader | Mapping[str, Reader] | None = field(default=None, hash=False)
    parse: Callable[[Path], Any] | None = None
    files: tuple[Path, ...] = field(default=(), converter=_as_files)
    directory: Path | None = field(default=None, converter=_as_path)
    names: tuple[str, ...] | None = field(default=None, converter=_as_names)
    outputs: int | None = field(default=None, validator=validators.optional(whole(1)))
    # Templates are read once, so that an edit cannot change the model in mid-job.
    _inputs: dict[Path, Template] = field(init=False, factory=dict, repr=False, hash=False)
    _sizes: Mapping[str, int] = field(init=False, factory=dict, repr=False, hash=False)

    def __attrs_post_init__(self) -> None:
        self._check_readers()
        self._check_paths()
        for name, path in self._template_paths():
            if Path(name) in self._inputs:
                raise ValueError(f"templates has two files named {name}: give a dict of names and paths")
            self._inputs[Path(name)] = Template.read(path)
        if self.names is not None:
            self._check_names(self.names)

    def _bind(self, names: tuple[str, ...], outputs: int | None) -> Self:
        outputs = outputs or self.outputs
        if self.outputs not in (None, outputs):
            raise ValueError(f"the model has outputs={self.outputs}, but the data have {outputs} entries")
        if isinstance(self.read, Mapping) and outputs:
            raise ValueError(f"read has the keys {list(self.read)}: give the data as a dict too")
        bound = self._named(names)
        object.__setattr__(bound, "outputs", outputs)
        return bound

    def _bind_sets(self, names: tuple[str, ...], sizes: Mapping[str, int]) -> Self:
        self._check_data_sets(sizes)
        bound = self._named(names)
        object.__setattr__(bound, "_sizes", dict(sizes))
        return bound

    def _named(self, names: tuple[str, ...]) -> Self:
        if self.names is not None and len(self.names) != len(names):
            raise ValueError(f"the model has names={list(self.names)}, but the prior has {list(names)}")
        if self.names not in (None, names) and set(self.names or ()) == set(names):
            raise ValueError(
                f"names={list(self.names or ())} is not in the prior's order, {list(names)}: leave it out"
            )
        self._check_names(self.names or names)
        bound = copy.copy(self)
        object.__setattr__(bound, "names", self.names or names)
        return bound

    def _refuse(self, parameters: Array) -> None:
        for placeholder in self._formats():
            placeholder.fill(float(parameters[placeholder.index]))

    def _cautions(self, rows: Array) -> tuple[str, ...]:
        return tuple(filter(None, (placeholder.caution(rows) for placeholder in self._formats())))

    def _formats(self) -> list[Placeholder]:
        every = (each for text in self._texts() for each in text.placeholders(self.names or ()))
        return [each for each in dict.fromkeys(every) if each.format]

    def _texts(self) -> list[Template]:
        """All that may hold placeholders."""
        return list(self._inputs.values())

    def _readers(self) -> dict[str, Reader]:
        if self.read is None:
            return {}
        return dict(self.read) if isinstance(self.read, Mapping) else {"": self.read}

    def _file_of(self, reader: Reader | None) -> Path:
        return Path((reader and reader.file) or self.output_file or STDOUT)

    def _output_files(self) -> Counter[Path]:
        """The files that are read, and how many outputs each holds."""
        return Counter(map(self._file_of, self._readers().values() or [None]))

    def _template_paths(self) -> list[tuple[PathLike, Path]]:
        """Each template, after its name in the run's directory."""
        if self.template is not None:
            return [(self.input_file or self.template.name, self.template)]
        if isinstance(self.templates, dict):
            return list(self.templates.items())
        # One inside a folder that is copied takes its own place there.
        roots = [
            next((each.parent for each in self.files if each in path.parents), path.parent)
            for path in self.templates
        ]
        return [(path.relative_to(root), path) for path, root in zip(self.templates, roots, strict=True)]

    def _check_readers(self) -> None:
        if self.parse is not None and not callable(self.parse):
            raise TypeError(f"parse must be a function of the output's path, not {self.parse!r}")
        if self.read == {} or not all(isinstance(each, Reader) for each in self._readers().values()):
            raise TypeError(
                f"read must be an OutputColumn, an OutputKey or a dict of them, not {self.read!r}"
            )
        if self.read is not None and self.parse is not None:
            raise ValueError("read= and parse= both say how to read the outputs: pass one")

    def _check_data_sets(self, sizes: Mapping[str, int]) -> None:
        if self.parse is not None:
            return
        readers = self.read if isinstance(self.read, Mapping) else {}
        for name, size in sizes.items():
            if name not in readers:
                raise ValueError(
                    f"the data set {name!r} needs an entry in read=, such as "
                    f"read={{{name!r}: OutputColumn({name!r})}}{suggestion(name, readers)}"
                )
            reader = readers[name]
            count = 1 if isinstance(reader, OutputKey) else len(reader.at or ()) or size
            if count != size:
                raise ValueError(f"read[{name!r}] gives {count} numbers, but the data set has {size}")

    def _check_paths(self) -> None:
        if self.template is None and self.input_file is not None:
            raise ValueError(f"input_file={self.input_file!r} names the filled template: pass template= too")
        if self.template is not None and self.templates:
            raise ValueError(
                "template= and templates= both name the input files: list them all in templates="
            )
        for path in self.files:
            if not path.exists():
                raise FileNotFoundError(f"files lists {path}, which does not exist")
            if Path(self.directory or tempfile.gettempdir()).resolve().is_relative_to(path.resolve()):
                raise ValueError(f"files lists {path}, which holds the runs: choose a directory= outside it")
        names = [
            ("output_file", self.output_file),
            *(("file", each.file) for each in self._readers().values()),
        ]
        for name, path in self._template_paths():
            if not path.is_file():
                raise FileNotFoundError(f"a template must be the path of a file, and {path} is none")
            if Path(name) in (Path(STDOUT), Path(STDERR)):
                raise ValueError(f"{name} takes the program's messages: choose another input_file=")
            names.append(("input_file", name))
        for argument, inner in names:
            if inner is not None and not is_inside(inner):
                raise ValueError(
                    f"{argument}={inner!r} must be a name inside the run's directory, such as 'run.txt'"
                )

    def _check_names(self, names: tuple[str, ...]) -> None:
        templating.check(self._texts(), names)

    def _filled(self, values: Array) -> dict[Path, bytes]:
        return {name: each.fill_bytes(self.names or (), values) for name, each in self._inputs.items()}

    def _write_inputs(self, directory: Path, filled: dict[Path, bytes]) -> None:
        for path in self.files:
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, directory / path.name)
        # An output that came in with a copied folder must not pass for this run's.
        for name in (*self._output_files(), *filled):
            (directory / name).unlink(missing_ok=True)
        for name, content in filled.items():
            (directory / name).parent.mkdir(parents=True, exist_ok=True)
            (directory / name).write_bytes(content)

    def _read_outputs(self, directory: Path) -> Array | dict[str, Array]:
        """Raises RuntimeError, with the rest of a sentence that starts with the program's name."""
        if self.read is None:
            return self._read_file(directory, None, self.outputs)
        if not isinstance(self.read, Mapping):
            return self._read_file(directory, self.read, self.outputs)
        return {
            name: self._read_file(directory, each, self._sizes.get(name)) for name, each in self.read.items()
        }

    def _read_file(self, directory: Path, reader: Reader | None, size: int | None) -> Any:
        name = self._file_of(reader)
        path, label = directory / name, "stdout" if name == Path(STDOUT) else name
        if not path.exists():
            written = [each.name for each in directory.iterdir() if Path(each.name) not in self._inputs]
            raise RuntimeError(f"wrote no {label}{suggestion(name.name, {*written} - {STDOUT, STDERR})}")
        if self.parse is not None:
            return self._parsed(self.parse, path, label)
        try:
            if reader is None:
                return read_numbers(path.read_bytes(), size)
            return reader._read(path, size, self._output_files()[name] == 1)
        except GaveNaN as error:
            raise FailedRun(f"left a gap in {label}: {error}") from None
        except ValueError as error:
            raise RuntimeError(f"left {label} unreadable: {error}") from None

    def _parsed(self, parse: Callable[[Path], Any], path: Path, label: object) -> Any:
        try:
            parsed = parse(path)
            if isinstance(parsed, Mapping):
                return dict(parsed)
            outputs = np.array(parsed, dtype=float)
        except Exception as error:
            raise RuntimeError(f"left {label} unreadable: parse raised {error!r}") from error
        if self.outputs not in (None, outputs.size):
            raise RuntimeError(f"gave {outputs.size} numbers through parse, not {self.outputs}")
        return outputs


def is_inside(name: PathLike) -> bool:
    """Whether a path stays in the directory that it starts from."""
    return bool(Path(name).name) and not Path(name).anchor and ".." not in Path(name).parts
