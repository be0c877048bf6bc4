"""A job file's model: a program, a program that a person starts, a function or a server."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ampc.jobs.by_hand import ModelByHand
from ampc.jobs.functions import load_function, with_outputs
from ampc.jobs.outputs import Output
from ampc.jobs.section import Section, is_number
from ampc.models.external.command import CommandModel
from ampc.models.external.folder import FolderModel
from ampc.models.external.text import suggestion
from ampc.models.external.umbridge import UMBridgeModel

_KINDS = {"command": ("templates", "files"), "function": (), "url": ("name", "config")}
# A format must hold all of a prior but this share at each end.
_TAIL = 1e-4


def read_model(section: Section, prior: dict[str, Any], outputs: Mapping[str, Output], runs: Path) -> Any:
    """`runs` is the folder for the runs' own folders."""
    section.allow(*(key for kind, keys in _KINDS.items() for key in (kind, *keys)), "constraint")
    kinds = [kind for kind in _KINDS if kind in section]
    if not (kinds or section.items("templates")):
        raise section.error(
            None, "expected command, function or url, or templates alone for runs made by hand"
        )
    kind = kinds[0] if kinds else "command"
    for other, keys in _KINDS.items():
        if other != kind:
            section.refuse((other, *keys), f"it does not go with {kind if kinds else 'templates'}")
    if kind == "command":
        return _folder_model(section, prior, outputs, runs)
    for each in outputs.values():
        each.section.refuse(["output"], f"a {kind} writes no file")
    if kind == "function":
        with section.blaming(kind):
            return with_outputs(load_function(section, kind), outputs)
    config = section.section("config", "{ level = 2 }", {}).content
    with section.blaming(kind):
        server = UMBridgeModel(section.text("url"), section.text("name", None), config=config)
        server._bind(
            tuple(prior), sum(1 if each.data is None else each.data.size for each in outputs.values())
        )
    return with_outputs(server.solve, outputs)


def _folder_model(section: Section, prior: dict[str, Any], outputs: Mapping[str, Output], runs: Path) -> Any:
    files = [section.path("files", name) for name in section.items("files")]
    if any(runs.resolve().is_relative_to(path.resolve()) for path in files):
        raise section.expected("files", "files and folders beside the results, and none that holds them")
    templates: Any = section.content.get("templates")
    if isinstance(templates, dict):
        templates = {name: section.path("templates", path) for name, path in templates.items()}
    else:
        templates = [section.path("templates", name) for name in section.items("templates")]
    read = {name: each.reader for name, each in outputs.items()}
    options = {"templates": templates, "files": files, "read": read, "directory": runs}
    with section.blaming("templates"):
        model: FolderModel = ModelByHand(**options)
    if "command" in section:
        command = _command(section, model)
        with section.blaming("command"):
            model = CommandModel(command, **options)
    with section.blaming("templates" if templates else "command"):
        model = model._named(tuple(prior))
        for share in (_TAIL, 0.5, 1 - _TAIL):
            model._refuse(np.array([each if is_number(each) else each.ppf(share) for each in prior.values()]))
    return model


def _command(section: Section, folder: FolderModel) -> list[Any]:
    """The command, with the paths that start at the job file made to work from a run's folder."""
    words = section.items("command")
    if not (words and isinstance(words[0], str) and all(isinstance(w, str) or is_number(w) for w in words)):
        raise section.expected("command", 'a list such as ["python3", "solver.py"]')
    program, *arguments = map(str, words)
    if not shutil.which(program):
        if not _is_file(program):
            beside = [path.name for path in Path().iterdir()]
            split = f"; no shell splits it, so write {program.split()}".replace("'", '"')
            advice = split if " " in program else suggestion(Path(program).name, beside)
            raise section.error("command", f"expected a program, but {program!r} is not found{advice}")
        program = str(Path(program).absolute())
    present = [*folder._inputs, *folder._output_files(), *(Path(path.name) for path in folder.files)]
    for place, word in enumerate(arguments):
        if _is_file(word) and not any(Path(word).is_relative_to(each) for each in present):
            copies = [path.name for path in folder.files if path == Path(word).absolute()]
            copies += [str(name) for name, path in folder._template_paths() if path == Path(word).absolute()]
            arguments[place] = copies[0] if copies else str(Path(word).absolute())
    return [program, *arguments]


def _is_file(word: str) -> bool:
    try:
        return Path(word).is_file()
    except OSError:  # such as a script given in full, which is too long for a name
        return False
