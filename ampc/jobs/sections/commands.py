"""A job file's commands, with the paths that start at the job file made to work from a run's folder."""

import shutil
from pathlib import Path
from typing import Any

from ampc._support.text import suggestion
from ampc.jobs.section import Section, is_number, spelt
from ampc.models.external.folder import FolderModel

_EXAMPLES = {
    "command": 'a list such as ["python3", "solver.py"]',
    "commands": 'a list of lists, such as [["./solver"], ["python3", "post.py"]]',
}
_SCRIPTS = {".awk", ".bat", ".cmd", ".jar", ".jl", ".js", ".m", ".pl", ".ps1", ".py", ".r", ".rb", ".sh"}


def read_commands(section: Section, key: str, folder: FolderModel) -> list[list[str]]:
    commands = [section.items(key)] if key == "command" else section.items(key)
    if not (commands and all(map(_is_command, commands))):
        several = key == "command" and all(map(_is_command, section.items(key))) and section.items(key)
        raise section.expected(key, _EXAMPLES[key], "; for several, write commands" if several else "")
    return [
        [_program(section, key, program, turn), *(_argument(str(each), folder, key) for each in arguments)]
        for turn, (program, *arguments) in enumerate(commands)
    ]


def _is_command(words: Any) -> bool:
    if not (isinstance(words, list) and words and isinstance(words[0], str)):
        return False
    return all(isinstance(word, str) or is_number(word) for word in words)


def _program(section: Section, key: str, program: str, turn: int) -> str:
    if _is_file(program) and not shutil.which(program):
        return str(Path(program).absolute())
    # An earlier command may build a later one's program.
    if shutil.which(program) or (turn and program.startswith(("./", ".\\")) and " " not in program):
        return program
    beside = [path.name for path in Path().iterdir()]
    split = f"; no shell splits it, so write {spelt(program.split())}"
    advice = split if " " in program else suggestion(Path(program).name, beside)
    raise section.error(key, f"expected a program, but {program!r} is not found{advice}")


def _argument(word: str, folder: FolderModel, key: str) -> str:
    present = [*folder._inputs, *folder._output_files(), *(Path(path.name) for path in folder.files)]
    if not _is_file(word) or any(Path(word).is_relative_to(each) for each in present):
        return word
    path = Path(word).absolute()
    copies = [each.name for each in folder.files if each == path]
    copies += [str(name) for name, each in folder._template_paths() if each == path]
    # One command may write what the next one reads, and an old file of that name must not stand in for it.
    handed_on = key == "commands" and path.suffix.lower() not in _SCRIPTS and ".." not in path.parts
    return copies[0] if copies else word if handed_on else str(path)


def _is_file(word: str) -> bool:
    try:
        return Path(word).is_file()
    except OSError:  # such as a script given in full, which is too long for a name
        return False
