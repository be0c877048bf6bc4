"""What a job said when its results were made, by which a later call tells what was edited."""

import contextlib
import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from attrs import Factory, asdict, evolve, frozen

from ampc._support.words import listed, printable
from ampc.jobs.results_folder import STATEMENT
from ampc.jobs.section import dotted, spelt
from ampc.models.external.folder import FolderModel

_FORMAT = 1
# The tables whose entries are tables of keys in their turn.
_NESTED = ("data", "forecasts", "scenarios", "candidates")
# More changes than this are only counted.
_MOST_LINES = 12


@frozen
class Statement:
    """A job in brief.

    Attributes:
        keys: The value of each of the job file's keys, such as `parameters.k`, as text.
        digests: A digest of each table that the job reads.
        sources: A digest of each thing that makes a run, such as a template.
        written: The names of the results' files.
    """

    keys: dict[str, str] = Factory(dict)
    digests: dict[str, str] = Factory(dict)
    sources: dict[str, str] = Factory(dict)
    written: list[str] = Factory(list)

    @classmethod
    def of(cls, content: Mapping[str, Any], files: Mapping[str, Path]) -> Self:
        return cls(dict(_flattened(content)), {name: _digest(path) for name, path in files.items()})

    @classmethod
    def read(cls, results: Path) -> Self | None:
        """None if the folder has none that can be read. Nothing but messages depends on it."""
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
            stored = json.loads((results / STATEMENT).read_text(encoding="utf-8"))
            if stored["format"] == _FORMAT:
                written = [name for name in stored["written"] if Path(name).name == name]
                return cls(dict(stored["keys"]), dict(stored["digests"]), dict(stored["sources"]), written)
        return None

    def write(self, folder: Path) -> None:
        written = evolve(self, written=sorted(path.name for path in folder.iterdir()))
        text = json.dumps({"format": _FORMAT} | asdict(written), indent=1, sort_keys=True)
        (folder / STATEMENT).write_text(text, encoding="utf-8")

    def with_sources(self, model: FolderModel | None) -> Self:
        return evolve(self, sources=model._made_of()) if model else self

    def sources_changed_since(self, earlier: "Statement") -> list[str]:
        return [f"{name} changed" for name, each in self.sources.items() if earlier.sources.get(name) != each]

    def changes_since(self, earlier: "Statement") -> list[str]:
        """Those of the keys and the tables. The store names the changes of the model as the job starts."""
        lines = []
        for key in self.keys | earlier.keys:
            now, before = self.keys.get(key), earlier.keys.get(key)
            if now != before:
                lines.append(_change(key, now, before))
        if edited := [name for name, each in self.digests.items() if earlier.digests.get(name, each) != each]:
            lines.insert(0, f"{listed(edited)} changed")
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES - 1 :] = [f"and {len(lines) - _MOST_LINES + 1} other keys"]
        return list(map(printable, lines))


def _change(key: str, now: str | None, before: str | None) -> str:
    if now is None or before is None:
        return f"{key} is gone" if now is None else f"{key} is new: {_short(now)}"
    if _short(now) == _short(before):
        return f"{key} changed"
    return f"{key} is now {_short(now)}, and was {_short(before)}"


def _short(text: str) -> str:
    return text if len(text) <= 80 else f"{text[:77]}..."


def _flattened(content: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for title, table in content.items():
        for name, value in table.items():
            if title in _NESTED and isinstance(value, dict):
                yield from ((dotted(title, name, key), spelt(each, None)) for key, each in value.items())
            else:
                yield dotted(title, name), spelt(value, None)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
