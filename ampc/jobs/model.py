"""A job file's model: a program, a program that a person starts, a function or a server."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, frozen

from ampc.jobs.by_hand import ModelByHand
from ampc.jobs.functions import load_function
from ampc.jobs.picker import with_outputs
from ampc.jobs.section import Section
from ampc.jobs.sections.commands import read_commands
from ampc.jobs.sections.outputs import Output
from ampc.models.adapter import adapter_of, bind
from ampc.models.base import model_of
from ampc.models.external.command import CommandModel
from ampc.models.external.folder import FolderModel
from ampc.models.external.run_folder import expand, is_pattern
from ampc.models.external.umbridge import UMBridgeModel
from ampc.priors.prior import Prior

# The key that says which kind of model it is, and the others that go with it.
_KINDS = {
    "command": ("templates", "files"),
    "commands": ("templates", "files"),
    "function": (),
    "url": ("name", "config"),
}
_KEYS = tuple(dict.fromkeys(key for kind, keys in _KINDS.items() for key in (kind, *keys)))
# A format must be wide enough for a prior out to this normal score, which leaves 1 in 10,000 beyond.
_FAR = 3.72


@frozen
class Models:
    """Makes the job's model, and that of each scenario.

    Attributes:
        section: The table `[model]`.
        spellings: Each fixed value, as the user wrote it.
        runs: The folder for the runs' own folders.
    """

    section: Section
    prior: Prior
    spellings: Mapping[str, str]
    runs: Path

    def calibrated(self, outputs: Mapping[str, Output], others: Collection[str]) -> Any:
        """`others` are the forecasts that scenarios give."""
        section = self.section.without("constraint")
        section.allow(*_KEYS)
        return self._read(section, self._templates(section), outputs, others)

    def scenario(self, own: Section, outputs: Mapping[str, Output]) -> Any:
        """The model with the keys that differ. A table of templates replaces only those that it names."""
        own.allow(*_KEYS)
        if (kind := _kind(own) or _kind(self.section)) is None or _kind(self.section) is None:
            raise own.error(None, "a scenario needs a model that ampc can start, and [model] has no command")
        shared = {key: each for key, each in self.section.content.items() if key in (kind, *_KINDS[kind])}
        section = evolve(own, content=shared | own.content)
        templates = self._templates(section)
        if isinstance(own.content.get("templates"), dict) and "templates" in shared:
            calibrated = self._by_hand(self.section, self._templates(self.section), {})._template_paths()
            templates = {Path(name): path for name, path in [*calibrated, *templates.items()]}
        return self._read(section, templates, outputs, None)

    def _read(
        self, section: Section, templates: Any, outputs: Mapping[str, Output], ignored: Collection[str] | None
    ) -> Any:
        if not ((kind := _kind(section)) or templates):
            raise section.error(
                None, "expected command, function or url, or templates alone for runs made by hand"
            )
        own = (kind, *_KINDS[kind or "command"])
        section.refuse([key for key in _KEYS if key not in own], f"it does not go with {kind or 'templates'}")
        if kind not in ("function", "url"):
            return self._program(section, kind, templates, outputs)
        for each in outputs.values():
            each.section.refuse(["output"], f"a {kind} writes no file")
        with section.blaming(kind):
            function = load_function(section, kind) if kind == "function" else self._server(section, outputs)
            model = with_outputs(function, outputs, ignored)
            model_of(model, "the function", self.prior)
        return model

    def _server(self, section: Section, outputs: Mapping[str, Output]) -> Any:
        config = section.section("config", "{ level = 2 }", {}).content
        server = UMBridgeModel(section.text("url"), section.text("name", None), config=config)
        size = sum(1 if each.data is None else each.data.size for each in outputs.values())
        server._bind(self.prior.all_names, size)
        return server.solve

    def _program(
        self, section: Section, kind: str | None, templates: Any, outputs: Mapping[str, Output]
    ) -> FolderModel:
        model: FolderModel = self._by_hand(section, templates, outputs)
        if kind is not None:
            commands = read_commands(section, kind, model)
            with section.blaming(kind):
                model = CommandModel(commands=commands, **self._options(section, templates, outputs))
        with section.blaming("templates" if templates else kind):
            model = model._told(spellings=self.spellings)
            bound = adapter_of(bind(model, "model", self.prior, None))
            assert bound is not None
            for score in (-_FAR, 0, _FAR):
                scores = np.zeros(self.prior.size)
                scores[self.prior.scalars] = score
                bound._refuse(self.prior.with_fixed(self.prior.to_user(self.prior.space.from_scores(scores))))
        return model

    def _by_hand(self, section: Section, templates: Any, outputs: Mapping[str, Output]) -> ModelByHand:
        options = self._options(section, templates, outputs)
        with section.blaming("templates"):
            return ModelByHand(**options)

    def _options(self, section: Section, templates: Any, outputs: Mapping[str, Output]) -> dict[str, Any]:
        read = {name: each.reader for name, each in outputs.items()}
        return {
            "templates": templates,
            "files": self._files(section),
            "read": read or None,
            "directory": self.runs,
        }

    def _files(self, section: Section) -> list[Path]:
        files: list[Path] = []
        for name in section.items("files"):
            if isinstance(name, str) and is_pattern(name):
                with section.blaming("files"):
                    # A pattern such as "*" leaves out the job's results, and those of its neighbours.
                    files += [path for path in expand(name) if path.suffix != ".results"]
            else:
                files.append(section.path("files", name))
        if any(self.runs.resolve().is_relative_to(path.resolve()) for path in files):
            raise section.expected("files", "files and folders beside the results, and none that holds them")
        return files

    def _templates(self, section: Section) -> Any:
        if isinstance(templates := section.content.get("templates"), dict):
            return {name: section.path("templates", path) for name, path in templates.items()}
        return [section.path("templates", name) for name in section.items("templates")]


def _kind(section: Section) -> str | None:
    """None for runs made by hand."""
    return next((kind for kind in _KINDS if kind in section), None)
