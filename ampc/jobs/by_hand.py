"""Runs that a person makes, each in a folder that waits for its outputs."""

import hashlib
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from attrs import frozen

from ampc._support.arrays import Array
from ampc.evaluation.runners.base import Deliver, Runner, Waiting
from ampc.evaluation.runners.worker import Reply
from ampc.models.external.folder import FailedRun, FolderModel
from ampc.models.external.readers import has_last_line_end
from ampc.models.external.tables.grids import is_workbook
from ampc.models.external.text import decode
from ampc.priors.prior import Prior

PENDING, FINISHED, SET_ASIDE = "pending", "finished", "set-aside"
# Notepad adds the suffix unasked.
_FAILED = ("failed", "failed.txt")
_FOLDER = re.compile(r"(\d+)-([0-9a-f]{12})")


@frozen(kw_only=True)
class ModelByHand(FolderModel):
    """A simulator with no command, whose runs only `RunsByHand` can ask for."""

    def solve(self, parameters: Array) -> NoReturn:
        raise RuntimeError("this model has no command, so only a person can run it")


class RunsByHand(Runner):
    """Answers from the folders that have their outputs, and raises `Waiting` if any is left.

    A folder's name has a digest of its filled templates. So a job that replays finds its folders again
    with no other record, and one whose templates have changed never takes an old output for a new one.

    Attributes:
        waiting: Each folder that the job waits for, and what it lacks.
    """

    by_hand = True

    def __init__(self, model: ModelByHand, prior: Prior, results: Path) -> None:
        self._model, self._prior, self._results = model, prior, results
        self.waiting: dict[Path, str] = {}
        self._folders = {
            name[2]: folder
            for state in (SET_ASIDE, PENDING, FINISHED)
            for folder in sorted((results / state).glob("*/"))
            if (name := _FOLDER.fullmatch(folder.name))
        }

    def run(self, rows: Sequence[Array], deliver: Deliver) -> None:
        digests = [self._prepare(self._prior.with_fixed(row)) for row in rows]
        for index, digest in enumerate(digests):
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
        filled = self._model._filled(values)
        content = repr([(name.as_posix(), text) for name, text in filled.items()])
        digest = hashlib.sha256(content.encode()).hexdigest()[:12]
        if digest not in self._folders:
            number = 1 + max((int(each.name.split("-")[0]) for each in self._folders.values()), default=0)
            # It appears in pending/ whole or not at all.
            draft = self._results / ".draft"
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(parents=True)
            self._model._write_inputs(draft, filled)
            (self._results / PENDING).mkdir(exist_ok=True)
            self._folders[digest] = draft.rename(self._results / PENDING / f"{number:04}-{digest}")
        return digest

    def _move(self, digest: str, state: str) -> Path:
        folder, target = self._folders[digest], self._results / state / self._folders[digest].name
        if folder != target:
            target.parent.mkdir(exist_ok=True)
            self._folders[digest] = folder.rename(target)
        return target
