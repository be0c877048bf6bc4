"""Runs that a person makes, each in a folder that waits for its outputs."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc._support.text import decode
from ampc.evaluation.runners.base import Deliver, Runner, Waiting
from ampc.evaluation.runners.worker import Reply
from ampc.models.adapter import adapter_of
from ampc.models.base import ForwardModel
from ampc.models.external import digests, run_folder
from ampc.models.external.folder import FolderModel
from ampc.models.external.outputs import FailedRun
from ampc.models.external.templates.template import Pieces
from ampc.priors.prior import Prior
from ampc.store.lookup import places
from ampc.tables.files import has_last_line_end, is_workbook

PENDING, FINISHED, SET_ASIDE = "pending", "finished", "set-aside"
# Notepad adds the suffix unasked.
_FAILED = ("failed", "failed.txt")
_FOLDER = re.compile(r"(\d+)-([0-9a-f]{12})")
_NUMBER = re.compile(r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_WIDTH = re.compile(r"[<>]?[-+ ]?#?(\d*)")


@frozen(kw_only=True)
class ModelByHand(FolderModel):
    """A simulator with no command, whose runs only `RunsByHand` can ask for."""

    def solve(self, parameters: Array) -> NoReturn:
        raise RuntimeError("this model has no command, so only a person can run it")


class RunsByHand(Runner):
    """Answers from the folders that have their outputs, and raises `Waiting` if any is left.

    A folder's name has a digest of its filled templates and its files. So a job that replays finds its
    folders again with no other record, and an old output is never taken for that of changed inputs.

    Attributes:
        waiting: Each folder that the job waits for, and what it lacks.
    """

    by_hand = True

    def __init__(self, model: ModelByHand, prior: Prior, results: Path) -> None:
        self._model, self._prior, self._results = model, prior, results
        self._files = digests.of_files(model.files, [*model._inputs, *model._output_files()])
        self.waiting: dict[Path, str] = {}
        self._folders = {
            name[2]: folder
            for state in (SET_ASIDE, PENDING, FINISHED)
            for folder in sorted((results / state).glob("*/"))
            if (name := _FOLDER.fullmatch(folder.name))
        }

    def for_model(self, model: ForwardModel) -> "RunsByHand | None":
        """The same person's runs of a scenario, unless that has a command."""
        if not isinstance(own := adapter_of(model), ModelByHand):
            return None
        other = RunsByHand(own, self._prior, self._results)
        other.waiting, other._folders = self.waiting, self._folders
        return other

    def run(self, rows: Sequence[Array], deliver: Deliver) -> None:
        for index, digest in enumerate([self._prepare(self._prior.with_fixed(row)) for row in rows]):
            try:
                reply = self.read(self._folders[digest])
            except RuntimeError as lack:
                self.waiting[self._move(digest, PENDING)] = f"the program {lack}"
            else:
                deliver(index, reply)
                self._move(digest, FINISHED)
        if self.waiting:
            self.set_aside_others()
            raise Waiting

    def read(self, folder: Path) -> Reply:
        """What the run gave. Raises RuntimeError while its outputs are not whole."""
        for mark in folder.iterdir():
            if mark.name.lower() in _FAILED and mark.is_file():
                note = " ".join(decode(mark.read_bytes()[:400]).split())
                return Reply(None, 0.0, f"marked as failed{': ' + note if note else ''}")
        try:
            outputs: Any = self._model._read_outputs(folder)
        except FailedRun as failure:
            return Reply(None, 0.0, f"the program {failure}")
        for name in self._model._output_files():
            if folder.parent.name != FINISHED and self._seems_cut(folder / name, name):
                raise RuntimeError(
                    f"left {name} without the last line end that other runs have: add one if it is whole"
                )
        return Reply(outputs, 0.0)

    def recalled(self, parameters: Array) -> Any:
        """The outputs in the folder of a run that has been made, or None."""
        with suppress(KeyError, RuntimeError, ValueError):
            return self.read(self._folders[self._digest(self._prior.with_fixed(parameters))]).value
        return None

    def unclaimed(self) -> Iterator[tuple[Array, Reply]]:
        """The runs that were made for a job which was then edited, before it had read them."""
        prior = self._prior
        if prior.hidden:  # A field's settings are in no template.
            return
        free = places(prior.names, prior.all_names)
        for digest, folder in list(self._folders.items()):
            if folder.parent.name != FINISHED:
                try:
                    reply, parameters = self.read(folder), self._values_in(folder)[free]
                    if self._digest(prior.with_fixed(parameters)) != digest:
                        continue
                except (RuntimeError, ValueError, OSError):
                    continue
                yield parameters, reply
                self._move(digest, FINISHED)

    def latest(self) -> Path | None:
        """The newest folder that has every output file."""
        files = self._model._output_files()
        ready = [each for each in self._folders.values() if all((each / name).exists() for name in files)]
        return max(ready, key=lambda folder: folder.name, default=None)

    def set_aside_others(self) -> None:
        """Leave in pending/ only what the job waits for. An edited job may want other runs than before."""
        for digest, folder in self._folders.items():
            if folder.parent.name == PENDING and folder not in self.waiting:
                self._move(digest, SET_ASIDE)

    def _seems_cut(self, path: Path, name: Path) -> bool:
        """A last number that was cut short still reads as a number, so its line end is the only sign."""
        if has_last_line_end(path) or is_workbook(path):
            return False
        others = [each / name for each in self._folders.values() if each / name != path]
        ends = [has_last_line_end(each) for each in others if each.is_file()]
        return 2 * sum(ends) > len(ends)

    def _prepare(self, values: Array) -> str:
        """The digest of this run's inputs, once it has a folder."""
        digest = self._digest(values)
        if digest not in self._folders:
            number = 1 + max((int(each.name.split("-")[0]) for each in self._folders.values()), default=0)
            # It appears in pending/ whole or not at all.
            draft = self._results / ".draft"
            run_folder.remove(draft)
            draft.mkdir(parents=True)
            self._model._write_inputs(draft, self._model._filled(values))
            (self._results / PENDING).mkdir(exist_ok=True)
            self._folders[digest] = draft.rename(self._results / PENDING / f"{number:04}-{digest}")
        return digest

    def _digest(self, values: Array) -> str:
        """Folders of the release 68826f5 are named by their templates alone, so their files are looked at."""
        released = _named(self._model._filled(values, released=True), {})
        if released in self._folders and self._has_present_files(self._folders[released]):
            return released
        return _named(self._model._filled(values), self._files)

    def _has_present_files(self, folder: Path) -> bool:
        copies = [folder / path.name for path in self._model.files]
        found = digests.of_files(copies, [])
        # The person may have cleared the copies away, to save room.
        return found.keys().isdisjoint(self._files) or self._files.items() <= found.items()

    def _values_in(self, folder: Path) -> Array:
        """The inputs, as the folder's filled templates have them."""
        values = np.full(len(self._prior.all_names), np.nan)
        for name, template in self._model._inputs.items():
            text = (folder / name).read_bytes().decode(template.encoding, errors="surrogateescape")
            for index, value in _read_back(self._model._pieces[template], text):
                # Of several copies of a value, the longest has lost the fewest digits.
                if np.isnan(values[index]) or len(repr(value)) > len(repr(float(values[index]))):
                    values[index] = value
        return values

    def _move(self, digest: str, state: str) -> Path:
        folder, target = self._folders[digest], self._results / state / self._folders[digest].name
        if folder != target:
            target.parent.mkdir(exist_ok=True)
            self._folders[digest] = folder.rename(target)
        return target


def _named(filled: dict[Path, bytes], files: dict[str, str]) -> str:
    content = repr([*((name.as_posix(), text) for name, text in filled.items()), *sorted(files.items())])
    return hashlib.sha256(content.encode()).hexdigest()[:12]


def _read_back(pieces: Pieces, text: str) -> Iterator[tuple[int, float]]:
    """Each placeholder's index and value. The caller confirms them, by filling the template again."""
    place = 0
    for piece in pieces:
        if isinstance(piece, str):
            place += len(piece)
            continue
        width = int(((found := _WIDTH.match(piece.format)) and found[1]) or 0)
        for index in piece.indices:
            place += len(piece.between) * (index > piece.indices.start)
            if not (number := _NUMBER.match(text, place, place + width if width else len(text))):
                raise ValueError(f"{piece.text} was not filled with a number")
            yield index, float(number[0])
            place = max(number.end(), place + width)
