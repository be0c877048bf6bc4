"""Digests of what a program's runs are made of, each under the name by which its user knows it."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from ampc.models.external.whole import digest

_IMPORT = re.compile(rb"^[ \t]*(?:from[ \t]+(\w+)|import[ \t]+([\w., \t]+))", re.M)


def of_files(paths: Sequence[Path], replaced: Sequence[Path]) -> dict[str, str]:
    """Of every file that is copied into a run's folder, but for those that are `replaced` there."""
    names = {file.relative_to(path.parent): file for path in paths for file in _files_in(path)}
    return {
        f"the file {name.as_posix()}": _of_file(file) for name, file in names.items() if name not in replaced
    }


def of_commands(commands: Sequence[Sequence[str]]) -> dict[str, str]:
    """Of their words, their programs and the files that they name. A path counts by its content."""
    digests, words = {}, []
    for program, *arguments in commands:
        if found := shutil.which(program):
            digests[f"the program {Path(program).name}"] = _of_file(Path(found))
        named = {word: Path(word) for word in arguments if os.path.isabs(word) and os.path.isfile(word)}  # noqa: PTH113, PTH117
        for path in (*named.values(), Path(program)):
            digests |= {f"the file {each.name}": _of_file(each) for each in _neighbours(path)}
        digests |= {f"the file {path.name}": _of_file(path) for path in named.values()}
        words.append(
            [Path(program).name, *(named[word].name if word in named else word for word in arguments)]
        )
    return {"the command": digest(words), **digests}


def _neighbours(script: Path) -> set[Path]:
    """The modules and packages beside a Python script that it imports, directly or not."""
    found: set[Path] = set()
    waiting = [script] if script.suffix == ".py" and script.is_file() else []
    while waiting:
        for package, modules in _IMPORT.findall(waiting.pop().read_bytes()):
            for name in re.findall(r"\w+", (package or modules).decode()):
                files = {*script.parent.glob(f"{name}.py"), *script.parent.glob(f"{name}/**/*.py")}
                waiting += files - found
                found |= files
    return found


def _files_in(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif path.is_dir() and path.name != "__pycache__":
        for each in sorted(path.iterdir()):
            yield from _files_in(each)


def _of_file(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except PermissionError:  # A program may be executed and yet not read.
        return digest(path.stat().st_size)
