"""The folder of one run: what is copied into it, and how it is removed."""

import glob
import os
import shutil
import socket
import stat
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ampc.models.external.processes.ending import handle

PathLike = str | os.PathLike[str]

_PREFIX = "ampc-run-"
# It names the process that makes the run, for as long as the run lasts.
_OWNER = ".ampc-running"


def is_pattern(name: PathLike) -> bool:
    return not os.path.lexists(name) and any(mark in str(_below_root(name)) for mark in "*?[")


def expand(name: PathLike) -> list[Path]:
    """The absolute path of a file or folder, or those of all that a pattern such as `deck/*` matches."""
    names = [os.fspath(name)]
    if is_pattern(name):
        root = _root(name)
        found = glob.glob(str(_below_root(name)), root_dir=root, recursive=True)  # noqa: PTH207
        names = [str(root / each) for each in sorted(found)]
        if not names:
            raise FileNotFoundError(f"files has the pattern {os.fspath(name)!r}, which matches nothing")
        ((twice, count),) = Counter(Path(each).name for each in names).most_common(1)
        if count > 1:
            raise ValueError(
                f"files has the pattern {os.fspath(name)!r}, which matches {count} files named {twice}: "
                "list their folders, which are copied whole"
            )
    return [Path(os.path.abspath(each)) for each in names]  # noqa: PTH100 (a link keeps its name)


def files_to_copy(names: Iterable[Path], runs: Path) -> tuple[Path, ...]:
    """What the user's `files` name. A pattern passes over a folder that holds the `runs`."""
    files = []
    for name in names:
        for path in expand(name):
            if not path.exists():
                raise FileNotFoundError(f"files lists {path}, which does not exist")
            if not runs.resolve().is_relative_to(path.resolve()):
                files.append(path)
            elif not is_pattern(name):
                raise ValueError(f"files lists {path}, which holds the runs: choose a directory= outside it")
    return tuple(files)


def is_inside(name: PathLike) -> bool:
    """Whether a path stays in the directory that it starts from."""
    return bool(Path(name).name) and not Path(name).anchor and ".." not in Path(name).parts


def copy_into(directory: Path, path: Path) -> None:
    """Copy a file or folder. The copy may be written to, also where the original is protected."""
    target = directory / path.name
    if path.is_dir():
        shutil.copytree(path, target, dirs_exist_ok=True)
    else:
        shutil.copy2(path, target)
    _unprotect(target)


@contextmanager
def new_folder(parent: Path | None) -> Iterator[Path]:
    """A folder for one run. It counts as a leftover if the run ends neither well nor in an error."""
    if parent is not None:
        parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    (folder / _OWNER).write_text(f"{os.getpid()} {socket.gethostname()}", encoding="utf-8")
    try:
        yield folder
    except Exception:
        (folder / _OWNER).unlink(missing_ok=True)
        raise
    (folder / _OWNER).unlink(missing_ok=True)


def clear_leftovers(parent: Path | None) -> int:
    """Remove the folders whose process on this machine died in mid-run, and return their number."""
    count = 0
    for mark in Path(parent or tempfile.gettempdir()).glob(f"{_PREFIX}*/{_OWNER}"):
        with suppress(OSError, ValueError):
            pid, host = mark.read_text(encoding="utf-8").split(" ", 1)
            if host == socket.gethostname() and not handle(int(pid)):
                remove(mark.parent)
                count += not mark.parent.exists()
    return count


def remove(folder: Path) -> None:
    """Remove as much as can be. Windows refuses to delete a read-only file, and Unix one in such a folder."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        _unprotect(folder)
        shutil.rmtree(folder, ignore_errors=True)


def _root(name: PathLike) -> Path:
    """The last folder of a path that exists. Brackets in the names down to there are no pattern."""
    return next((folder for folder in Path(name).parents if os.path.isdir(folder)), Path(Path(name).anchor))  # noqa: PTH112


def _below_root(name: PathLike) -> Path:
    return Path(name).relative_to(_root(name))


def _unprotect(path: Path) -> None:
    with suppress(OSError):
        mode = path.lstat().st_mode
        if stat.S_ISDIR(mode):
            path.chmod(mode | stat.S_IRWXU)
            for each in path.iterdir():
                _unprotect(each)
        elif stat.S_ISREG(mode):  # What a link points to is not the run's.
            path.chmod(mode | stat.S_IWUSR)
