"""A simulator that takes its inputs from the files of a folder, and leaves its outputs there."""

import copy
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from attrs import field, frozen, validators

from ampc._support.arrays import Array
from ampc._support.data.layout import PLAIN
from ampc._support.text import suggestion
from ampc._support.validators import whole
from ampc.models.adapter import Adapter
from ampc.models.external import digests, run_folder
from ampc.models.external.outputs import AllNumbers, Outputs
from ampc.models.external.pest.template import PestTemplate
from ampc.models.external.program import STDERR, STDOUT
from ampc.models.external.readers import Reader
from ampc.models.external.run_folder import PathLike, is_inside
from ampc.models.external.templates import template as templating
from ampc.models.external.templates.names import Names
from ampc.models.external.templates.placeholder import Placeholder, spreads_given_others
from ampc.models.external.templates.template import Pieces, Template
from ampc.models.external.whole import digest
from ampc.tables.places import Places

Paths = PathLike | Iterable[PathLike]


def _as_path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path).absolute()


def _as_files(files: Paths) -> tuple[Path, ...]:
    paths = [files] if isinstance(files, str | os.PathLike) else files
    return tuple(Path(os.path.abspath(path)) for path in paths)  # noqa: PTH100 (a link keeps its name)


def _as_templates(templates: Paths | Mapping[Any, Any]) -> tuple[Path, ...] | dict[Any, Any]:
    if not isinstance(templates, Mapping):
        return _as_files(templates)
    return {name: each if isinstance(each, Template) else _as_path(each) for name, each in templates.items()}


def _read_template(path: Path) -> Template:
    text = Template.read(path)
    return PestTemplate(text.text, text.source, text.encoding) if PestTemplate.claims(text.text) else text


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
    templates: tuple[Path, ...] | dict[Any, Any] = field(default=(), converter=_as_templates, hash=False)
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
    _facts: dict[str, Any] = field(init=False, factory=dict, repr=False, hash=False)
    # These two follow from the names, once they are known.
    _names: Names = field(init=False, default=Names.of(()), repr=False, eq=False)
    _pieces: dict[Template, Pieces] = field(init=False, factory=dict, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        self._check_readers()
        runs = self.directory or Path(tempfile.gettempdir())
        object.__setattr__(self, "files", run_folder.files_to_copy(self.files, runs))
        self._check_paths()
        for name, path in self._template_paths():
            text = path if isinstance(path, Template) else _read_template(path)
            is_named = isinstance(self.templates, dict) or self.input_file is not None
            name = name if is_named or text.is_piped else str(name).removesuffix(".tpl")
            if Path(name) in self._inputs:
                raise ValueError(f"templates has two files named {name}: give a dict of names and paths")
            self._inputs[Path(name)] = text
        if self.names is not None:
            self._learn(self.names)

    def _told(
        self,
        fields: Mapping[str, Sequence[str]] | None = None,
        spellings: Mapping[str, str] | None = None,
        spare: Collection[str] = (),
    ) -> Self:
        told, known = copy.copy(self), self._facts
        facts = {
            "fields": {**(fields or {}), **known.get("fields", {})},
            "spellings": {**(spellings or {}), **known.get("spellings", {})},
            "spare": {*spare, *known.get("spare", ())},
        }
        object.__setattr__(told, "_facts", facts)
        return told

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
        bound = copy.copy(self)
        bound._learn(self.names or names)
        return bound

    def _learn(self, names: tuple[str, ...]) -> None:
        known = Names.of(names, **self._facts)
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "_names", known)
        object.__setattr__(self, "_pieces", {text: text.split(known) for text in self._texts()})
        self._check_names(names)

    def _check_names(self, names: tuple[str, ...]) -> None:
        templating.refuse_unused(list(self._pieces.values()), self._names)

    def _refuse(self, parameters: Array) -> None:
        for placeholder in self._formats():
            placeholder.fill(parameters, self._names.spellings)

    def _refuse_prior(self, extent: Callable[[], Sequence[Array]]) -> None:
        if formats := self._formats():
            low, middle, high = extent()
            for placeholder in formats:
                placeholder.refuse_coarse(low, middle, high)

    def _refuse_formats(self, low: Array, middle: Array, high: Array) -> None:
        """Refuse formats that these ends and medians of the priors overflow, or that blur them."""
        for values in (low, middle, high):
            self._refuse(values)
        self._refuse_prior(lambda: (low, middle, high))

    def _cautions(self, rows: Array) -> tuple[str, ...]:
        if not (formats := self._formats()):
            return ()
        spreads = spreads_given_others(rows)
        return tuple(filter(None, (placeholder.caution(rows, spreads) for placeholder in formats)))

    def _formats(self) -> list[Placeholder]:
        every = (each for pieces in self._pieces.values() for each in templating.placeholders(pieces))
        return [each for each in dict.fromkeys(every) if each.format]

    def _texts(self) -> list[Template]:
        """All that may hold placeholders."""
        return list(self._inputs.values())

    def _filled(self, values: Array, released: bool = False) -> dict[Path, bytes]:
        """Each input file's content, or that which the release 68826f5 gave it."""

        def filled(pieces: Pieces) -> str:
            if released:
                return templating.fill_as_released(pieces, values)
            return templating.fill(pieces, self._names, values)

        return {
            name: filled(self._pieces[each]).encode(each.encoding, errors="surrogateescape")
            for name, each in self._inputs.items()
        }

    def _write_inputs(self, directory: Path, filled: dict[Path, bytes]) -> None:
        for path in self.files:
            run_folder.copy_into(directory, path)
        # An output that came in with a copied folder must not pass for this run's.
        for name in (*self._output_files(), *filled):
            (directory / name).unlink(missing_ok=True)
        for name, content in filled.items():
            (directory / name).parent.mkdir(parents=True, exist_ok=True)
            (directory / name).write_bytes(content)

    def _read_outputs(self, directory: Path) -> Any:
        """Raises RuntimeError, with the rest of a sentence that starts with the program's name."""
        return (
            self._outputs().read(directory)
            if self.parse is None
            else self._outputs().parse(self.parse, directory)
        )

    def _reread(self, whole: bytes) -> Any:
        """Today's outputs, from what an earlier run kept. A dict leaves out those that it cannot give."""
        if self.parse is not None:
            raise RuntimeError("has outputs that only parse can read")
        return self._outputs().reread(whole)

    def _how_read(self) -> dict[str, str]:
        """For each output, a digest that changes if the way to read it does."""
        return self._outputs().how_read()

    def _made_of(self) -> dict[str, str]:
        """A digest of each thing that makes a run, under the name by which the user knows it."""
        templates = {
            f"the template {name.as_posix()}": digest(each.text) for name, each in self._inputs.items()
        }
        return templates | digests.of_files(self.files, [*self._inputs, *self._output_files()])

    def _clear_leftovers(self) -> int:
        return run_folder.clear_leftovers(self.directory)

    def _places(self) -> dict[str, Places]:
        """Where the entries of each data set and forecast lie, if its reader knows."""
        return {key: places for key, each in self._readers().items() if (places := each._places())}

    def _readers(self) -> dict[str, Reader]:
        if isinstance(self.read, Mapping):
            return dict(self.read)
        return {PLAIN: AllNumbers() if self.read is None else self.read}

    def _outputs(self) -> Outputs:
        keyed = isinstance(self.read, Mapping)
        sizes = self._sizes if keyed else {PLAIN: self.outputs}
        return Outputs(self._readers(), keyed, self.output_file or STDOUT, sizes, self._inputs)

    def _output_files(self) -> Counter[Path]:
        return self._outputs().files

    def _template_paths(self) -> list[tuple[PathLike, Any]]:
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
            count = readers[name]._size() or size
            if count != size:
                raise ValueError(f"read[{name!r}] gives {count} numbers, but the data set has {size}")

    def _check_paths(self) -> None:
        if self.template is None and self.input_file is not None:
            raise ValueError(f"input_file={self.input_file!r} names the filled template: pass template= too")
        if self.template is not None and self.templates:
            raise ValueError(
                "template= and templates= both name the input files: list them all in templates="
            )
        names = [
            ("output_file", self.output_file),
            *(("file", each.file) for each in self._readers().values()),
        ]
        for name, path in self._template_paths():
            if not (isinstance(path, Template) or path.is_file()):
                raise FileNotFoundError(f"a template must be the path of a file, and {path} is none")
            if Path(name) in (Path(STDOUT), Path(STDERR)):
                raise ValueError(f"{name} takes the program's messages: choose another input_file=")
            names.append(("input_file", name))
        for argument, inner in names:
            if inner is not None and not is_inside(inner):
                raise ValueError(
                    f"{argument}={inner!r} must be a name inside the run's directory, such as 'run.txt'"
                )
